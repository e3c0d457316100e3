"""Which columns of a table are the coordinates and the values, and in which units."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdse_xp.config.spelling import quoted, suggestion
from tdse_xp.config.tables import Table
from tdse_xp.errors import ProblemError
from tdse_xp.physics.units import to_atomic

_KIND_OF = {"t": "time", "x": "length", "y": "length", "z": "length"}
_SYNONYMS = {"time": "t", "times": "t", "position": "x"}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_ARGUMENTS = re.compile(r"[xyzrt0](?:\s*[,=]\s*[xyzrt0])*")
_ATOMIC = re.compile(r"a\.? ?u\.?|at\.? ?u\.?|atomic(?: units?)?", re.IGNORECASE)


def select_columns(
    table: Table,
    coordinates: Sequence[str],
    kind: str | None,
    *,
    columns: Sequence[Any] | None,
    units: Sequence[str] | None,
) -> tuple[list[NDArray[Any]], NDArray[Any]]:
    """The columns of the `coordinates` and the values, in atomic units.

    `kind` is the kind of quantity that the values are, or None for a wavefunction. `columns` and
    `units` are the keys of the problem file; without them, the header decides.
    """
    count = len(coordinates)
    if columns is None:
        chosen = _default_columns(table, coordinates, is_state=kind is None)
    else:
        chosen = [_find_column(table, column) for column in columns]
    if len(chosen) not in (count + 1, count + 2) or len(set(chosen)) < len(chosen):
        raise ProblemError(
            f"columns must list {_layout(coordinates)}, each once, and perhaps an imaginary part."
        )
    _require_finite(table, chosen)
    data = [table.values[:, column] for column in chosen]
    if any(np.imag(axis).any() for axis in data[:count]):
        raise ProblemError(f"{', '.join(coordinates)} must be real, but has complex numbers.")
    kinds = [*(_KIND_OF[name] for name in coordinates), kind]
    if units is None:
        kinds += [kind] * (len(chosen) - len(kinds))
        factors = [_header_factor(table, *pair) for pair in zip(chosen, kinds, strict=True)]
    else:
        factors = unit_factors(units, coordinates, kind)
    values = data[count] * factors[count]
    if len(chosen) > count + 1:
        values = values + 1j * factors[-1] * data[-1]
    return [data[axis].real * factors[axis] for axis in range(count)], values


def unit_factors(units: Sequence[str], coordinates: Sequence[str], kind: str | None) -> list[float]:
    """Each of `units` in atomic units: those of the coordinates, then that of the values."""
    kinds = [*(_KIND_OF[name] for name in coordinates), *([kind] if kind else [])]
    if len(units) != len(kinds):
        wanted = ", ".join(kind.replace("_", " ") for kind in kinds) or "none"
        raise ProblemError(f"units has {len(units)} entries, but needs {len(kinds)}: {wanted}.")
    factors = [to_atomic(f"1 {u}", kind, "units") for u, kind in zip(units, kinds, strict=True)]
    return factors if kind else [*factors, 1.0]


def _layout(coordinates: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(coordinates), "the values"]))


def _default_columns(table: Table, coordinates: Sequence[str], *, is_state: bool) -> list[int]:
    width, count = table.values.shape[1], len(coordinates)
    if width <= count:
        raise ProblemError(f"it has {width} of the {count + 1} columns for {_layout(coordinates)}.")
    order = _coordinates_first(table, coordinates)
    if width == count + 1:
        return order
    if width == count + 2 and "t" not in coordinates:
        names = [" ".join(header[column] for header in table.headers) for column in order[count:]]
        imaginary = [bool(re.search(r"(?<![a-z])im", name, re.IGNORECASE)) for name in names]
        if imaginary == [True, False]:
            return [*order[:count], order[-1], order[-2]]
        if imaginary == [False, True] or (is_state and not table.headers):
            return order
    raise ProblemError(
        f"{table.place(0)} has {width} columns, and it is not clear which are "
        f"{_layout(coordinates)}. List them, as in columns = {list(range(1, count + 2))}."
    )


def _coordinates_first(table: Table, coordinates: Sequence[str]) -> list[int]:
    """All columns in their order, but with the coordinates first if a header names them."""
    order = list(range(table.values.shape[1]))
    for header in table.headers:
        words = [re.split(r"[\s(\[/_]", name.lower())[0] for name in header]
        names = [_SYNONYMS.get(word, word) for word in words]
        if all(names.count(coordinate) == 1 for coordinate in coordinates):
            first = [names.index(coordinate) for coordinate in coordinates]
            return first + [column for column in order if column not in first]
    return order


def _find_column(table: Table, column: Any) -> int:
    width = table.values.shape[1]
    if type(column) is int and 1 <= column <= width:
        return column - 1
    if not isinstance(column, str) or not table.headers:
        raise ProblemError(f"columns holds {column!r:.60}, but they are numbered 1 to {width}.")
    for header in reversed(table.headers):
        for names in (header, [_BRACKETED.sub("", name).strip() for name in header]):
            matches = [i for i, name in enumerate(names) if name.lower() == column.lower()]
            exact = [i for i in matches if names[i] == column]
            if len(exact or matches) == 1:
                return (exact or matches)[0]
    choices = [name for header in table.headers for name in header]
    raise ProblemError(
        f"no single column is headed {quoted(column)}. {suggestion(column, choices)}"
    )


def _require_finite(table: Table, chosen: Sequence[int]) -> None:
    values = table.values[:, chosen]
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise ProblemError(f"{table.place(row)}: {values[row, column]} is not a finite number.")


def _header_factor(table: Table, column: int, kind: str | None) -> float:
    """The unit that a header gives, as "t (fs)", "t/fs", "t_fs" or "fs", in atomic units."""
    if kind is None:
        return 1.0
    if not table.headers:
        refuse_unplaced_unit(table.caption, kind)
        return 1.0
    name = table.headers[-1][column]
    bracketed = _BRACKETED.search(name)
    if bracketed and not _ARGUMENTS.fullmatch(bracketed[1].strip().lower()):
        return _stated_factor(name, bracketed[1].strip(), kind)
    # Pint has a meaning for most single letters, such as a and y for a year.
    endings = [name[gap.end() :] for gap in re.finditer(r"[\s/_]+", name[:80])]
    units = [name] * (len(name) > 1) + [end for end in endings if len(end) > 1 or end in ("s", "m")]
    return next(filter(None, (_factor(unit, kind) for unit in units)), 1.0)


def _factor(unit: str, kind: str) -> float | None:
    if _ATOMIC.fullmatch(unit):
        return 1.0
    with suppress(ProblemError):
        return to_atomic(f"1 {unit}", kind, "unit") if unit[:1].isalpha() else None
    return None


def refuse_unplaced_unit(caption: str, kind: str) -> None:
    """Refuse to take values as atomic units when their caption names another unit."""
    for unit in re.findall(r"[(\[]([^()\[\]]{2,20}|[sm])[)\]]", caption[:1000]):
        if _factor(unit, kind) not in (None, 1.0):
            raise ProblemError(
                f"{quoted(caption)} names the unit {unit}, but not in the header of a column. "
                'State the units with the key units ("au" for atomic units).'
            )


def _stated_factor(name: str, unit: str, kind: str) -> float:
    factor = _factor(unit, kind)
    if factor is None:
        raise ProblemError(
            f"the header {quoted(name)} does not give a unit of {kind.replace('_', ' ')}. Choose "
            'other columns, or state the units with the key units ("au" for atomic units).'
        )
    return factor
