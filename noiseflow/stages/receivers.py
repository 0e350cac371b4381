"""Which stored channels make up each station's components."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from noiseflow.formats.stations import Stations
from noiseflow.stages.records import Day
from noiseflow.words import some

COMPONENTS = ("h", "z", "n", "e")
MOTION = "HLNPG"  # SEED's instrument codes for seismometers, geophones and accelerometers


def component_of(channel: str) -> str | None:
    """The component that a channel id's code stands for, if it says so."""
    code = channel.rpartition(".")[2].upper()
    if len(code) == 3 and code[1] == "D":
        return "h" if code[2] in "HDG" else None
    if len(code) == 3 and code[1] not in MOTION:
        return None
    if code in ("H", "P"):
        return "h"
    return code[-1].lower() if code[-1:] in ("Z", "N", "E") else None


@dataclass(frozen=True)
class Tap:
    """A stored channel, and the factor with which it enters a component."""

    channel: str
    factor: float = 1.0


Wiring = dict[str, list[Tap]]  # by station


@dataclass(frozen=True)
class Receivers:
    """For each component and station, the sets of taps that can supply it."""

    stations: Stations
    options: dict[str, dict[str, list[list[Tap]]]]
    notes: list[str]

    @property
    def components(self) -> list[str]:
        return [component for component in COMPONENTS if self.options.get(component)]

    def wiring(self, component: str, day: Day) -> Wiring:
        """The taps of each station with data that day. Of several rates the fullest is taken."""
        channels, wiring = day.channels, {}

        def samples(taps: list[Tap]) -> int:
            return min(channels[t.channel]["samples"] if t.channel in channels else 0 for t in taps)

        for station, options in sorted(self.options.get(component, {}).items()):
            if samples(best := max(options, key=samples)):
                wiring[station] = best
        return wiring


def match_receivers(stations: Stations, channels: Iterable[str]) -> Receivers:
    """Match by the fullest form of a channel's id that the table has, whatever its case."""
    listed = _index(stations.names)
    sensors: dict[tuple[str, str], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    unlisted, unknown = set(), set()
    for channel in sorted(channels):
        receiver, _, code = channel.rpartition(".")
        station, component = _station(receiver, listed), component_of(channel)
        if station is None:
            unlisted.add(receiver.strip("."))
        elif component is None:
            unknown.add(code or "(no code)")
        else:  # codes that differ only in their first letter are one sensor at two rates
            sensors[component, station][f"{receiver}.{code[-2:].upper()}"].append(channel)

    options: dict[str, dict[str, list[list[Tap]]]] = defaultdict(dict)
    ambiguous = {}
    for (component, station), found in sensors.items():
        if len(found) == 1:
            options[component][station] = [[Tap(c)] for codes in found.values() for c in codes]
        else:
            ambiguous[station] = " and ".join(codes[0] for codes in found.values())
    silent = [name for name in stations.names if not any((c, name) in sensors for c in COMPONENTS)]
    problems = {
        "No data for these stations of the table: {}.": silent,
        "These receivers are stored but not used, as the station table lacks them: {}.": unlisted,
        "These channel codes are stored but not used, as they name no component: {}.": unknown,
        "These stations have two sensors for one component, and neither is used: {}. "
        "Give the full NET.STA.LOC in the station table.": [
            f"{s} ({c})" for s, c in ambiguous.items()
        ],
    }
    notes = [text.format(some(sorted(names))) for text, names in problems.items() if names]
    return Receivers(stations, dict(options), notes)


def _plain(name: str) -> str:
    words = re.split(r"[._\s]+", name.upper().strip("._ "))
    return ".".join(word.lstrip("0") or "0" if word.isdigit() else word for word in words)


def _index(names: Iterable[str]) -> dict[str, str]:
    """The table's names as they are, and in their plain form where that is unambiguous."""
    forms = defaultdict(list)
    for name in names:
        forms[_plain(name)].append(name)
    exact = {f"={name}": name for same in forms.values() for name in same}
    return exact | {form: same[0] for form, same in forms.items() if len(same) == 1}


def _station(receiver: str, listed: Mapping[str, str]) -> str | None:
    network, station, location = receiver.split(".")
    for form in (receiver, f"{network}.{station}", f"{station}.{location}", station):
        if name := listed.get(f"={form}") or listed.get(_plain(form)):
            return name
    return None
