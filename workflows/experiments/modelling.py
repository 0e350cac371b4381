"""Acoustic and elastic finite differences in two dimensions, with Devito.

The grid is staggered, of eighth order in space. A free surface mirrors the fields. Nothing here
uses noiseflow, so it can judge noiseflow's results.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import devito
import numpy as np

devito.configuration["log-level"] = "ERROR"

STENCIL = (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)
SPONGE = 36  # cells around the model that absorb
HALF_CELLS = {"vx": (1, 0), "vz": (0, 1), "xx": (0, 0), "zz": (0, 0), "xz": (1, 1)}

# Depth is positive down. To vp, vs and density, with vs = 0 everywhere in a fluid.
Earth = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Box:
    """A model ``width`` m wide around x = 0, on a grid of ``step`` m and ``tick`` s."""

    width: float
    depth: float
    step: float
    tick: float


class Medium:
    """Sources add to the rates of the velocities vx and vz, or of the stresses xx, zz and xz.

    In a fluid, zz is the only stress: the opposite of the pressure.
    """

    def __init__(self, earth: Earth, box: Box, receivers: np.ndarray, free_surface: bool) -> None:
        self.box, self.receivers, self.top = box, receivers, 8 if free_surface else SPONGE
        self.origin = np.array([-box.width / 2 - SPONGE * box.step, -self.top * box.step])
        cells = round(box.width / box.step) + 2 * SPONGE, round(box.depth / box.step) + SPONGE
        shape = cells[0] + 1, cells[1] + self.top + 1
        self.grid = devito.Grid(shape, extent=tuple((n - 1) * box.step for n in shape))
        self.x, self.z = np.meshgrid(
            *(o + box.step * np.arange(n) for o, n in zip(self.origin, shape, strict=True)),
            indexing="ij",
        )
        self.elastic = bool(np.any(earth(self.x, self.z)[1]))
        self.fields = {
            name: devito.TimeFunction(name=name, grid=self.grid, space_order=8, time_order=1)
            for name in (HALF_CELLS if self.elastic else ("vx", "vz", "zz"))
        }
        self.operator = devito.Operator(self._equations(earth, free_surface))

    def _constant(self, name: str, values: np.ndarray) -> devito.Function:
        function = devito.Function(name=name, grid=self.grid, space_order=0)
        function.data[:] = values
        return function

    def _points(
        self, kind: str, name: str, points: np.ndarray, steps: int
    ) -> devito.SparseTimeFunction:
        places = points - self.origin - np.array(HALF_CELLS[name]) * self.box.step / 2
        return devito.SparseTimeFunction(
            name=f"{kind}_{name}",
            grid=self.grid,
            npoint=len(points),
            nt=steps,
            coordinates=places,
            interpolation="sinc",
            r=4 if kind == "out" else 2,
        )

    def _rates(self, earth: Earth, free_surface: bool) -> dict:
        box, old = self.box, self.fields
        new = {name: field.forward for name, field in old.items()}

        def at(name: str) -> list[np.ndarray]:
            dx, dz = np.array(HALF_CELLS[name]) * box.step / 2
            return [
                np.broadcast_to(part, self.x.shape)
                for part in earth(self.x + dx, abs(self.z + dz) * (free_surface | (self.z > 0)))
            ]

        def slope(field: devito.TimeFunction, axis: int, ahead: int) -> object:
            """Times the step, half a cell ahead of the field's own places or else behind."""
            d = self.grid.dimensions[axis]
            return sum(
                weight
                * (
                    field.subs(d, d + (n + ahead) * d.spacing)
                    - field.subs(d, d + (ahead - 1 - n) * d.spacing)
                )
                for n, weight in enumerate(STENCIL)
            )

        ratio, (vp, vs, density) = box.tick / box.step, at("zz")
        bx, bz = (self._constant(f"light_{name}", ratio / at(name)[2]) for name in ("vx", "vz"))
        modulus, lame = ratio * density * vp**2, ratio * density * (vp**2 - 2 * vs**2)
        if free_surface:  # without traction, the surface row is in plane stress
            modulus[:, self.top] -= lame[:, self.top] ** 2 / modulus[:, self.top]
        modulus, exx, ezz = (
            self._constant("modulus", modulus),
            slope(new["vx"], 0, 0),
            slope(new["vz"], 1, 0),
        )
        if not self.elastic:
            zz = old["zz"]
            return {
                "vx": bx * slope(zz, 0, 1),
                "vz": bz * slope(zz, 1, 1),
                "zz": modulus * (exx + ezz),
            }
        lame, (_, vs, density) = self._constant("lame", lame), at("xz")
        return {
            "vx": bx * (slope(old["xx"], 0, 1) + slope(old["xz"], 1, 0)),
            "vz": bz * (slope(old["zz"], 1, 1) + slope(old["xz"], 0, 0)),
            "xx": modulus * exx + lame * ezz,
            "zz": lame * exx + modulus * ezz,
            "xz": self._constant("shear", ratio * density * vs**2)
            * (slope(new["vx"], 1, 1) + slope(new["vz"], 0, 1)),
        }

    def _equations(self, earth: Earth, free_surface: bool) -> list:
        box, rates = self.box, self._rates(earth, free_surface)
        beyond = np.hypot(
            (abs(self.x) - box.width / 2).clip(0),
            (self.z - box.depth).clip(0) + (-self.z).clip(0) * (not free_surface),
        )
        keep = self._constant("keep", np.exp(-0.16 * (beyond / (SPONGE * box.step)) ** 2.5))
        t, x, equations = self.grid.stepping_dim, self.grid.dimensions[0], []
        for group in (("vx", "vz"), [name for name in self.fields if name[0] != "v"]):
            fields = {name: self.fields[name] for name in group}
            equations += [
                devito.Eq(f.forward, keep * (f + rates[name])) for name, f in fields.items()
            ]
            for name, field in fields.items():
                source = self._points("into", name, np.zeros((1, 2)), 2)
                equations += [source.inject(field.forward, expr=source)]
            for name, field in fields.items() if free_surface else ():
                sign, half = 1 if name in ("vx", "vz", "xx") else -1, HALF_CELLS[name][1]
                equations += [
                    devito.Eq(
                        field[t + 1, x, self.top - n],
                        sign * field[t + 1, x, self.top + n - half] if n else 0,
                    )
                    for n in range(name != "zz", self.top + 1)
                ]
        for name in ("vx", "vz", "zz"):  # velocities lie half a tick before the stresses
            field = self.fields[name]
            sample = field if name == "zz" else (field + field.forward) / 2
            equations += [self._points("out", name, self.receivers, 2).interpolate(sample)]
        return equations

    def record(
        self, points: np.ndarray, stretches: Iterable[Mapping[str, np.ndarray]], stride: int
    ) -> dict[str, np.ndarray]:
        """(receiver, time) h, e and z (up), at every ``stride`` ticks from rest.

        Each stretch gives some fields their (tick, point) signals, for an even number of strides.
        """
        for field in self.fields.values():
            field.data[:] = 0
        parts = []
        for signals in stretches:
            steps = len(next(iter(signals.values())))
            sources = [self._points("into", name, points, steps) for name in self.fields]
            for name, source in zip(self.fields, sources, strict=True):
                source.data[:] = signals.get(name, 0)
            out = [self._points("out", name, self.receivers, steps) for name in ("zz", "vx", "vz")]
            self.operator.apply(time_m=0, time_M=steps - 1, **{f.name: f for f in sources + out})
            parts.append([np.array(f.data[::stride]).T for f in out])
        zz, vx, vz = np.concatenate(parts, axis=-1)
        return {"h": -zz, "e": vx, "z": -vz}

    def shot(
        self,
        point: tuple[float, float],
        strengths: Mapping[str, float],
        wavelet: np.ndarray,
        stride: int,
    ) -> dict[str, np.ndarray]:
        signals = {name: strength * wavelet[:, None] for name, strength in strengths.items()}
        return self.record(np.array([point]), [signals], stride)


def ricker(peak: float, delay: float, ticks: int, tick: float) -> np.ndarray:
    phase = (np.pi * peak * (tick * np.arange(ticks) - delay)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def reflections(
    earth: Earth,
    box: Box,
    receivers: np.ndarray,
    free_surface: bool,
    sources: Iterable[tuple[tuple[float, float], Mapping[str, float]]],
    band: tuple[float, float],
    max_lag: float,
    stride: int,
) -> list[dict[str, np.ndarray]]:
    """Each source's band-passed impulse response from lag 0 on, without the direct waves.

    Those are modelled in a medium that is all like the top layer, and subtracted.
    """
    lead = stride * round(3 / band[0] / box.tick / stride)
    lags = round(max_lag / box.tick / stride) + 1
    ticks = 2 * stride * (lead // stride + lags // 2 + 1)
    corners = band[0] / 2, *band, 1.2 * band[1]
    passed = np.sin(np.pi / 2 * np.interp(np.fft.rfftfreq(ticks, box.tick), corners, [0, 1, 1, 0]))
    wavelet = np.roll(np.fft.irfft(passed**2), lead)
    wavelet[: 2 * lead] *= np.hanning(2 * lead) ** 0.25
    wavelet[2 * lead :] = 0
    media = [
        Medium(e, box, receivers, free_surface) for e in (earth, lambda x, z: earth(0 * x, 0 * z))
    ]
    shots = [[medium.shot(*source, wavelet, stride) for medium in media] for source in sources]
    return [
        {c: (whole[c] - top[c])[:, lead // stride :][:, :lags] for c in whole}
        for whole, top in shots
    ]


def one_way_response(
    earth: Earth,
    box: Box,
    receivers: np.ndarray,
    free_surface: bool,
    band: tuple[float, float],
    max_lag: float,
    stride: int,
) -> np.ndarray:
    """(receiver, lag) in 1/(m s): the up-going pressure for a down-going impulse at the first.

    A force F sends F/2 up and down. Below a free surface the two are not told apart, so there a
    monopole is added that cancels the upper one, as the geophone does the wave that comes down.
    """
    vp, _, density = (float(value[0]) for value in earth(np.zeros(1), np.zeros(1)))
    strengths = {"vz": 1.0, "zz": -vp * density} if free_surface else {"vz": 2.0}
    given = [(tuple(receivers[0]), strengths)], band, max_lag, stride
    (fields,) = reflections(earth, box, receivers, free_surface, *given)
    up = (fields["h"] + vp * density * fields["z"]) / 2 if free_surface else fields["h"]
    return up / (density * box.step**2)
