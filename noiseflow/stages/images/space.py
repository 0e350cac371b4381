"""An image's grid, the model on it, and how the image is stored."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noiseflow.formats.velocity import Velocity
from noiseflow.physics.array.aperture import Aperture
from noiseflow.physics.array.geometry import Line, nodes, place
from noiseflow.physics.basics import Real
from noiseflow.physics.imaging.split_step import Section
from noiseflow.physics.imaging.traveltimes import Eikonal
from noiseflow.physics.signal.spectra import Band
from noiseflow.settings import Image, refuse
from noiseflow.store.result import Result

LARGEST_IMAGE = 10**7  # grid points
ROUND_STEPS = np.outer(10.0 ** np.arange(-2, 4), [1, 2, 2.5, 5]).ravel()  # m


@dataclass(frozen=True, eq=False)
class Space:
    """Methods work on (column, level) arrays, for the `levels` below the first."""

    axes: tuple[Real, ...]
    z: Real
    datum: float
    line: Line | None
    velocity: Velocity

    @classmethod
    def under(
        cls,
        key: str,
        settings: Image,
        velocity: Velocity,
        receivers: Real,
        sources: Real,
        line: Line | None,
        datum: float,
        band: Band,
    ) -> "Space":
        lone = not np.ptp(receivers, axis=0).any()  # a station's own trace is one column
        dx = settings.dx or (1.0 if lone else Aperture(place(receivers, line)).spacing)
        finest = velocity.vp.min() / (7 * band.high)  # 3.5 samples on the shortest wavelength
        dz = settings.dz or float(
            ROUND_STEPS[max(0, ROUND_STEPS.searchsorted(finest, "right") - 1)]
        )
        bottom = settings.max_depth or velocity.z[-1]
        if bottom < datum + 2 * dz:
            raise refuse(
                f"{key}.max_depth",
                f"is needed: the image would end at {bottom:g} m, and the gathers lie at "
                f"{datum:g} m. Set it deeper, or extend {velocity.name}.",
            )
        places = place(np.vstack([receivers, sources]), line)
        extents = np.ptp(places, axis=0)
        if (dx > extents.min() and not lone) or np.prod(extents / dx) * bottom / dz > LARGEST_IMAGE:
            size = " by ".join(f"{length:g}" for length in (*extents, bottom))
            raise refuse(
                key,
                f"cannot have dx = {dx:g} m and dz = {dz:g} m over {size} m. Set steps that give "
                f"two columns or more, and at most {LARGEST_IMAGE:,} points.",
            )
        axes = (
            first + dx * np.arange(round(extent / dx) + 1)
            for first, extent in zip(places.min(0), extents, strict=True)
        )
        space = cls(tuple(axes), dz * np.arange(int(bottom / dz + 1e-6) + 1), datum, line, velocity)
        velocity.check_cover(*space.in_model(place(receivers, line)))
        return space

    @cached_property
    def levels(self) -> Real:
        return np.r_[self.datum, self.z[self.z > self.datum + 1e-6]]

    @property
    def columns(self) -> Real:
        return nodes(self.axes)

    def in_model(self, places: Real) -> tuple[Real, Real]:
        """A model without y is a section along the line. One with y is a map."""
        points = self.line.point(places[:, 0]) if self.line else places
        if self.velocity.line:
            return self.velocity.line.position(points), points[:, 1]
        return points[:, 0] if self.velocity.y.size > 1 else places[:, 0], points[:, 1]

    def slowness(self, wave: str = "p") -> Real:
        """(slab, column)."""
        middles = (self.levels[:-1] + self.levels[1:]) / 2
        return 1 / self.velocity.sample(*self.in_model(self.columns), middles, wave).T

    def section(self, wave: str = "p") -> Section:
        return Section(self.axes[0], self.levels, self.slowness(wave))

    def eikonal(self) -> Eikonal:
        return Eikonal(self.axes, self.levels, self.slowness())

    def empty(self) -> Real:
        return np.zeros((len(self.columns), self.levels.size - 1), np.float32)

    def facts(self) -> dict[str, float]:
        steps = {"dz": self.z[1], "max_depth": self.z[-1]}
        if self.axes[0].size > 1:
            steps["dx"] = self.axes[0][1] - self.axes[0][0]
        return {name: float(value) for name, value in steps.items()} | {"datum": self.datum}

    def put_axes(self, draft: Result) -> None:
        for axis, values in (*zip("xy", self.axes, strict=False), ("z", self.z)):
            draft.put(axis, axis, values, units="m")
        if self.line:
            for axis, values in zip(
                ("east", "north"), self.line.point(self.axes[0]).T, strict=True
            ):
                draft.put(axis, "x", values, units="m")

    def padded(self, values: Real) -> Real:
        """(..., level) to (..., z), which is NaN down to the datum."""
        above = [(0, 0)] * (values.ndim - 1) + [(self.z.size - values.shape[-1], 0)]
        return np.pad(values.astype(np.float32), above, constant_values=np.nan)

    def put(self, draft: Result, name: str, values: Real, units: str) -> None:
        values = self.padded(values).reshape(*map(len, self.axes), -1)
        if self.line:
            draft.put(name, "x z", values, units=units, coordinates="east north")
        else:
            draft.put(name, "x y z", values, units=units)
