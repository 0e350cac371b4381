"""Stored channels as continuous traces, read across chunks and midnight."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from noiseflow.clock import Clock
from noiseflow.physics.arrays import Real
from noiseflow.stages.receivers import Tap, Wiring
from noiseflow.stages.records import Day, is_missing, runs, split_id
from noiseflow.store.result import MISSING_COUNT


@dataclass(frozen=True)
class Traces:
    """One component as it is wired on one day, and the stored days that its panels reach."""

    clock: Clock
    wiring: Wiring
    days: dict[int, Day]

    @property
    def stations(self) -> tuple[str, ...]:
        return tuple(self.wiring)

    def readers(self, dtype: DTypeLike) -> list[tuple[list[int], list[Tap], "ChannelReader"]]:
        """The rows, taps and reader of every station's first tap, then of the second taps, and
        so on.
        """
        readers, stations = [], list(self.wiring.values())
        for turn in range(max(map(len, stations), default=0)):
            rows = [row for row, taps in enumerate(stations) if turn < len(taps)]
            taps = [stations[row][turn] for row in rows]
            readers.append(
                (rows, taps, ChannelReader(self.clock, self.days, [t.channel for t in taps], dtype))
            )
        return readers


class ChannelReader:
    """Reads forward in time without decompressing a chunk twice.

    In float32 each channel loses a constant, as a large offset would cost the signal its precision.
    """

    def __init__(
        self, clock: Clock, days: Mapping[int, Day], channels: Sequence[str], dtype: DTypeLike
    ) -> None:
        self.clock, self.days, self.channels, self.dtype = clock, days, channels, np.dtype(dtype)
        self.slabs: dict[tuple[int, str, int], Real] = {}
        self.offsets: dict[int, Any] = {}

    def read(self, first: int, stop: int) -> Real:
        """(channel, time) counts at grid samples ``first`` to ``stop``, with NaN where there
        are none.
        """
        per_minute = self.clock.per_minute
        first_minute, stop_minute = first // per_minute, -(-stop // per_minute)
        values = np.full((len(self.channels), stop - first), np.nan, self.dtype)
        earlier, self.slabs = self.slabs, {}
        for number in self.days.keys() & range(first_minute // 1440, (stop_minute - 1) // 1440 + 1):
            day = self.days[number]
            for code, rows in self._by_array(day).items():
                where = slice(None) if len(rows) == len(values) else rows
                for panels in day.slabs(code, first_minute, stop_minute):
                    key, start = (number, code, panels.start), 0
                    slab = earlier.pop(key) if key in earlier else self._slab(day, rows, panels)
                    self.slabs[key] = slab
                    for a, b in np.array(runs(day.minutes[panels])) * per_minute:
                        low, high = max(a, first), min(b, stop)
                        if low < high:
                            values[where, low - first : high - first] = slab[
                                :, start + low - a : start + high - a
                            ]
                        start += b - a
        return values

    def _by_array(self, day: Day) -> dict[str, list[int]]:
        groups = defaultdict(list)
        for row, channel in enumerate(self.channels):
            if channel in day.channels:
                groups[split_id(channel)[1]].append(row)
        return groups

    def _slab(self, day: Day, rows: list[int], panels: slice) -> Real:
        receivers, codes = zip(*(split_id(self.channels[row]) for row in rows), strict=True)
        stored = day.read(codes[0], receivers, panels).reshape(len(rows), -1)
        slab = np.empty(stored.shape, self.dtype)
        for row, samples, out in zip(rows, stored, slab, strict=True):
            missing = None if samples.min() > MISSING_COUNT else is_missing(samples)
            np.subtract(samples, self._offset(row, samples, missing), out=out, casting="unsafe")
            if missing is not None:
                out[missing] = np.nan
        return slab

    def _offset(self, row: int, samples: NDArray[Any], missing: NDArray[np.bool_] | None) -> Any:
        if self.dtype == np.float32 and row not in self.offsets:
            sound = samples[:4096] if missing is None else samples[~missing][:4096]
            if sound.size:
                self.offsets[row] = np.float64(np.sort(sound)[sound.size // 2])
        return self.offsets.get(row, np.float64(0))
