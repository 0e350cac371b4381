"""A station's faults in words."""

import numpy as np

from noiseflow.physics.basics import Real
from noiseflow.physics.health.turns import azimuths
from noiseflow.physics.health.verdict import Ailment, Health
from noiseflow.stages.panels.sensors import SensorVerdict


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


def described_repairs(verdict: SensorVerdict) -> list[str]:
    """What is done to each station, with the largest changes of gain first."""
    health = verdict.health
    repairs = []
    for station in np.argsort(-abs(np.log(abs(health.gain))).max(0), kind="stable").tolist():
        name = verdict.receivers[station]
        gains = zip(health.components, health.gain[:, station], strict=True)
        done = [f"{component} divided by {gain:.3g}" for component, gain in gains if gain != 1]
        if health.offset[station] or health.drift[station]:
            done.append("clock corrected")
        if health.has(Ailment.TURNED)[:, station].any():
            done.append("horizontals turned back")
        for component, unsound in verdict.unsound.items():
            done += [f"{component} {fault}" for fault, names in unsound.items() if name in names]
        if done:
            repairs.append(f"{name} ({', '.join(done)})")
    return repairs
