"""Arrays as text in a page: deflated, then in base64. ``data.js`` reads them."""

import base64
import zlib

import numpy as np
from numpy.typing import ArrayLike


def deflated(data: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    packer = zlib.compressobj(1, strategy=strategy)
    return base64.b64encode(packer.compress(data) + packer.flush()).decode()


def packed(values: ArrayLike, dtype: str = "f4") -> dict[str, str]:
    with np.errstate(over="ignore"):
        return {"dtype": dtype, "packed": deflated(np.asarray(values, f"<{dtype}").tobytes())}
