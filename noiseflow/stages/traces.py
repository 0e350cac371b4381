"""A component's continuous traces, read across chunks and midnight."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from noiseflow.clock import Clock
from noiseflow.physics.arrays import Real
from noiseflow.stages.receivers import Wiring
from noiseflow.stages.records import Day, is_missing, runs, split_id
from noiseflow.store.result import MISSING_COUNT


@dataclass(frozen=True)
class Traces:
    """One component of some stations, over the days that are given with their wiring."""

    clock: Clock
    stations: tuple[str, ...]
    days: dict[int, tuple[Day, Wiring]]


class TraceReader:
    """Reads forward in time without decompressing a chunk twice.

    In float32 each channel loses a constant, as a large offset would cost the signal its precision.
    """

    def __init__(self, traces: Traces, dtype: DTypeLike = np.float32) -> None:
        self.traces, self.dtype = traces, np.dtype(dtype)
        self.slabs: dict[tuple[int, str, int], Real] = {}
        self.offsets: dict[str, Any] = {}

    def read(self, first: int, stop: int) -> Real:
        """(station, time) for grid samples ``first`` to ``stop``, with NaN where there are none."""
        per_minute = self.traces.clock.per_minute
        first_minute, stop_minute = first // per_minute, -(-stop // per_minute)
        values = np.full((len(self.traces.stations), stop - first), np.nan, self.dtype)
        earlier, self.slabs = self.slabs, {}
        for number in range(first_minute // 1440, (stop_minute - 1) // 1440 + 1):
            if number not in self.traces.days:
                continue
            day, wiring = self.traces.days[number]
            for (turn, code), taps in self._by_array(wiring).items():
                rows, channels, factors = (list(column) for column in zip(*taps, strict=True))
                where = slice(None) if len(rows) == len(values) else rows
                for panels in day.slabs(code, first_minute, stop_minute):
                    key = number, f"{turn}{code}", panels.start
                    slab = (
                        earlier.pop(key)
                        if key in earlier
                        else self._slab(day, channels, factors, panels)
                    )
                    self.slabs[key], start = slab, 0
                    for a, b in np.array(runs(day.minutes[panels])) * per_minute:
                        low, high = max(a, first), min(b, stop)
                        if low < high:
                            part = slab[:, start + low - a : start + high - a]
                            if turn:
                                values[where, low - first : high - first] += part
                            else:
                                values[where, low - first : high - first] = part
                        start += b - a
        return values

    def _by_array(self, wiring: Wiring) -> dict[tuple[int, str], list[tuple[int, str, float]]]:
        """(row, channel, factor) of the taps in each stored array, first taps before second."""
        groups = defaultdict(list)
        for row, station in enumerate(self.traces.stations):
            for turn, tap in enumerate(wiring.get(station, ())):
                groups[turn, split_id(tap.channel)[1]].append((row, tap.channel, tap.factor))
        return dict(sorted(groups.items()))

    def _slab(self, day: Day, channels: list[str], factors: list[float], panels: slice) -> Real:
        receivers, codes = zip(*map(split_id, channels), strict=True)
        stored = day.read(codes[0], receivers, panels).reshape(len(channels), -1)
        slab = np.empty(stored.shape, self.dtype)
        for channel, factor, samples, out in zip(channels, factors, stored, slab, strict=True):
            missing = None if samples.min() > MISSING_COUNT else is_missing(samples)
            np.subtract(samples, self._offset(channel, samples, missing), out=out, casting="unsafe")
            if missing is not None:
                out[missing] = np.nan
            if factor != 1:
                out *= factor
        return slab

    def _offset(
        self, channel: str, samples: NDArray[Any], missing: NDArray[np.bool_] | None
    ) -> Any:
        if self.dtype == np.float32 and channel not in self.offsets:
            sound = samples[:4096] if missing is None else samples[~missing][:4096]
            if sound.size:
                self.offsets[channel] = np.float64(np.sort(sound)[sound.size // 2])
        return self.offsets.get(channel, np.float64(0))
