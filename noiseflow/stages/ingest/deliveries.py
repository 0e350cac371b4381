"""What scanned files bring to each day."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from noiseflow.clock import DAY, Clock
from noiseflow.formats.pieces import Hints
from noiseflow.settings import Input
from noiseflow.stages.ingest.block import Order
from noiseflow.stages.ingest.day import Delivery
from noiseflow.stages.ingest.manifest import Entry, Stamp
from noiseflow.stages.ingest.placing import margin, place
from noiseflow.stages.ingest.scanning import Scan
from noiseflow.stages.records.spans import Treatment

SLOWEST = 1 / 20  # of the survey's rate: anything slower is housekeeping, not ground motion


def plan_deliveries(
    scans: list[Scan],
    manifest: dict[str, Entry],
    found: dict[str, Stamp],
    settings: Input,
    stored: set[int],
    clock: Clock,
) -> dict[int, Delivery]:
    deliveries: dict[int, Delivery] = defaultdict(Delivery)
    earlier = _interpolated_files(manifest, found, settings)
    orders = [
        order
        for scan in scans
        for order in _announce(scan, settings.hints(scan.name), manifest, deliveries, clock)
    ]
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
    for name, entry in manifest.items():
        if "start" in entry and "version" in entry:
            for number in deliveries.keys() & range(entry["start"] // DAY, entry["end"] // DAY + 1):
                deliveries[number].versions[name] = entry["version"]
    return deliveries


def _announce(
    scan: Scan,
    hints: Hints,
    manifest: dict[str, Entry],
    deliveries: dict[int, Delivery],
    clock: Clock,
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
        yield Order(hints, scan.digest, channels, start, end, reach)


def _interpolated_files(
    manifest: dict[str, Entry], found: dict[str, Stamp], settings: Input
) -> dict[str, list[Order]]:
    """By channel, the files already stored that are off the grid and can still be read."""
    earlier = defaultdict(list)
    for name, entry in manifest.items():
        if name in found and "margin" in entry and entry["digest"]:
            channels = frozenset(entry["channels"])
            order = Order(
                settings.hints(name),
                entry["digest"],
                channels,
                entry["start"],
                entry["end"],
                entry["margin"],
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
