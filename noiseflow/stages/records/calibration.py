"""What the metadata says of each stored channel through time, and the gain that follows."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from math import copysign

from noiseflow.formats.epochs import FOREVER, Epoch, joined, overlaid
from noiseflow.formats.segments import channel_id
from noiseflow.formats.sensors import Sensor
from noiseflow.formats.stated import Stated
from noiseflow.formats.stations import Inventory
from noiseflow.settings import Input, refuse
from noiseflow.stages.records.findings import Findings
from noiseflow.stages.records.wiring import Tap
from noiseflow.words import some

UNITS = {"m": ("m", "m/s", "m/s²"), "h": ("Pa",), "a": ("strain", "1/s")}  # by kind of channel
KNOWN_UNITS = {unit for units in UNITS.values() for unit in units}


class Calibration:
    """``active`` says whether StationXML's gains are used. `input.gain` replaces them."""

    def __init__(
        self, inventory: Inventory, settings: Input, stated: Iterable[Stated], found: Findings
    ) -> None:
        self._inventory = inventory
        self._settings = settings
        self._found = found
        self._headers = _stated_angles(stated)
        units = {e.value.unit for some in inventory.sensors.values() for e in some if e.value.gain}
        self.active = not settings.gain and bool(units & KNOWN_UNITS)
        if settings.remove_response and not self.active:
            unknown = (
                f" The units of those given are unknown: {some(sorted(units))}." if units else ""
            )
            raise refuse(
                "input.remove_response",
                f"needs responses. Give StationXML that has them as input.stations.{unknown}",
            )

    def timeline(self, channel: str, station: str, code: str, renamed: bool) -> list[Epoch[Sensor]]:
        """StationXML's epochs, under the recorded names or the new ones. Or else SAC's headers."""
        _, _, location, recorded = channel.split(".")
        network, listed, its_location = self._inventory.codes.get(station, ("", "", ""))
        location = its_location if renamed else location
        for name in (
            channel,
            *(channel_id(network, listed, location, c) for c in (recorded, code)),
        ):
            if name in self._inventory.sensors:
                return self._inventory.sensors[name]
        headers = self._headers.get(channel, []) if code[-1] not in "RT" else []
        return overlaid([Epoch(-FOREVER, FOREVER, Sensor()), *headers])

    def tap(self, channel: str, kind: str, sensor: Sensor) -> Tap | None:
        """None if the channel cannot be calibrated as the others are."""
        unknown = sensor.gain and sensor.unit not in KNOWN_UNITS
        if unknown and not self._settings.gain:
            label = f"{channel} ({sensor.unit or 'none is given'})"
            self._found["unit" if self.active else "counts"].add(label)
        if not self.active:
            return Tap(channel, self._polarity(sensor))
        if unknown:
            return None
        if not sensor.gain or (self._settings.remove_response and not sensor.response):
            self._found["uncalibrated"].add(channel)
            return None
        if sensor.unit not in UNITS[kind]:
            self._found["doubtful"].add(f"{channel} (its code does not suit {sensor.unit})")
        elif sensor.doubt:
            self._found["doubtful"].add(f"{channel} ({sensor.doubt})")
        response = sensor.response if self._settings.remove_response else None
        return Tap(
            channel, 1.0, replace(sensor, azimuth=None, dip=None, response=response, doubt="")
        )

    def _polarity(self, sensor: Sensor) -> float:
        """A gain that is not used still has a sign, unless the settings give signs of their own."""
        if any(gain < 0 for gain in self._settings.gain.values()):
            return 1.0
        return copysign(1.0, sensor.gain or 1.0)


def _stated_angles(stated: Iterable[Stated]) -> dict[str, list[Epoch[Sensor]]]:
    """A header holds for its own samples, and up to the next header if that agrees."""
    epochs = defaultdict(list)
    for header in sorted(stated, key=lambda header: header.start):
        sensor = Sensor(header.azimuth, header.dip)
        epochs[header.channel].append(Epoch(header.start, header.end, sensor))
    return {channel: joined(overlaid(some), FOREVER) for channel, some in epochs.items()}
