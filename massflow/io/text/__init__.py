"""CSV, TSV and TXT: spectra as columns, as rows or in long form, and the tables beneath them."""

from .cells import as_line, as_text
from .reader import read, read_stream
from .rows import read_table
from .writer import write

__all__ = ["as_line", "as_text", "read", "read_stream", "read_table", "write"]
