"""Numba kernels: arrays and numbers in, arrays out.

Spectra are passed end to end in one flat array; spectrum ``r`` is
``values[offsets[r]:offsets[r + 1]]``. Names load on first use (see ``__init__.pyi``),
so importing this package does not import Numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
