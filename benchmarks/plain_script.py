"""``python plain_script.py IN OUT``: the same job with pyimzML, pybaselines and Zarr."""

import sys

import numpy as np
import zarr
from pybaselines import Baseline
from pyimzml.ImzMLParser import ImzMLParser

ROWS = 256

with ImzMLParser(sys.argv[1]) as file:
    mz, pixels = file.getspectrum(0)[0], len(file.coordinates)
    out = zarr.create_array(
        sys.argv[2], shape=(pixels, len(mz)), chunks=(ROWS, len(mz)), dtype="f4"
    )
    fitter = Baseline(mz)
    for start in range(0, pixels, ROWS):
        rows = []
        for pixel in range(start, min(start + ROWS, pixels)):
            y = file.getspectrum(pixel)[1]
            baseline = fitter.asls(y, lam=1e7, p=0.01, max_iter=14, tol=1e-12)[0]
            rows.append(np.maximum(y - 0.6 * baseline, 0))
        out[start : start + len(rows)] = np.array(rows, "f4")
