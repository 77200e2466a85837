"""Plots, the notebook explorer and the report.

Names load on first use (see ``__init__.pyi``), so importing this does not import Matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
