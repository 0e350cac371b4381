"""NoisePy's transform and pair loop on counts.npy, in memory. It runs in NoisePy's own Python."""

import sys
import time
from pathlib import Path

import numpy as np
from noisepy.seis import noise_module
from noisepy.seis.io.datatypes import ConfigParameters

folder = Path(sys.argv[1])
panels = np.lib.stride_tricks.sliding_window_view(np.load(folder / "counts.npy"), 2500, 1)[
    :, ::1250
]
levelling = {"freq_norm": "no", "time_norm": "no"}
if sys.argv[2] == "one-bit":
    levelling = {"freq_norm": "rma", "time_norm": "one_bit", "smoothspect_N": 8}
settings = ConfigParameters(
    sampling_rate=250, cc_len=10, step=5, freqmin=2, freqmax=36, **levelling
)
options = {"dt": 0.004, "maxlag": 4, "cc_len": 10, "substack": False, "substack_len": 10}
starts = 5.0 * np.arange(panels.shape[1])

noise_module.noise_processing(settings, panels[0])  # which compiles its loops
started = time.perf_counter()
spectra = [noise_module.noise_processing(settings, rows)[:, :1250].copy() for rows in panels]
for source, spectrum in enumerate(spectra):
    conjugate = spectrum.conj()
    for receiver in range(source, len(spectra)):
        trace = noise_module.correlate(conjugate, spectra[receiver], options, 2500, starts)[0]
        if (source, receiver) == (0, 40):
            kept = trace[0]
np.savez(folder / "noisepy.npz", seconds=time.perf_counter() - started, trace=kept)
