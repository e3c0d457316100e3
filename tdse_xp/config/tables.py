"""Text tables of numbers, read as people save them.

Titles, a header and a footer may surround the rows. Whatever could be a damaged row, or could be
read in two ways, is refused with its line number: no row is dropped and nothing is guessed.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdse_xp.config import cells
from tdse_xp.config.headers import find_headers
from tdse_xp.config.spelling import quoted
from tdse_xp.config.text import decode
from tdse_xp.errors import ProblemError

_SAMPLED_LINES = 100
# Typographic minus signs, and the full-width digits and signs of East Asian keyboards.
_PLAIN_FORMS = dict.fromkeys(map(ord, "−–‐‑"), ord("-")) | {n + 0xFEE0: n for n in range(33, 127)}
_AS_COMMENT = "Correct it, or start the line with # if it is not data."


@dataclass(frozen=True)
class Table:
    """`values[row, column]`, with the line of each row and the headers of each column.

    `headers` holds the lines above the data that have a cell for each column, top one first.
    `caption` is the last line above the data, whether it fits or not, or a dataset's unit.
    """

    values: NDArray[Any]
    lines: tuple[int, ...] = ()
    headers: tuple[tuple[str, ...], ...] = ()
    caption: str = ""

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"


class _Line(NamedTuple):
    number: int
    text: str


class _Row:
    """A line split into the `cells` that are not empty, at positions `layout`, and last `notes`."""

    __slots__ = ("cells", "layout", "line", "notes")

    def __init__(self, line: _Line, separator: str) -> None:
        split = cells.split_cells(line.text, separator)
        self.line = line
        filled = [position for position, cell in enumerate(split) if cell]
        count = len(filled)
        # Between blanks a last word may be the unit of the number before it, so it is no note.
        while separator != cells.BLANKS and count > 1 and cells.is_note(split[filled[count - 1]]):
            count -= 1
        self.layout = tuple(filled[:count])
        self.cells = [split[position] for position in self.layout]
        self.notes = [split[position] for position in filled[count:]]

    @property
    def is_numeric(self) -> bool:
        return bool(self.cells) and all(map(cells.is_number, self.cells))


def parse_table(data: bytes, *, decimal: str | None = None, min_columns: int = 1) -> Table:
    """The table in the bytes of a text file. `decimal` is "." or ",", or None to find out."""
    lines, comments = _lines_and_comments(decode(data))
    separator, layout = _find_separator(lines, decimal, min_columns)
    rows = [_Row(line, separator) for line in lines]
    first, stop = _find_data(rows, layout)
    values = _convert(rows[first:stop], separator, decimal)
    above = [row.line for row in rows[:first]]
    above += [line for line in comments if line.number < rows[first].line.number]
    table = Table(values, tuple(row.line.number for row in rows[first:stop]))
    return _with_headers(table, [line.text for line in sorted(above)], separator, layout)


def _lines_and_comments(text: str) -> tuple[list[_Line], list[_Line]]:
    lines, comments = [], []
    for number, whole in enumerate(text.translate(_PLAIN_FORMS).split("\n"), start=1):
        line, comment = cells.split_comment(whole)
        if re.search(r"""[^\s,;|"'=_-]""", line):
            lines.append(_Line(number, line))
        elif comment:
            comments.append(_Line(number, comment))
    return lines, comments


def _find_separator(
    lines: Sequence[_Line], decimal: str | None, min_columns: int
) -> tuple[str, tuple[int, ...]]:
    """The separator that makes the most lines into like rows of numbers, and their layout."""
    candidates = [line for line in lines if re.search(r"\d", line.text)]
    sample = candidates[:: 1 + len(candidates) // _SAMPLED_LINES]
    fits = {}
    for separator in cells.SEPARATORS:
        split = (line for line in reversed(sample) if separator in line.text + cells.BLANKS)
        rows = (_Row(line, separator) for line in split)
        layouts = Counter(row.layout for row in rows if row.is_numeric)
        if layouts:
            fits[separator] = max(layouts.items(), key=lambda fit: (fit[1], len(fit[0])))
    if not fits:
        raise _no_numbers(candidates)
    best = max(fits, key=lambda separator: fits[separator][1])
    one_column = best == cells.BLANKS and len(fits[best][0]) == 1
    comma_fits_too = one_column and "," in fits and fits[","][1] == fits[best][1]
    if comma_fits_too and _comma_separates(lines, sample[-1], decimal, min_columns):
        best = ","
    return best, fits[best][0]


def _no_numbers(candidates: Sequence[_Line]) -> ProblemError:
    if not candidates:
        return ProblemError("it holds no numbers.")
    line = candidates[len(candidates) // 2]
    return ProblemError(
        f"line {line.number}: {quoted(line.text)} is not a row of numbers, nor is any other line. "
        "Keep only numbers in the rows, with commas, semicolons, tabs or spaces between them."
    )


def _comma_separates(
    lines: Sequence[_Line], example: _Line, decimal: str | None, min_columns: int
) -> bool:
    """Whether rows such as "1,5" are two numbers rather than one."""
    if decimal is not None or min_columns > 1:
        return decimal != ","
    if any(re.search(r",.*\.", line.text) and _Row(line, ",").is_numeric for line in lines):
        return True
    header = [line for line in lines[:_SAMPLED_LINES] if not _Row(line, ",").is_numeric][-1:]
    if header and re.fullmatch(r"\W*x\b[^,]*,[^,]+", header[0].text, re.IGNORECASE):
        return True
    raise ProblemError(
        f"line {example.number}: {quoted(example.text)} could be one number or two. "
        'Set decimal = "," for one, or decimal = "." for two.'
    )


def _find_data(rows: Sequence[_Row], layout: tuple[int, ...]) -> tuple[int, int]:
    """The range of the data rows, once sure that no damaged row lies in it or next to it."""

    def is_data(index: int) -> bool:
        return rows[index].layout == layout and rows[index].is_numeric

    first = next(filter(is_data, range(len(rows))))
    stop = 1 + next(filter(is_data, reversed(range(len(rows)))))
    neighbours = [*rows[max(first - 1, 0) : first], *rows[stop:]]
    damaged = [row for row in neighbours if _resembles_data(row, len(layout))]
    damaged += [row for row in rows[first:stop] if row.layout != layout]
    if damaged:
        raise _damaged(min(damaged, key=lambda row: row.line), rows[first])
    return first, stop


def _resembles_data(row: _Row, width: int) -> bool:
    # A row with another separator than the rest is still a row.
    pieces = re.findall(r"[^\s,;|]+", " ".join(row.cells))
    if pieces and all(map(cells.starts_like_number, pieces)):
        return not re.search(r"\d([-/.])\d\d?\1\d", row.line.text)  # A date is a title.
    every = [*row.cells, *row.notes]
    numbers = sum(cells.is_number(cell) or cells.marks_a_gap(cell) for cell in every)
    return numbers >= width or (numbers > 0 and len(every) == width)


def _damaged(row: _Row, model: _Row) -> ProblemError:
    every = [*row.cells, *row.notes][: max(len(row.cells), len(model.cells))]
    wrong = [cell for cell in every if not cells.is_number(cell)]
    if wrong:
        fault = f"{quoted(wrong[0])} is not a number"
    elif len(row.cells) == len(model.cells):
        fault = f"its numbers are in other columns than those of line {model.line.number}"
    else:
        fault = (
            f"{quoted(row.line.text)} has {len(row.cells)} number{'s' * (len(row.cells) != 1)}, "
            f"but line {model.line.number} has {len(model.cells)}"
        )
    return ProblemError(f"line {row.line.number}: {fault}. {_AS_COMMENT}")


def _convert(rows: Sequence[_Row], separator: str, decimal: str | None) -> NDArray[Any]:
    """The numbers in `rows`, under the one decimal mark that fits them all."""
    has_commas = any("," in cell for row in rows for cell in row.cells)
    # Where semicolons separate, 1.234 may be a thousand and more.
    marks = decimal or (".," if has_commas or separator == ";" else ".")
    readings = [_read_until_failure(rows, mark) for mark in marks]
    complete = [reading for reading in readings if len(reading) == len(rows)]
    if not complete:
        reached, mark = max(zip(map(len, readings), marks, strict=True))
        raise _unreadable(rows[reached], mark)
    values, other = np.array(complete[0]), np.array(complete[-1])
    differences = np.argwhere((values != other) & ~np.isnan(values))
    if len(differences):
        row, column = differences[0]
        raise ProblemError(
            f"line {rows[row].line.number}: {quoted(rows[row].cells[column])} could be "
            f'{values[row, column]:g} or {other[row, column]:g}. Set decimal = "." for the '
            'first, or decimal = "," for the second.'
        )
    return values


def _read_until_failure(rows: Sequence[_Row], decimal: str) -> list[list[Any]]:
    reading = []
    for row in rows:
        numbers = [cells.number(cell, decimal) for cell in row.cells]
        if None in numbers:
            break
        reading.append(numbers)
    return reading


def _unreadable(row: _Row, decimal: str) -> ProblemError:
    cell = next(cell for cell in row.cells if cells.number(cell, decimal) is None)
    if not cells.is_number(cell):
        return _damaged(row, row)
    return ProblemError(
        f"line {row.line.number}: {quoted(cell)} is not a number where the decimal mark is "
        f"{decimal!r}. Use one mark throughout."
    )


def _with_headers(
    table: Table, above: Sequence[str], separator: str, layout: Sequence[int]
) -> Table:
    """The table with its headers, less the unnamed column in which pandas and R number the rows."""
    caption, first = above[-1] if above else "", table.values[:, 0]
    headers = find_headers(above, separator, layout)
    numbered = first[0] in (0, 1) and np.array_equal(first, first[0] + np.arange(len(first)))
    if numbered and not headers and len(layout) > 1 and re.match(r'(?:"")?[,;\t]|"', caption):
        headers = find_headers(above[-1:], separator, layout[1:])
        table = Table(table.values[:, 1:], table.lines) if headers else table
    return replace(table, headers=headers, caption=caption)
