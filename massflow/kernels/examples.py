"""The second process of ``ahead``: it compiles each ``kernel:dtype`` among its arguments."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import kernels


def calls(dtype: Any) -> dict[str, Callable[[], object]]:
    """For each kernel, a call on no spectra with the types that the steps give it."""

    def fixed(shape: Any, dtype: Any = float) -> Any:
        (array := np.zeros(shape, dtype)).flags.writeable = False
        return array

    some, none, matrix = np.ones(2), np.zeros(0), np.zeros((0, 2))
    values, offsets, out = fixed(0, dtype), np.zeros(1, np.int64), np.zeros(0, dtype)
    spectra = values, offsets, fixed(0), offsets[:0]
    lists, anchors = (none, none, none, offsets), (some, some, some, matrix, some)
    return {
        "pointwise.subtract": lambda: kernels.subtract(
            values, out, out.dtype.type(1), 0.0, out, out
        ),
        "metrics._sum": lambda: kernels.quality(values, offsets, values, True),
        "peak_tops.pick_peaks": lambda: kernels.pick_peaks(*spectra, some, some, 1, 1.0, 1.0),
        "matching.fit_shifts": lambda: kernels.fit_shifts(*lists, *anchors, 1.0, 1, 1.0, 1.0, True),
        "warping.warp_profiles": lambda: kernels.warp_profiles(*spectra, some, fixed((0, 2)), out),
        "areas._areas": lambda: kernels.window_areas(*spectra, some, some, some > 0, True),
        "rebinning.rebinned_total": lambda: kernels.rebinned_total(*spectra, some, 1.0),
        "digits.table_lines": lambda: kernels.table_lines(
            fixed((0, 3), np.int64), fixed((0, 2), np.float32), 1
        ),
    }


if __name__ == "__main__":
    for name, dtype in (each.split(":") for each in sys.argv[1:]):
        calls(dtype)[name]()
        print(flush=True)
