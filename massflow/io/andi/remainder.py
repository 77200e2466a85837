"""Everything in an ANDI file but its signal, kept in the metadata to be written back later."""

import io
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.compressed_text import as_compressed_text, from_compressed_text
from ...errors import FormatError
from ..record import ANDI_KEY as KEY
from . import netcdf
from .netcdf import Contents

RECORD = "massflow_record"  # a global attribute: our metadata and history, as JSON
LOST = "massflow_lost"  # marks a variable whose values for each point could not be kept
MASSES, INTENSITIES, ORDINATE = "mass_values", "intensity_values", "ordinate_values"
_REBUILT = (MASSES, INTENSITIES, ORDINATE, "scan_index", "point_count", "total_intensity")


class _Buffer(io.BytesIO):
    content = b""

    def close(self) -> None:
        if not self.closed:
            self.content = self.getvalue()
        super().close()


def packed(contents: Contents) -> str:
    """The rest of a file as text. A variable with a value for each point keeps only one."""
    points = contents.variables[MASSES].dimensions[0] if MASSES in contents.variables else None
    dimensions = contents.dimensions | ({points: 1} if points else {})
    variables = {}
    for name, variable in contents.variables.items():
        data, attributes = variable.data, variable.attributes
        if points in variable.dimensions:
            shape = [dimensions[key] for key in variable.dimensions]
            one = np.full(shape, data.flat[0] if data.size else 0, data.dtype)
            if name not in _REBUILT and not (data == one).all():
                one[...], attributes = variable.unwritten, attributes | {LOST: b"yes"}
            data = one
        if name in _REBUILT:
            data = np.zeros_like(data)
        variables[name] = replace(variable, data=data, attributes=attributes)
    attributes = {name: value for name, value in contents.attributes.items() if name != RECORD}
    netcdf.dump(Contents(dimensions, attributes, variables), buffer := _Buffer())
    return as_compressed_text(buffer.content)


def unpacked(metadata: dict[str, Any]) -> Contents | None:
    if KEY not in metadata:
        return None
    try:
        return netcdf.load(io.BytesIO(from_compressed_text(metadata[KEY])), KEY)
    except (ValueError, TypeError):
        raise FormatError(
            f"metadata[{KEY!r}], the run's other variables, is damaged. "
            "Delete it to write the traces alone."
        ) from None
