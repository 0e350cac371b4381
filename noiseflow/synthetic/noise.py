"""Continuous noise on a line of receivers, as a sum of plane-wave bursts."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from noiseflow.physics.basics import Real, Spectra, ramp
from noiseflow.synthetic.layers import Layers

CODA = 12.0  # s left after a burst for its multiples to die away


@dataclass(frozen=True)
class Burst:
    """One plane wave: a body wave from below, or a surface wave if it is too slow for that."""

    start: float
    duration: float
    slowness: float
    amplitude: float
    low: float
    high: float


def uneven_bursts(
    layers: Layers, duration: float, band: tuple[float, float], rng: np.random.Generator
) -> list[Burst]:
    """Body waves that bias correlation: mostly from one side, each in its own band."""
    count = int(duration / 1.5)
    (low, high) = band
    clustered = rng.random(count) < 0.6
    sine = np.where(clustered, rng.normal(0.45, 0.1, count), rng.uniform(-0.95, 0.95, count))
    return [
        Burst(
            start=rng.uniform(-CODA, duration),
            duration=rng.uniform(4, 12),
            slowness=np.clip(value, -0.95, 0.95) / layers.vp[-1],
            amplitude=rng.lognormal(0, 0.4),
            low=low * rng.uniform(0.4, 1.2),
            high=high * rng.uniform(0.5, 1.4),
        )
        for value in sine
    ]


def traffic(
    duration: float, velocity: float, band: tuple[float, float], rng: np.random.Generator
) -> list[Burst]:
    """Strong surface waves from either end of the line, for about a fifth of the time."""
    return [
        Burst(
            start=start,
            duration=rng.uniform(20, 40),
            slowness=rng.choice([-1, 1]) / velocity,
            amplitude=15,
            low=band[0],
            high=band[1] / 2,
        )
        for start in np.arange(rng.uniform(20, 60), duration, 150)
    ]


def record(
    layers: Layers,
    bursts: list[Burst],
    positions: Real,
    depth: float,
    *,
    samples: int,
    rate: float,
    rng: np.random.Generator,
) -> dict[str, Real]:
    """(receiver, time) pressure ``h`` in Pa and upward velocity ``z`` in m/s."""
    positions = positions - positions.mean()
    lead = 1 + max(abs(burst.slowness) for burst in bursts) * abs(positions).max()
    fields = {name: np.zeros((positions.size, samples), np.float32) for name in "hz"}
    for burst in bursts:
        size = fft.next_fast_len(int((burst.duration + 2 * lead + CODA) * rate), real=True)
        omega = 2 * np.pi * fft.rfftfreq(size, 1 / rate)[1:]
        arrival = np.exp(-1j * np.outer(burst.slowness * positions + lead, omega))
        arrival *= _signal(burst, size, rate, rng)[1:]
        first = round(burst.start * rate)
        kept = slice(max(0, -first), max(0, min(size, samples - first)))
        for name, response in _response(layers, omega, burst.slowness, depth).items():
            traces = fft.irfft(np.pad(arrival * response, ((0, 0), (1, 0))), size)[:, kept]
            fields[name][:, max(first, 0) :][:, : traces.shape[1]] += traces
    return fields


def _signal(burst: Burst, size: int, rate: float, rng: np.random.Generator) -> Spectra:
    """The spectrum of a burst's noise, tapered in time and limited to its band."""
    time = np.arange(size) / rate
    frequencies = fft.rfftfreq(size, 1 / rate)
    envelope = ramp(np.minimum(time, burst.duration - time), 0, 1)
    high = min(burst.high, 0.4 * rate)
    band = ramp(frequencies, burst.low / 2, burst.low) * (1 - ramp(frequencies, high, 1.2 * high))
    return np.asarray(burst.amplitude * band * fft.rfft(envelope * rng.standard_normal(size)))


def _response(layers: Layers, omega: Real, slowness: float, depth: float) -> dict[str, Spectra]:
    if abs(slowness) < 1 / layers.vp[0]:
        return layers.recorded(omega, slowness, depth)
    # A fluid carries no surface wave, so this one has only the right speed and a plausible size.
    unit = np.ones(omega.size, complex)
    return {"h": unit, "z": 1j * unit / (layers.density[0] * layers.vp[0])}
