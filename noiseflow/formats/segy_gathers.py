"""Shot gathers and depth images in SEG-Y, with their geometry in the trace headers."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import ceil
from pathlib import Path

import numpy as np
import segyio
from segyio import BinField, TraceField

from noiseflow.errors import InputError
from noiseflow.formats.readers.segy import METRES_PER_FOOT, scaled
from noiseflow.physics.arrays import Real

LIVE, DEAD = 1, 2
SHORT = 32767  # the largest value that every reader takes from a two-byte field

Trace = tuple[dict[int, int], Real]


@dataclass(frozen=True, eq=False)
class Geometry:
    """(count, 2) positions of the sources and receivers, and their depths."""

    sources: Real
    receivers: Real
    source_depth: Real
    receiver_depth: Real


def write_gathers(
    path: Path, geometry: Geometry, lags: Real, gathers: Iterable[Real], title: list[str]
) -> None:
    """``gathers`` gives a (receiver, lag) array for each source. A NaN trace is written as dead."""
    scale = _coordinate_scale(np.r_[geometry.sources, geometry.receivers])
    step = (lags[1] - lags[0]) * 1e6
    finer = ceil(step / SHORT)  # SEG-Y cannot state a longer interval
    samples = (lags.size - 1) * finer + 1
    if finer > 1:
        gathers = (_finer(gather, finer)[:, :samples] for gather in gathers)
    delay, delay_scalar = _delay(lags[0] * 1e3)

    def traces() -> Iterator[Trace]:
        for shot, (source, gather) in enumerate(zip(geometry.sources, gathers, strict=True)):
            for number, (receiver, trace) in enumerate(
                zip(geometry.receivers, gather, strict=True)
            ):
                step = receiver - source
                yield (
                    {
                        TraceField.FieldRecord: shot + 1,
                        TraceField.TraceNumber: number + 1,
                        TraceField.offset: round(np.copysign(np.hypot(*step), max(step, key=abs))),
                        TraceField.ElevationScalar: -100,
                        TraceField.SourceDepth: round(100 * geometry.source_depth[shot]),
                        TraceField.ReceiverGroupElevation: -round(
                            100 * geometry.receiver_depth[number]
                        ),
                        TraceField.DelayRecordingTime: delay,
                        TraceField.ScalarTraceHeader: delay_scalar,
                        **_coordinates(scale, source, receiver),
                    },
                    trace,
                )

    text = [*title, "Shot: byte 9. Receiver: byte 13. First lag: byte 109, in ms."]
    count = len(geometry.sources) * len(geometry.receivers)
    _write(path, traces(), count, samples, step / finer, text)


def _finer(gather: Real, factor: int) -> Real:
    size = 2 * gather.shape[1]
    return np.asarray(factor * np.fft.irfft(np.fft.rfft(gather, size), factor * size))


def write_image(path: Path, points: Real, z: Real, image: Real, title: list[str]) -> None:
    """(inline, crossline, z) from the surface down. Its sample interval is in millimetres."""
    scale = _coordinate_scale(points)
    traces = (
        (
            {
                TraceField.CDP: number + 1,
                TraceField.INLINE_3D: node[0] + 1,
                TraceField.CROSSLINE_3D: node[1] + 1,
                **_coordinates(scale, points[node], points[node]),
            },
            image[node],
        )
        for number, node in enumerate(np.ndindex(image.shape[:2]))
    )
    text = [*title, "The vertical axis is depth. The sample interval is in mm, so read ms as m."]
    _write(path, traces, image[..., 0].size, z.size, (z[1] - z[0]) * 1e3, text)


def _write(
    path: Path, traces: Iterable[Trace], count: int, samples: int, step: float, text: list[str]
) -> None:
    interval = round(step)
    if not 1 <= interval <= SHORT or abs(step / interval - 1) > 1e-3 or samples > SHORT:
        raise InputError(
            f"SEG-Y holds at most {SHORT} samples, a whole number of µs or mm up to "
            f"{SHORT} apart, but these are {samples} samples {step:g} apart. Export to .nc instead."
        )
    layout = segyio.spec()
    layout.format, layout.samples, layout.tracecount = 5, np.arange(samples), count
    lines = {
        number + 1: line.encode("ascii", "replace").decode()[:76]
        for number, line in enumerate(text)
    }
    with segyio.create(os.fspath(path), layout) as file:
        file.text[0] = segyio.tools.create_text_header(
            lines | {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
        )
        file.bin.update(
            {
                BinField.Interval: interval,
                BinField.IntervalOriginal: interval,
                BinField.Traces: 0,
                BinField.AuxTraces: 0,
                BinField.MeasurementSystem: 1,
                BinField.SEGYRevision: 1,
                BinField.TraceFlag: 1,
            }
        )
        for number, (header, trace) in enumerate(traces):
            file.header[number] = header | {
                TraceField.TRACE_SEQUENCE_LINE: number + 1,
                TraceField.TRACE_SEQUENCE_FILE: number + 1,
                TraceField.TraceIdentificationCode: LIVE if np.isfinite(trace).any() else DEAD,
                TraceField.TRACE_SAMPLE_COUNT: samples,
                TraceField.TRACE_SAMPLE_INTERVAL: interval,
            }
            file.trace[number] = np.ascontiguousarray(np.nan_to_num(trace), np.float32)


def _coordinate_scale(points: Real) -> int:
    """Centimetres, or the finest unit in which the coordinates fit four bytes."""
    return next((scale for scale in (100, 10) if abs(points).max() * scale < 2**31), 1)


def _coordinates(scale: int, source: Real, receiver: Real) -> dict[int, int]:
    fields = TraceField.SourceX, TraceField.SourceY, TraceField.GroupX, TraceField.GroupY
    values = np.rint(np.r_[source, receiver, (source + receiver) / 2] * scale).astype(int).tolist()
    return dict(zip((*fields, TraceField.CDP_X, TraceField.CDP_Y), values, strict=True)) | {
        TraceField.SourceGroupScalar: -scale,
        TraceField.CoordinateUnits: 1,
    }


def _delay(milliseconds: float) -> tuple[int, int]:
    """The first sample's time, and the scalar that makes it fit two bytes most exactly."""
    options = {1: 1.0, -10: 0.1, -100: 0.01, 10: 10.0, 100: 100.0}
    fitting = {
        scalar: unit for scalar, unit in options.items() if abs(milliseconds) / unit <= SHORT
    }
    scalar = min(
        fitting,
        key=lambda s: round(abs(round(milliseconds / fitting[s]) * fitting[s] - milliseconds), 6),
    )
    return round(milliseconds / fitting[scalar]), scalar


def read_gathers(path: Path) -> tuple[Geometry, Real, Real]:
    """Geometry, times and (source, receiver, time) samples, NaN where there are none."""
    try:
        with segyio.open(os.fspath(path), ignore_geometry=True) as file:
            unit = METRES_PER_FOOT if file.bin[BinField.MeasurementSystem] == 2 else 1.0

            def metres(scalar: int, *fields: int) -> Real:
                scalars = file.attributes(scalar)[:]
                return unit * np.column_stack(
                    [scaled(file.attributes(f)[:], scalars) for f in fields]
                )

            coordinates = (
                TraceField.SourceX,
                TraceField.SourceY,
                TraceField.GroupX,
                TraceField.GroupY,
            )
            places = metres(TraceField.SourceGroupScalar, *coordinates)
            heights = TraceField.SourceDepth, TraceField.ReceiverGroupElevation
            depths = (metres(TraceField.ElevationScalar, *heights) * [1, -1]).clip(0)
            live = file.attributes(TraceField.TraceIdentificationCode)[:] != DEAD
            times, traces = file.samples / 1e3, file.trace.raw[:]
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be read as SEG-Y: {error}. Give a big-endian file of shot gathers."
        ) from None
    (sources, shots, shot), (receivers, groups, group) = (
        np.unique(points, axis=0, return_index=True, return_inverse=True)
        for points in (places[:, :2], places[:, 2:])
    )
    if len(receivers) < 2 or len({*zip(shot.flat, group.flat, strict=True)}) < len(traces):
        raise InputError(
            f"{path.name} has traces that share their source and receiver position. "
            "Fill in the coordinates in bytes 73 to 88 of the trace headers."
        )
    gathers = np.full((len(sources), len(receivers), times.size), np.nan, np.float32)
    gathers[shot.ravel()[live], group.ravel()[live]] = traces[live]
    return Geometry(sources, receivers, depths[shots, 0], depths[groups, 1]), times, gathers
