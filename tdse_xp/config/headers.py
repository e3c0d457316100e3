"""The names of a table's columns, from the lines above its data."""

import re
from collections.abc import Iterator, Sequence

from tdse_xp.config import cells

_MAX_LENGTH = 10_000
_BRACKETS = r"[(\[][^()\[\]]{0,40}[)\]]"
# A unit in brackets belongs to the name before it.
_NAME = re.compile(rf'"[^"]*"|[^\s,;(\[]+(?: ?{_BRACKETS}){{0,2}}|{_BRACKETS}')


def find_headers(
    above: Sequence[str], separator: str, layout: Sequence[int]
) -> tuple[tuple[str, ...], ...]:
    """Of the last two lines, names and perhaps units, those that have a cell for each column.

    `layout` is the positions of the table's columns among the cells of a line.
    """
    headers = []
    for line in above[-2:]:
        splits = _ways_to_split(line[:_MAX_LENGTH], separator, layout)
        fitting = (names for names in splits if len(names) == len(layout) and all(names))
        headers.append(tuple(next(fitting, ())))
    return tuple(filter(None, headers))


def _ways_to_split(line: str, separator: str, layout: Sequence[int]) -> Iterator[list[str]]:
    if separator != cells.BLANKS and separator in line:
        names = cells.split_cells(line, separator)
        yield [name for name in names if name]
        yield [names[position] for position in layout if position < len(names)]
        return
    yield [name.strip('"') for name in _NAME.findall(line)]
    # Names of several words.
    yield [name.strip() for name in re.split(r"[,;\t]|  ", line) if name.strip()]
    yield [name.strip() for name in re.split(r"(?<=[)\]]) ", line.strip())]
