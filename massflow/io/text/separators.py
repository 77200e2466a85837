"""Which character separates the cells of a text, and how a line is split at it."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence

from .cells import is_number, to_number

IsHeader = Callable[[Sequence[str]], bool]

_SEPARATORS = "\t;|, "  # a space stands for any run of blanks
_ONE_COLUMN = "\t"  # which leaves decimal commas and blanks in their cells
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
# A separator, a comma at the end, one number after another, or the row number that R quotes.
_SEVERAL_CELLS = re.compile(r'[\t;|]|,$|\d[.,]\d+ +\d|^"\d+"[ ,]')


def split(line: str, separator: str) -> list[str]:
    """The cells, without quotes and surrounding blanks."""
    if separator == " ":
        return [(quoted or bare).strip() for quoted, bare in _WORD.findall(line)]
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            return [cell.strip() for cell in cells]
        except csv.Error:
            pass
    return [cell.strip() for cell in line.split(separator)]


def guess_separator(
    sample: Sequence[str],
    decimal: str | None,
    is_header: IsHeader | None = None,
    top: Sequence[str] = (),
) -> str:
    """From a ``sample`` of the lines, and from those at the ``top`` that may be the header.

    Names hold blanks, commas and digits, so a header that the caller can recognise is better
    evidence than the rows. Without one, the separator is that which splits rows into numbers.
    """
    if is_header is None:
        return _by_numbers(sample, decimal)

    def of_header(separators: str) -> str | None:
        tried = ((each, split(line, each)) for line in top for each in separators)
        return next((each for each, cells in tried if len(cells) > 1 and is_header(cells)), None)

    if separator := of_header(_SEPARATORS.strip(" ")):  # any title has blanks, so they come last
        return separator
    headed = any(is_header([line]) for line in top)
    numbers = all(" " not in line and is_number(to_number(line, ",")) for line in sample)
    if (headed or numbers) and not any(_SEVERAL_CELLS.search(line.strip()) for line in sample):
        return _ONE_COLUMN
    return of_header(" ") or _by_numbers(sample, decimal)


def _values(line: str, separator: str, decimal: str | None) -> list[float | None]:
    """The values of a line's filled cells, read with either decimal mark unless one is stated."""
    cells, values = split(line, separator)[:64], []
    for cell in filter(None, cells):
        # Beside commas, "1,5 200,5" is two numbers and not 1, 5200 and 5.
        spaced = separator == "," and " " in cell and '"' not in line
        found = [to_number(cell, mark) for mark in decimal or ".,"]
        values.append(None if spaced else next((v for v in found if v is not None), None))
    return values


def _by_numbers(lines: Sequence[str], decimal: str | None) -> str:
    """The separator that splits most lines into numbers. Lines without words count most."""
    votes, pure = Counter[str](), Counter[str]()
    for line in lines:
        if decimal == "," and is_number(to_number(line, ",")) and " " not in line:
            pure[";"] += 1
            continue
        values = {s: _values(line, s, decimal) for s in _SEPARATORS}
        numeric = [s for s, found in values.items() if found[1:] and any(map(is_number, found))]
        clean = [s for s in numeric if None not in values[s]]
        if numeric:
            (pure if clean else votes)[(clean or numeric)[0]] += 1
        elif alone := [s for s in ";,|\t" if list(map(is_number, values[s])) == [True]]:
            votes[alone[0]] += 1
    return max(_SEPARATORS, key=lambda s: (pure[s] > 2, 5 * pure[s] + votes[s]))
