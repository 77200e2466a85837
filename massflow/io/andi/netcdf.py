"""The contents of a netCDF-3 file as plain values, read and written through SciPy."""

import io
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from scipy.io import netcdf_file

from ...core.block import Array
from ...errors import FormatError

AGAIN = "Export the run again."
# What netCDF leaves in a value that was never written.
UNWRITTEN = {"S1": b"", "i1": -127, "i2": -32767, "i4": -2147483647}
UNWRITTEN |= dict.fromkeys(("f4", "f8"), 9.969209968386869e36)
_CLASSIC, _OFFSETS_64 = b"CDF\x01", b"CDF\x02"
_NEWER = (b"\x89HDF", b"CDF\x05")


@dataclass
class Variable:
    dimensions: tuple[str, ...]
    data: Array
    attributes: dict[str, Any] = field(default_factory=dict)

    @property
    def unwritten(self) -> Any:
        return self.attributes.get("_FillValue", UNWRITTEN[self.data.dtype.str[1:]])


@dataclass
class Contents:
    dimensions: dict[str, int] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)


def text_of(attributes: dict[str, Any], name: str) -> str:
    value = attributes.get(name)
    return value.decode("latin-1").strip(" \0") if isinstance(value, bytes) else ""


class _Bounded:
    """A file that refuses a read past its end, which SciPy would take for data."""

    closed = True  # so that SciPy leaves closing to the owner

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.file, self.name, self.size = file, name, file.seek(0, io.SEEK_END)
        self.seek, self.tell = file.seek, file.tell
        file.seek(0)

    def read(self, count: int) -> bytes:
        if count < 0:
            raise ValueError("a negative size")
        if count and (end := self.tell() + int(count)) > self.size:
            raise FormatError(
                f"{self.name} is truncated: it has {self.size:,} bytes, but its header needs at "
                f"least {end:,}. Copy it again."
            )
        return self.file.read(count)


# The next two functions hold all use of SciPy's private parts. Its public way makes each netCDF
# attribute a Python one, where a name such as "data" or "mode" collides with SciPy's own.
_TABLE = "_attributes"


def _attributes(owner: Any) -> dict[str, Any]:
    """Of a file or a variable."""
    if isinstance(table := vars(owner).get(_TABLE), dict):
        return dict(table)
    with netcdf_file(io.BytesIO(), "w") as blank:
        empty = blank if isinstance(owner, netcdf_file) else blank.createVariable("v", "i", ())
        own = set(vars(empty))
        blank.variables.clear()
    return {name: value for name, value in vars(owner).items() if name not in own}


def _describe(owner: Any, attributes: dict[str, Any]) -> None:
    if isinstance(table := vars(owner).get(_TABLE), dict):
        table.update(attributes)
    else:
        for name, value in attributes.items():
            setattr(owner, name, value)
    if vars(owner).get("_shape") == ():  # SciPy sorts by it, and puts a scalar among the records
        vars(owner)["_shape"] = (1,)


def load(file: IO[bytes], name: str) -> Contents:
    if (start := file.read(4)) in _NEWER:
        raise FormatError(
            f"{name} is in a newer netCDF format than ANDI's netCDF-3. "
            "Convert it with: nccopy -k classic IN OUT"
        )
    if start not in (_CLASSIC, _OFFSETS_64):
        cause = "does not start as a netCDF file does" if start else "is empty"
        raise FormatError(f"{name} {cause}. Export the run as ANDI (AIA) netCDF.")
    try:
        opened = netcdf_file(_Bounded(file, name), mmap=False)
        variables = {
            key: Variable(found.dimensions, found.data, _attributes(found))
            for key, found in opened.variables.items()
        }
        records = [len(v.data) for v in opened.variables.values() if v.isrec]
        sizes = {key: int(n or max(records, default=0)) for key, n in opened.dimensions.items()}
        if min(sizes.values(), default=0) < 0:
            raise ValueError("a negative dimension")
    except FormatError:
        raise
    except (ValueError, TypeError, LookupError, OverflowError, OSError, SyntaxError) as error:
        raise FormatError(f"{name} has a damaged netCDF header ({error}). {AGAIN}") from None
    return Contents(sizes, _attributes(opened), variables)


def dump(contents: Contents, file: IO[bytes]) -> None:
    """Closes the file. Dimensions are fixed, since SciPy writes records one value at a time."""
    size = sum(variable.data.nbytes for variable in contents.variables.values())
    with netcdf_file(file, "w", version=1 if size < 2**30 else 2) as out:
        # Only the unlimited dimension can be empty, and SciPy wants that one first.
        for name, length in sorted(contents.dimensions.items(), key=lambda item: item[1] > 0):
            out.createDimension(name, length or None)
        _describe(out, contents.attributes)
        for name, variable in contents.variables.items():
            data = np.asarray(variable.data)
            made = out.createVariable(name, data.dtype, variable.dimensions)
            made.data[...] = data
            _describe(made, variable.attributes)
