"""Split-step prestack depth migration (Stoffa and others 1990), on a line."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from noiseflow.physics.basics import Real, Spectra, ramp

PADDING = 24  # columns on each side, in which waves that leave the line are absorbed


@dataclass(frozen=True, eq=False)
class Section:
    """Slowness on an even grid of ``x``, for each slab between two neighbouring depths ``z``."""

    x: Real
    z: Real
    slowness: Real  # (slab, x)

    @property
    def step(self) -> float:
        """The distance between columns."""
        step: float = self.x[1] - self.x[0]
        return step


def split_step(
    gathers: Spectra,
    frequencies: Real,
    sources: Real,
    receivers: Real,
    section: Section,
    heights: tuple[Real, Real] | None = None,
) -> Real:
    """The (x, z) image of gathers that lie at ``section.z[0]``, summed over frequency.

    ``gathers`` is (frequency, source, receiver), with each trace already multiplied by the length
    of line that it stands for. The source's field D is continued down and the recorded field U
    back in time, and the image is Σ Re(U D*), which is positive at a rise of impedance.

    The sources and the receivers may lie at ``heights`` above that level. Each one's wave is then
    carried to it, or back to it from a valley, at the slowness of the top slab.
    """
    columns = section.x.size
    step = section.step
    size = fft.next_fast_len(columns + 2 * PADDING)
    left = (size - columns) // 2
    slowness = np.pad(section.slowness, ((0, 0), (left, size - columns - left)), mode="edge")
    inward = np.minimum(np.arange(size), np.arange(size)[::-1])
    wavenumbers = 2 * np.pi * fft.fftfreq(size, step)
    omega = 2 * np.pi * frequencies[:, None]

    def points(positions: Real) -> Spectra:
        """Band-limited delta functions, so that no position has to lie on the grid."""
        phase = np.outer(positions - section.x[0] + left * step, wavenumbers)
        return np.asarray(fft.ifft(np.exp(-1j * phase)) / step, np.complex64)

    def lowered(positions: Real, above: Real) -> Spectra:
        """(frequency, position, x): the fields at the top of impulses that lie ``above`` it."""
        if not above.any():
            return points(positions)[None]
        top = np.interp(positions, section.x, section.slowness[0])[:, None]
        vertical = np.sqrt((omega[..., None] * top) ** 2 - wavenumbers**2 + 0j)
        exponent = -1j * vertical.real * above[:, None] - vertical.imag * abs(above[:, None])
        return np.asarray(fft.ifft(fft.fft(points(positions)) * np.exp(exponent)), np.complex64)

    source_heights, receiver_heights = heights or (np.zeros(1), np.zeros(1))
    # The conjugate of U obeys the same operator as D, so both are stepped as one array.
    up = (gathers.conj() @ lowered(receivers, receiver_heights)).swapaxes(0, 1)
    down = lowered(sources, source_heights).swapaxes(0, 1)
    fields = np.stack([np.broadcast_to(down, up.shape), up])
    image = np.zeros((section.z.size, size), np.float32)
    for slab, thickness in enumerate(np.diff(section.z)):
        reference = slowness[slab].mean()
        # The phase shift of the mean slowness, and a thin lens for the rest and the absorption.
        vertical = np.sqrt((omega * reference) ** 2 - wavenumbers**2 + 0j).conj()
        lens = np.exp(-1j * omega * (slowness[slab] - reference) * thickness)
        lens *= np.exp(-(1 - ramp(inward, 0, left)) * thickness / (2 * step))
        fields = fft.fft(fields, overwrite_x=True)
        fields *= np.exp(-1j * vertical * thickness).astype(np.complex64)
        fields = fft.ifft(fields, overwrite_x=True)
        fields *= lens.astype(np.complex64)
        image[slab + 1] = (fields[0] * fields[1]).sum((0, 1)).real
    return image[:, left : left + columns].T
