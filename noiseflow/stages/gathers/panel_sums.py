"""C and Γ, summed over blocks of panels that hold the up- and the down-going field."""

from dataclasses import dataclass

import numpy as np

from noiseflow.engine.graph import blocks, fitting
from noiseflow.engine.sizes import Sizes
from noiseflow.errors import InputError
from noiseflow.physics.basics import Index, Mask, Real, Spectra, adjoint
from noiseflow.physics.signal.spectra import Grid, cut_lags


def unusable(name: str) -> InputError:
    return InputError(
        f"{name} must hold real numbers, without NaN and not all zero. Drop or fill gaps: only a "
        "panel that is all NaN is skipped."
    )


@dataclass(frozen=True, eq=False)
class PanelBlock:
    up: Real  # (panel, receiver, time)
    down: Real
    half: Index  # the half of the record to which each panel belongs
    level: Real  # each panel is divided by it
    filled: Mask  # (panel, receiver): whether the trace was predicted from its neighbours

    def without_empty_panels(self) -> "PanelBlock":
        """Leave out the panels that are all NaN, and refuse any other gap."""
        kept = ~(np.isnan(self.up).all((1, 2)) | np.isnan(self.down).all((1, 2)))
        block = self if kept.all() else PanelBlock(*(part[kept] for part in vars(self).values()))
        for name, field in (("up", block.up), ("down", block.down)):
            if not np.isfinite(field).all():
                raise unusable(name)
        return block

    def down_power(self) -> Real:
        """The summed power spectrum of the down-going field, from frequency zero on."""
        block = self.without_empty_panels()
        spectra = np.fft.rfft(block.down / block.level[:, None, None])
        return np.square(abs(spectra)).sum((0, 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelSums:
    """Sums that add up. The fields were divided by ``scale``, to stay within single precision."""

    matrices: Spectra  # (C or Γ, half, frequency, receiver, source)
    scale: float
    weights: Real  # of each half
    panels: int
    recorded: Mask  # whether each receiver has a trace that was not filled in
    has_up: bool  # whether the up-going field is anywhere other than zero

    def __add__(self, other: "PanelSums") -> "PanelSums":
        larger, smaller = (self, other) if self.scale >= other.scale else (other, self)
        ratio = smaller.scale / larger.scale if larger.scale else 0.0
        matrices = smaller.matrices * ratio**2
        matrices += larger.matrices
        return PanelSums(
            matrices=matrices,
            scale=larger.scale,
            weights=self.weights + other.weights,
            panels=self.panels + other.panels,
            recorded=self.recorded | other.recorded,
            has_up=self.has_up or other.has_up,
        )

    def sides(self, band: slice) -> tuple[Spectra, Spectra]:
        correlation, point_spread = self.matrices[:, :, band]
        return correlation, point_spread


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelSummer:
    """Panels are transformed on the ``fine`` grid, and their sums are kept on the ``coarse`` one.

    If the two differ, the lags past ``max_lag`` are tapered off, as in a survey's stacks.
    """

    order: Index  # the receivers, as the aperture lists them
    fine: Grid
    coarse: Grid
    max_lag: float
    band_passed: bool  # whether the panels have had the band's taper already

    def __call__(self, block: PanelBlock) -> PanelSums:
        block = block.without_empty_panels()
        size = self.order.size
        matrices = np.zeros((2, 2, self.coarse.frequencies.size, size, size), np.complex64)
        peaks = np.maximum(block.down.max((1, 2)), -block.down.min((1, 2)).astype(float))
        scale = float((peaks / block.level).max(initial=0))
        for half in np.unique(block.half) if scale else ():
            chosen = block.half == half
            divisors = scale * block.level[chosen]
            up = self._spectra(block.up[chosen], divisors)
            down = self._spectra(block.down[chosen], divisors)
            self._correlate(matrices[:, half], up, down)
        return PanelSums(
            matrices=matrices,
            scale=scale,
            weights=np.bincount(block.half, block.level**-2.0, minlength=2).astype(float),
            panels=block.half.size,
            recorded=np.asarray(~block.filled.all(0)),
            has_up=bool(block.up.any()),
        )

    def _spectra(self, traces: Real, divisors: Real) -> Spectra:
        """(panel, receiver, time) traces as (frequency, receiver, panel) spectra."""
        scaled = np.empty(traces.shape, np.float32)
        np.divide(traces.take(self.order, 1), divisors[:, None, None], out=scaled)
        spectra = self.fine.to_spectra(scaled)
        if not self.band_passed:
            spectra *= self.fine.taper[:, None, None]
        return np.ascontiguousarray(spectra.swapaxes(1, 2))

    def _correlate(self, sides: Spectra, up: Spectra, down: Spectra) -> None:
        """Fill C and Γ a few rows at a time, since the uncut sums are several times larger."""
        size = self.order.size
        incident = adjoint(down)
        height = (
            size if self.coarse == self.fine else fitting(Sizes.block // 2, size * self.fine.size)
        )
        for rows in blocks(size, height):
            for side, field in zip(sides, (up, down), strict=True):
                sums: Spectra = field[:, rows] @ incident
                if self.coarse != self.fine:
                    sums = cut_lags(sums, self.fine, self.coarse, self.max_lag)
                side[:, rows] = sums
