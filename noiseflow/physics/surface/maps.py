"""One frequency's phase velocity over an area, by straight-ray tomography of the coherencies.

If the waves between two receivers gain the phase φ, and the pair lies at the azimuth θ, noise from
afar gives it the coherency Σ (-i)ⁿ Jₙ(φ) (aₙ cos nθ + bₙ sin nθ) (Cox 1973). Even noise leaves only
Aki's J₀. The factors are those of the noise, and all pairs share them. φ is the integral of the
slowness along the pair, which is fitted by Gauss-Newton steps. No traveltime is picked, so pairs
shorter than a wavelength count too.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from noiseflow.physics.array.interpolation import interpolation
from noiseflow.physics.basics import Index, Mask, Real, Spectra

REACH = 2.5  # wavelengths: the longest pair
FIRST_REACH = 1.0  # and the longest at first, when the phase of longer ones may be a cycle off
ORDERS = 12  # the highest n
SAMPLES = 12  # along each ray
STEPS = 4  # for each reach
LARGEST_STEP = 0.1  # of the slowness
SMOOTHINGS = np.geomspace(0.03, 300, 9)  # the weights of the roughness that are tried
FIRST_SMOOTHING = 10.0
GROUPS = 6  # of receivers, each of which is left out once
FEWEST_PAIRS = 150  # three for each factor of the noise


@dataclass(frozen=True, eq=False)
class Rays:
    """From ``points[first]`` to ``points[second]``, over the grid of two ``axes``."""

    points: Real
    first: Index
    second: Index
    axes: tuple[Real, Real]

    @cached_property
    def steps(self) -> Spectra:
        return (self.points[self.second] - self.points[self.first]) @ np.array([1, 1j])

    @cached_property
    def paths(self) -> sparse.csr_array:
        """The (ray, node) lengths, in m."""
        starts = self.points[self.first]
        ends = self.points[self.second]
        shares = (np.arange(SAMPLES) + 0.5) / SAMPLES
        total = sum(interpolation(self.axes, starts + share * (ends - starts)) for share in shares)
        return sparse.csr_array(sparse.diags_array(abs(self.steps) / SAMPLES) @ total)

    @property
    def spacing(self) -> float:
        return float(self.axes[0][1] - self.axes[0][0])

    def select(self, kept: Mask) -> "Rays":
        return Rays(self.points, self.first[kept], self.second[kept], self.axes)

    @cached_property
    def roughness(self) -> sparse.csr_array:
        """The squared curvature, and a little of the slope, which settles the nodes far outside."""
        x, y = (sparse.eye_array(axis.size, format="csr") for axis in self.axes)
        dx, dy = x[1:] - x[:-1], y[1:] - y[:-1]
        curvatures = [(dx[1:] - dx[:-1], y), (x, dy[1:] - dy[:-1]), (np.sqrt(2) * dx, dy)]
        slopes = [(0.1 * dx, y), (x, 0.1 * dy)]
        rows = sparse.vstack([sparse.kron(*factors) for factors in curvatures + slopes])
        return sparse.csr_array(rows.T @ rows)


@dataclass(frozen=True, eq=False)
class Map:
    """By node. ``explained`` is the share of the coherencies' power that the map accounts for."""

    velocity: Real
    error: Real
    coverage: Real  # the number of rays that cross a node's cell
    smoothing: float
    explained: float


def phase_velocity_map(
    rays: Rays, coherencies: Spectra, frequency: float, velocity: float
) -> Map | None:
    """From one ``velocity`` for the whole area. None if too few pairs are short enough.

    The smoothing is that which best predicts the pairs of receivers that were left out. The error
    is their jackknife's, with what that smoothing took from the map.
    """
    wavelength = velocity / frequency
    lengths = abs(rays.steps)
    slowness: Real = np.ones(rays.axes[0].size * rays.axes[1].size)  # over that of the start
    for reach in (
        max(FIRST_REACH * wavelength, 2 * rays.spacing),
        max(REACH * wavelength, 3 * rays.spacing),
    ):
        near = (lengths < reach) & (lengths > 0)
        if near.sum() < FEWEST_PAIRS:
            return None
        fit = _Fit(rays.select(near), coherencies[near], 2 * np.pi / wavelength)
        slowness = fit.descend(slowness, FIRST_SMOOTHING)
    smoothing = min(SMOOTHINGS, key=fit.around(slowness).misfit_of_left_out)
    slowness = fit.descend(slowness, smoothing)

    linear = fit.around(slowness)
    trials = np.array([linear.solve(smoothing, ~left_out) for left_out in linear.groups])
    # A pair has two receivers, and so is left out twice.
    variance = (GROUPS - 1) / 2 * trials.var(0) + (linear.solve(smoothing / 4) - slowness) ** 2
    return Map(
        velocity=velocity / slowness,
        error=velocity * np.sqrt(variance) / slowness**2,
        coverage=fit.rays.paths.sum(0) / rays.spacing,
        smoothing=float(smoothing),
        explained=linear.explained,
    )


@dataclass(frozen=True, eq=False)
class _Fit:
    rays: Rays
    coherencies: Spectra
    wavenumber: float  # of the start

    def descend(self, slowness: Real, smoothing: float) -> Real:
        for _ in range(STEPS):
            step = self.around(slowness).solve(smoothing) - slowness
            slowness = (slowness + step.clip(-LARGEST_STEP, LARGEST_STEP)).clip(0.2)
        return slowness

    def around(self, slowness: Real) -> "_Linear":
        """Fit the noise's factors, and see how the coherencies then change with the slowness."""
        lengths = self.rays.paths @ slowness
        values, slopes = _bessel(self.wavenumber * lengths)
        weights = np.zeros(lengths.size)
        pulls = np.zeros(lengths.size)
        left = 0.0
        for odd, data in enumerate((self.coherencies.real, self.coherencies.imag)):
            orders, patterns = self._patterns[odd]
            terms = values[:, orders] * patterns
            normal = terms.T @ terms
            normal += 1e-4 * normal.diagonal().max() * np.eye(len(normal))
            factors = np.linalg.solve(normal, terms.T @ data)
            residuals = data - terms @ factors
            rates = self.wavenumber * (slopes[:, orders] * patterns) @ factors
            weights += rates**2
            pulls += rates * (residuals + rates * lengths)
            left += residuals @ residuals
        power = max(float(np.vdot(self.coherencies, self.coherencies).real), 1e-30)
        return _Linear(self.rays, weights, pulls, explained=1 - left / power)

    @cached_property
    def _patterns(self) -> list[tuple[Index, Real]]:
        """For the real and the imaginary part: each term's n, and its (ray, term) factor on Jₙ.

        The first orders also come with a factor that grows with distance, for what damping takes.
        """
        azimuths = np.angle(self.rays.steps)
        distances = abs(self.rays.steps) / abs(self.rays.steps).max()
        terms = [(0, np.ones(azimuths.size))]
        terms += [
            (n, wave(n * azimuths)) for n in range(1, ORDERS + 1) for wave in (np.cos, np.sin)
        ]
        terms += [(n, pattern * distances) for n, pattern in terms if n <= 2]
        parts = ([term for term in terms if term[0] % 2 == odd] for odd in (0, 1))
        return [
            (np.array([n for n, _ in part]), np.array([p for _, p in part]).T) for part in parts
        ]


@dataclass(frozen=True, eq=False)
class _Linear:
    """Each ray's misfit is weight × L² - 2 × pull × L, in its integral L of the slowness."""

    rays: Rays
    weights: Real
    pulls: Real
    explained: float

    @property
    def groups(self) -> list[Mask]:
        """The rays that touch each group of receivers."""
        group = np.random.default_rng(0).permutation(len(self.rays.points)) % GROUPS
        return [
            (group[self.rays.first] == n) | (group[self.rays.second] == n) for n in range(GROUPS)
        ]

    def solve(self, smoothing: float, kept: Mask | float = 1.0) -> Real:
        paths = self.rays.paths
        normal = paths.T @ (sparse.diags_array(self.weights * kept) @ paths)
        scale = normal.diagonal()[normal.diagonal() > 0].mean()
        matrix = sparse.csc_array(normal + smoothing * scale * self.rays.roughness)
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        return np.asarray(factors.solve(paths.T @ (self.pulls * kept)))

    def misfit_of_left_out(self, smoothing: float) -> float:
        misfit = 0.0
        for left_out in self.groups[::2]:
            lengths = self.rays.paths @ self.solve(smoothing, ~left_out)
            misfit += (lengths * (self.weights * lengths - 2 * self.pulls))[left_out].sum()
        return misfit


@cache
def _bessel_table() -> tuple[float, Real]:
    step = 0.005
    return step, special.jv(np.arange(-1, ORDERS + 2), np.arange(0, 100, step)[:, None])


def _bessel(phases: Real) -> tuple[Real, Real]:
    """(phase, n): Jₙ and its slope."""
    step, table = _bessel_table()
    rows = table[np.rint(phases / step).astype(int).clip(0, len(table) - 1)]
    return rows[:, 1:-1], (rows[:, :-2] - rows[:, 2:]) / 2
