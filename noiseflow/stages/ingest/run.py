"""One ingest: scan what has changed, rewrite the days that it touches, then update the manifest.

The manifest comes last, so that files are read again if a run is cut short. Reading a file twice
does no harm.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from noiseflow.clock import DAY, Clock
from noiseflow.errors import InputError
from noiseflow.settings import Input, refuse
from noiseflow.stages.graph import blocks, fan_out, fitting
from noiseflow.stages.ingest.block import Order
from noiseflow.stages.ingest.day import Delivery, day_target
from noiseflow.stages.ingest.manifest import (
    SLOT,
    Entry,
    Scan,
    Stamp,
    changed_files,
    load_manifest,
    save_manifest,
    scan_files,
)
from noiseflow.stages.ingest.placing import Treatment, margin, place
from noiseflow.stages.make import Workers, compute, make
from noiseflow.stages.project import Project
from noiseflow.stages.receivers import component_of
from noiseflow.stages.records import stored_clock, stored_days
from noiseflow.store.ledger import Store

SLOWEST = 1 / 20  # of the survey's rate: anything slower is housekeeping, not ground motion


def ingest(project: Project, workers: Workers) -> tuple[list[str], dict[str, str]]:
    """Returns the slots of the days that were written, and what was wrong with each file read."""
    found, store, patterns = project.files(), project.store, project.settings.input.files
    _ = project.stations  # a faulty table is reported before the work, not after it
    manifest, clock = load_manifest(store), _pinned_clock(store, project.settings.input)
    changed = changed_files(found, manifest)
    made = _store_files(project, changed, found, manifest, clock, workers) if changed else []
    faults = {name: "; ".join(manifest[name]["notes"]) for name in found if manifest[name]["notes"]}
    if not store.slots("records/"):
        if not found:
            raise refuse(
                "input.files",
                f"is {patterns}, which matches no file in {project.folder}. Correct it.",
            )
        reasons = "".join(f"\n  {name}: {note}" for name, note in list(faults.items())[:5])
        raise refuse(
            "input.files", f"matches no readable recording. Point it at the recordings.{reasons}"
        )
    return made, {name: faults[name] for name in changed if name in faults}


def _store_files(
    project: Project,
    changed: list[str],
    found: dict[str, Stamp],
    manifest: dict[str, Entry],
    clock: Clock | None,
    workers: Workers,
) -> list[str]:
    folder, store, settings, sizes = (
        project.folder,
        project.store,
        project.settings.input,
        project.sizes,
    )
    known = [(name, manifest.get(name, {}).get("digest")) for name in changed]
    batches = [known[part] for part in blocks(len(known), fitting(len(known), 16, 64))]
    scanned = compute(fan_out("scan", partial(scan_files, folder), batches), workers)
    scans: list[Scan] = []
    for scan in (scan for batch in scanned for scan in batch):
        entry = manifest.setdefault(scan.name, {})
        if scan.digest is None or scan.digest != entry.get("digest"):
            entry = manifest[scan.name] = {"digest": scan.digest, "notes": scan.notes}
            scans += [scan] * bool(scan.segments)
        entry["stamp"] = scan.digest and [*found[scan.name]]

    made: list[str] = []
    if scans:
        if clock is None:
            clock = Clock.nearest(settings.rate or _commonest_rate(scans))
            store.pin("samples_per_minute", clock.per_minute)
        days = stored_days(store)
        deliveries = _deliveries(scans, manifest, found, set(days), clock)
        targets = [
            day_target(number, delivery, days.get(number), store.key(SLOT), folder, clock, sizes)
            for number, delivery in sorted(deliveries.items())
        ]
        outcome = make(targets, store, workers)
        for reason in outcome.refused.values():
            raise InputError(reason)
        made = outcome.made
        for summary in (store[target.slot].summary for target in targets):
            for name, note in summary["files"].items():
                manifest[name]["notes"] = sorted({*manifest[name]["notes"], note})
            for name in summary["unopened"]:
                manifest[name] |= {"stamp": None, "digest": None}
    save_manifest(store, manifest)
    return made


def _pinned_clock(store: Store, settings: Input) -> Clock | None:
    clock = stored_clock(store)
    if clock and settings.rate and Clock.nearest(settings.rate) != clock:
        raise refuse(
            "input.rate",
            f"is {settings.rate:g} Hz, but the store holds records at {clock.rate:g} Hz. Set it "
            f"back, or move {store.url} aside to ingest the raw files anew.",
        )
    return clock


def _commonest_rate(scans: list[Scan]) -> float:
    """The rate with the most recording time. Ground motion counts first, and a tie goes up."""
    seconds: Counter[tuple[bool, float]] = Counter()
    for segment in (segment for scan in scans for segment in scan.segments):
        seismic = component_of(segment.channels[0]) is not None
        duration = round(len(segment.channels) * segment.count / segment.rate)
        seconds[seismic, Clock.nearest(segment.rate).rate] += duration
    return max(seconds, key=lambda key: (key[0], seconds[key], key[1]))[1]


def _deliveries(
    scans: list[Scan],
    manifest: dict[str, Entry],
    found: dict[str, Stamp],
    stored: set[int],
    clock: Clock,
) -> dict[int, Delivery]:
    deliveries: dict[int, Delivery] = defaultdict(Delivery)
    earlier = _interpolated_files(manifest, found)
    orders = [order for scan in scans for order in _announce(scan, manifest, deliveries, clock)]
    mending = [mend for order in orders for mend in _neighbours(order, earlier)]
    for order in mending:
        for number in stored.intersection(range(order.start // DAY, order.end // DAY + 1)):
            deliveries.setdefault(number, Delivery())
    for order in orders + mending:
        days = range((order.start - order.margin - 1) // DAY, (order.end + order.margin) // DAY + 1)
        on_grid = not order.margin
        for number in deliveries.keys() & days:
            if not on_grid or (order.start < (number + 1) * DAY and order.end > number * DAY):
                deliveries[number].orders.append(order)
    return deliveries


def _announce(
    scan: Scan, manifest: dict[str, Entry], deliveries: dict[int, Delivery], clock: Clock
) -> Iterator[Order]:
    """Make room in each day for a file's segments, and give the order to read it."""
    entry = manifest[scan.name]
    slow = sorted({c for s in scan.segments if s.rate < SLOWEST * clock.rate for c in s.channels})
    if slow:
        entry["notes"].append(
            f"{', '.join(slow[:3])}{' and more' * (len(slow) > 3)} were left out, being sampled "
            f"far below the survey's {clock.rate:g} Hz"
        )
    segments = [segment for segment in scan.segments if segment.channels[0] not in slow]
    reach, covered = 0, []
    for segment in segments:
        where = place(segment, clock)
        exact = where.treatment == Treatment.EXACT
        reach = reach if exact else max(reach, margin(segment.rate, clock))
        first, stop = where.first // clock.per_minute, -(-where.stop // clock.per_minute)
        for number in (
            range(first // 1440, (stop - 1) // 1440 + 1) if where.stop > where.first else ()
        ):
            delivery = deliveries[number]
            delivery.minutes.add((max(first, number * 1440), min(stop, (number + 1) * 1440)))
            delivery.dtypes.add((segment.channels, segment.dtype if exact else "float32"))
            delivery.load = max(delivery.load, 1 if exact else 2 + 2 * segment.rate / clock.rate)
            covered.append((where.first, where.stop))
    if covered:
        assert scan.digest is not None
        channels = frozenset(channel for segment in segments for channel in segment.channels)
        start, end = clock.time(min(covered)[0]), clock.time(max(stop for _, stop in covered))
        entry |= {"start": start, "end": end}
        if reach:
            entry |= {"channels": sorted(channels), "margin": reach}
        yield Order(scan.name, scan.digest, channels, start, end, reach)


def _interpolated_files(
    manifest: dict[str, Entry], found: dict[str, Stamp]
) -> dict[str, list[Order]]:
    """By channel, the files already stored that are off the grid and can still be read."""
    earlier = defaultdict(list)
    for name, entry in manifest.items():
        if name in found and "margin" in entry:
            channels = frozenset(entry["channels"])
            order = Order(
                name, entry["digest"], channels, entry["start"], entry["end"], entry["margin"]
            )
            for channel in channels:
                earlier[channel].append(order)
    return earlier


def _neighbours(new: Order, earlier: dict[str, list[Order]]) -> Iterator[Order]:
    """Orders to interpolate again the ends of stored files that a new file continues."""
    near = {
        old.file: old
        for channel in (new.channels if new.margin else ())
        for old in earlier.get(channel, ())
        if old.start <= new.end + 2 * new.margin and old.end >= new.start - 2 * new.margin
    }
    for _, old in sorted(near.items()):
        start, end = new.start - new.margin, new.end + new.margin
        yield replace(old, channels=old.channels & new.channels, start=start, end=end)
