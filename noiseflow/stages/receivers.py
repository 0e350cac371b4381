"""Which stored channels make up each station's components, and with what weights and gains."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from noiseflow.clock import Clock
from noiseflow.formats.sensors import Sensor
from noiseflow.formats.stated import Stated
from noiseflow.formats.stations import Inventory
from noiseflow.physics.orientation import Angles, rotation
from noiseflow.settings import Input, refuse
from noiseflow.stages.naming import Names
from noiseflow.stages.records import Day
from noiseflow.words import some

COMPONENTS = "hznea"
ROTATED = {"r": "n", "t": "e"}  # recorded as radial and transverse, and whose gain each takes
MOTION = "HLNPG"  # SEED's instrument codes for seismometers, geophones and accelerometers
NOTES = {
    "silent": "No data for these stations of the table: {}.",
    "unlisted": "These receivers are stored but not used, as the station table lacks them: {}. "
    "Add them to it, or give their names in [input.rename.stations].",
    "unknown": "These channel codes are stored but not used, as they name no component: {}. "
    'Say what they are in [input.rename.channels], as in "001" = "Z".',
    "unoriented": "These channels are stored but not used, as their direction is unknown or "
    "their partner missing: {}. Add an azimuth column to the station table, or use StationXML.",
    "uncalibrated": "These channels are not used on days without a response in the StationXML: {}.",
    "ambiguous": "These stations have two sensors for one component, and neither is used: {}. "
    "Give the full NET.STA.LOC in the station table, or set one aside in [input.rename.channels].",
    "changed": "The StationXML changes these channels within a day, and the setting at the "
    "middle of that day's data is used: {}.",
}


def kind_of(code: str) -> str | None:
    """h for pressure, a for strain along a fibre, m for motion, or None for anything else."""
    code = code.upper()
    if len(code) == 3 and code[1] in "DS":
        return "a" if code[1] == "S" else "h" if code[2] in "HDG" else None
    if code in ("H", "P", "A"):
        return "a" if code == "A" else "h"
    if len(code) == 3:
        return "m" if code[1] in MOTION else None
    return "m" if code in [*"ZD12NERT"] or (code[-1:] in [*"ZNE"] and len(code) == 2) else None


@dataclass(frozen=True)
class Tap:
    """A stored channel, its weight in a component, and the sensor that calibrates it, if any."""

    channel: str
    weight: float = 1.0
    sensor: Sensor | None = None

    @property
    def factor(self) -> float:
        return self.weight / ((self.sensor.gain if self.sensor else None) or 1.0)


Wiring = dict[str, list[Tap]]  # by station
Options = dict[str, dict[str, list[list[Tap]]]]  # by component and station: one for each rate


class Receivers:
    def __init__(
        self,
        inventory: Inventory,
        settings: Input,
        days: Mapping[int, Day],
        clock: Clock,
        band: tuple[float, float] | None,
        stated: Sequence[Stated],
    ) -> None:
        self.inventory, self.settings, self.stations = inventory, settings, inventory.stations
        self._found: dict[str, set[str]] = defaultdict(set)
        self._listed, self._renamed = Names(self.stations.names), Names(settings.rename.stations)
        # A gain in the settings stands in for the StationXML's.
        self._calibrating = not settings.gain and any(
            s.gain for some in inventory.sensors.values() for s in some
        )
        if settings.remove_response and not self._calibrating:
            raise refuse(
                "input.remove_response",
                "needs responses. Give StationXML that has them as input.stations.",
            )
        changes = sorted(
            {t for some in inventory.sensors.values() for s in some for t in (s.start, s.end)}
        )
        known: dict[object, Options] = {}
        self._wiring: dict[str, dict[int, Wiring]] = defaultdict(dict)
        for number, day in days.items():
            first, last = clock.time(day.covered[0][0]), clock.time(day.covered[-1][1] - 1)
            key = (
                tuple(day.channels),
                *(bisect(changes, t) for t in (first, (first + last) // 2, last)),
            )
            if key not in known:
                known[key] = self._options(tuple(day.channels), first, last)
            for component, options in known[key].items():
                self._wiring[component][number] = {
                    s: _fullest(some, day) for s, some in sorted(options.items())
                }
        self.components = [c for c in (*COMPONENTS, *ROTATED) if c in self._wiring]
        self.gains = (
            dict.fromkeys(self.components, 1.0)
            if self._calibrating
            else {str(c): g for c, g in settings.gain.items()}
        )
        for rotated in ROTATED.keys() & self.components:
            if (
                gain := self.gains.get(ROTATED[rotated])
                or self.gains.get("n")
                or self.gains.get("e")
            ):
                self.gains[rotated] = gain
        self._found["silent"] = set(self.stations.names) - self._found["heard"]
        self.notes = inventory.notes + [
            text.format(some(sorted(self._found[k]))) for k, text in NOTES.items() if self._found[k]
        ]

    def wiring(self, component: str, day: int) -> Wiring:
        """The taps of each station with data that day."""
        return self._wiring.get(component, {}).get(day, {})

    def _options(self, channels: tuple[str, ...], first: int, last: int) -> Options:
        """Codes that differ only in their first letter are one sensor at two rates."""
        groups: dict[tuple[str, str, str, str], list[tuple[Tap, Angles | None]]] = defaultdict(list)
        for channel in channels:
            receiver, _, code = channel.rpartition(".")
            code = self.settings.rename.channels.get(code, code).upper()
            station, kind = self._station(receiver), kind_of(code)
            sensor = self._sensor(channel, first, last)
            if not code and channel.rpartition(".")[2] in self.settings.rename.channels:
                continue
            if station is None:
                self._found["unlisted"].add(receiver.strip("."))
            elif kind is None:
                self._found["unknown"].add(code or "(no code)")
            elif self._calibrating and not (
                sensor and sensor.gain and (sensor.response or not self.settings.remove_response)
            ):
                self._found["uncalibrated"].add(channel)
            else:
                tap = Tap(channel, 1.0, sensor if self._calibrating else None)
                angles = _angles(code[-1], sensor, self.inventory.azimuths.get(station))
                if kind == "m" and angles is None and code[-1].lower() in ROTATED:
                    kind = code[-1].lower()
                groups[station, receiver, code[:-1], kind].append((tap, angles))
            self._found["heard"].add(station or "")

        sensors: dict[tuple[str, str], dict[str, list[list[Tap]]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for (station, receiver, prefix, kind), members in groups.items():
            identity = ("" if self._renamed.find(receiver) else receiver) + prefix[1:]
            for component, taps in self._supplied(kind, members):
                sensors[component, station][identity].append(taps)
        options: Options = defaultdict(dict)
        for (component, station), found in sensors.items():
            if len(found) == 1:
                (options[component][station],) = found.values()
            else:
                self._found["ambiguous"].add(
                    f"{station} ({' and '.join(o[0][0].channel for o in found.values())})"
                )
        return options

    def _supplied(
        self, kind: str, members: list[tuple[Tap, Angles | None]]
    ) -> Iterator[tuple[str, list[Tap]]]:
        if kind != "m":
            yield from ((kind, [tap]) for tap, _ in members)
            return
        known = [(tap, angles) for tap, angles in members if angles]
        unused = {tap.channel for tap, _ in members}
        for component, weights in rotation(tuple(a for _, a in known)).items() if known else ():
            taps = [
                Tap(known[n][0].channel, weight, known[n][0].sensor)
                for n, weight in weights.items()
            ]
            unused -= {tap.channel for tap in taps}
            yield component, taps
        self._found["unoriented"] |= unused

    def _station(self, receiver: str) -> str | None:
        if old := self._renamed.find(receiver):
            return self._listed.named(self.settings.rename.stations[old])
        return self._listed.find(receiver)

    def _sensor(self, channel: str, first: int, last: int) -> Sensor | None:
        epochs = [
            s for s in self.inventory.sensors.get(channel, ()) if s.start <= last and first < s.end
        ]
        if len({(s.azimuth, s.dip, s.gain) for s in epochs}) > 1:
            self._found["changed"].add(channel)
        return max(epochs, key=lambda s: s.start <= (first + last) // 2 < s.end, default=None)


def _angles(letter: str, sensor: Sensor | None, azimuth: float | None) -> Angles | None:
    if sensor and sensor.azimuth is not None and sensor.dip is not None:
        return sensor.azimuth, sensor.dip
    if letter in "ZD":
        return 0.0, -90.0 if letter == "Z" else 90.0
    if letter in "NE" or (letter in "12" and azimuth is not None):
        return (azimuth or 0.0) + 90 * (letter in "E2"), 0.0
    return None


def _fullest(options: list[list[Tap]], day: Day) -> list[Tap]:
    if len(options) == 1:
        return options[0]
    return max(options, key=lambda taps: min(day.channels[tap.channel]["samples"] for tap in taps))
