"""The numerical methods: NumPy in, NumPy out, SI units.

Spectra follow NumPy's sign, so a delay τ is a factor exp(-iωτ). Frequency is the first axis.
Matrices are (receiver, source), as in the papers.
"""
