"""A station's faults in words."""

import numpy as np

from noiseflow.physics.basics import Real
from noiseflow.physics.health.turns import azimuths
from noiseflow.physics.health.verdict import Ailment, Health


def described_faults(health: Health, names: tuple[str, ...], lateness: Real) -> dict[str, str]:
    """By station. ``lateness`` is (2, station), in the period's first and last panel."""
    return {
        names[station]: ", ".join(_faults(health, station, lateness[:, station]))
        for station in np.flatnonzero(health.ailments.any(0)).tolist()
    }


def _faults(health: Health, station: int, lateness: Real) -> list[str]:
    faults = []
    flags = [Ailment(int(flag)) for flag in health.ailments[:, station]]
    gains = abs(health.gain[:, station])
    for component, ailments, gain in zip(health.components, flags, gains, strict=True):
        if Ailment.REVERSED in ailments:
            faults.append(f"{component} reversed")
        if Ailment.GAIN in ailments:
            size = f"{gain:.3g} times too high" if gain > 1 else f"{1 / gain:.3g} times too low"
            faults.append(f"{component} gain {size}")
        if Ailment.NOISY in ailments:
            faults.append(f"{component} noisy")
    if any(Ailment.TURNED in ailments for ailments in flags):
        faults.append(_turn(health.axes[station]))
    if any(Ailment.ERRATIC in ailments for ailments in flags):
        faults.append("clock or polarity jumps within the period")
    elif any(Ailment.CLOCK in ailments for ailments in flags):
        first, last = (f"{abs(s) * 1e3:,.0f} ms {'late' if s > 0 else 'early'}" for s in lateness)
        if health.drift[station]:
            faults.append(f"clock drifts from {first} to {last}")
        else:
            faults.append(f"{first} (a clock error or a very local delay)")
    return faults


def _turn(axes: Real) -> str:
    azimuth = round(float(azimuths(axes))) % 360
    if np.linalg.det(axes) < 0:
        return f"horizontals exchanged or one reversed (n points to {azimuth}°)"
    return f"horizontals turned (n points to {azimuth}°)"
