"""From a data file to values on the problem's grid, or to a table in time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdse_xp.config import schema
from tdse_xp.config.arrays import read_numbers
from tdse_xp.config.columns import refuse_unplaced_unit, select_columns, unit_factors
from tdse_xp.config.formula import AXIS_NAMES
from tdse_xp.config.tables import Table
from tdse_xp.errors import ProblemError
from tdse_xp.physics.domain import Domain

Array = NDArray[Any]
MIN_ROWS = 4
_MAX_COLUMNS = 20  # A wider table is more likely a matrix of the wrong size.
_SPLINE_DEGREE = 5
# Coordinates saved with few digits miss the grid by a little; this much of a spacing is forgiven.
_SLACK = 1e-3


def time_table(data: schema.Data, folder: Path, kind: str) -> tuple[Array, Array]:
    """The times and the values of a field, in atomic units."""
    table = _as_columns(_read(data, folder, min_columns=2))
    (times,), values = select_columns(table, "t", kind, columns=data.columns, units=data.units)
    if np.imag(values).any():
        raise ProblemError("a field must be real. For a second component, add a [[field]].")
    _require_enough(len(times), "times")
    _require_increasing(table, times, "times must increase")
    return times, values.real


def grid_values(
    data: schema.Data, folder: Path, domain: Domain, kind: str | None, outside: float | None
) -> Array:
    """The values on the grid: as they are in the file, or interpolated if it has coordinates."""
    tables = _read(data, folder, min_columns=1)
    values, names = tables[-1].values, AXIS_NAMES[: domain.ndim]
    if len(tables) == 1 and data.columns is None and np.squeeze(values).shape == domain.shape:
        if domain.ndim == 1 and values.shape[1:] == (1,):
            return select_columns(tables[0], (), kind, columns=None, units=data.units)[1]
        if kind and not data.units:
            refuse_unplaced_unit(tables[0].caption, kind)
        factor = unit_factors(data.units, (), kind)[0] if data.units else 1.0
        return np.asarray(factor * np.squeeze(values))
    if len(tables) == domain.ndim + 1 > 2 and values.ndim == domain.ndim:
        tables = _one_row_a_point(tables)
    if len(tables) == 1 and not _may_have_coordinates(values, domain):
        raise ProblemError(
            f"it holds {_dimensions(values.shape)} values, but the grid has "
            f"{_dimensions(domain.shape)} points. Give one value for each, or columns of "
            f"{', '.join(names)} and the values."
        )
    table = _as_columns(tables)
    positions, values = select_columns(table, names, kind, columns=data.columns, units=data.units)
    axes, values = _rectangular(table, positions, values)
    return _interpolated(axes, values, domain, outside)


@dataclass(frozen=True, eq=False)
class GridFunction:
    """Values on the grid as a function of the coordinates, so that they can join a sum."""

    domain: Domain
    values: Array

    def __call__(self, *coordinates: Array) -> Array:
        if all(map(np.array_equal, coordinates, self.domain.coordinates)):
            return self.values
        # Only `truncated` asks for other points, to choose the constant that it blends to.
        from scipy.interpolate import interpn

        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        points = np.clip(points, *np.transpose([axis[[0, -1]] for axis in self.domain.axes]))
        return np.asarray(interpn(self.domain.axes, self.values, points))


def _read(data: schema.Data, folder: Path, *, min_columns: int) -> list[Table]:
    name = data.file or ""
    if not name.isprintable():
        raise ProblemError("a backslash in double quotes is an escape. Write paths with /.")
    name = name.replace("\\", "/")
    path = Path(name).expanduser() if name.startswith("~/") else folder / name
    datasets: Sequence[str | None] = data.dataset or [None]
    return [
        read_numbers(path, dataset=dataset, decimal=data.decimal, min_columns=min_columns)
        for dataset in datasets
    ]


def _dimensions(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape)) or "1"


def _may_have_coordinates(values: Array, domain: Domain) -> bool:
    if values.ndim != 2 or min(values.shape) == 1 < max(values.shape) - 2:
        return False
    rows, columns = map(int, values.shape)
    return domain.ndim < columns <= _MAX_COLUMNS or domain.ndim < rows < MIN_ROWS


def _as_columns(tables: Sequence[Table]) -> Table:
    """One table with a column for each quantity, from datasets or from rows if need be."""
    shapes = [table.values.shape for table in tables]
    if len(tables) > 1:
        if len({math.prod(shape) for shape in shapes}) > 1:
            sizes = ", ".join(map(_dimensions, shapes))
            raise ProblemError(f"the datasets must be equally long, but have sizes {sizes}.")
        stacked = np.column_stack([table.values.ravel() for table in tables])
        return Table(stacked, caption=" ".join(table.caption for table in tables))
    if len(shapes[0]) != 2:
        raise ProblemError(
            f"it holds {_dimensions(shapes[0])} values, not a table of columns. For separate "
            'arrays, name them all, as in dataset = ["t", "A"].'
        )
    rows, columns = shapes[0]
    lies_on_its_side = 1 < rows < MIN_ROWS < columns and not tables[0].headers
    return Table(tables[0].values.T, caption=tables[0].caption) if lies_on_its_side else tables[0]


def _one_row_a_point(tables: Sequence[Table]) -> list[Table]:
    """Datasets of axes and an array over them, with each axis repeated to the array's shape."""
    *axes, values = (table.values for table in tables)
    if all(axis.shape == values.shape for axis in axes):
        return list(tables)
    sizes = [axis.size for axis in axes]
    if tuple(sizes) != values.shape:
        raise ProblemError(
            f"the values have shape {_dimensions(values.shape)}, but the axes give "
            f"{_dimensions(sizes)}. Arrays are indexed [x, y, z]."
        )
    repeated = [*np.meshgrid(*axes, indexing="ij"), values]
    return [replace(table, values=array) for table, array in zip(tables, repeated, strict=True)]


def _require_enough(count: int, what: str) -> None:
    if count < MIN_ROWS:
        raise ProblemError(f"it is too short: interpolation needs {MIN_ROWS} {what}, not {count}.")


def _require_increasing(table: Table, column: Array, rule: str) -> None:
    for row in np.flatnonzero(np.diff(column) <= 0)[:1]:
        fault = "repeats" if column[row] == column[row + 1] else "is out of order after"
        raise ProblemError(f"{table.place(row + 1)} {fault} {table.place(row)}: {rule}.")


def _rectangular(
    table: Table, positions: Sequence[Array], values: Array
) -> tuple[list[Array], Array]:
    """The distinct positions on each axis, and the values as an array over them."""
    axes, indices = zip(*(np.unique(x, return_inverse=True) for x in positions), strict=True)
    if len(positions) == 1:
        x = positions[0]
        _require_increasing(table, x if x[-1] >= x[0] else -x, "x must rise or fall throughout")
    for name, axis in zip(AXIS_NAMES, axes, strict=False):
        _require_enough(len(axis), f"values of {name}")
    shape = tuple(map(len, axes))
    if math.prod(shape) > len(values):
        raise ProblemError(
            f"its {len(values)} rows do not fill a rectangular grid: the distinct coordinates "
            f"make {_dimensions(shape)} points."
        )
    places = np.asarray(np.ravel_multi_index(indices, shape))
    order = np.argsort(places, kind="stable")
    for twin in np.flatnonzero(np.diff(places[order]) == 0)[:1]:
        raise ProblemError(f"{table.place(order[twin + 1])} repeats {table.place(order[twin])}.")
    return list(axes), values[order].reshape(shape)


def _interpolated(
    axes: Sequence[Array], values: Array, domain: Domain, outside: float | None
) -> Array:
    from scipy.interpolate import make_interp_spline

    for axis, (given, wanted) in enumerate(zip(axes, domain.axes, strict=True)):
        slack = _SLACK * domain.spacing[axis]
        if given.shape == wanted.shape and np.abs(given - wanted).max() <= slack:
            continue
        uncovered = (wanted < given[0] - slack) | (wanted > given[-1] + slack)
        if uncovered.all() or (uncovered.any() and outside is None):
            raise ProblemError(
                f"it covers {AXIS_NAMES[axis]} = {given[0]:g} to {given[-1]:g}, but the grid runs "
                f"from {wanted[0]:g} to {wanted[-1]:g} (atomic units). Check its units, or give "
                "the value beyond it, as in outside = 0."
            )
        degree = _SPLINE_DEGREE if len(given) > _SPLINE_DEGREE else 3
        values = make_interp_spline(given, values, k=degree, axis=axis)(wanted)
        np.moveaxis(values, axis, 0)[uncovered] = outside or 0.0
    return values
