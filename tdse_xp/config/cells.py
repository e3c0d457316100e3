"""How one line of a text table splits into cells, and how a cell spells a number."""

import csv
import re

BLANKS = " "
"""The separator that stands for any run of spaces and tabs."""

SEPARATORS = (";", "\t", "|", BLANKS, ",")
"""In order of preference, where several fit a table equally well."""

_MAX_CELL = 120
# A spreadsheet's #N/A or #DIV/0! marks a missing value, and must not hide its row.
_HASH = r"#(?!N/A|NV\b|[A-Z/0]+[!?]|#+\s*(?:[,;\t]\s*[-+.\d]))"
_COMMENT = re.compile(rf"""^["']?(?:{_HASH}|[%!@]|//)|\s(?:{_HASH}|!|//|%\s*[^\W\d])""")
_WORD = re.compile(r""""[^"]*"|'[^']*'(?!\d)|(?:\S|(?<=\d)[\xa0\u202f\u2009](?=\d{3}))+""")
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity)", re.IGNORECASE)
_COMPLEX = re.compile(r"\(?(?:(.*?[\d.]) ?(?=[-+]))?\+?([-+]?) ?([\d.].*?)[ij]\)?")


def _number_pattern(fraction: str, group_marks: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group_marks}'’ \xa0\u202f\u2009]\d{{3}})+|\d+)"
    # Fortran writes D for E, and drops the letter from an exponent of three digits.
    exponent = r"(?:[eEdD]([-+]?\d+)|(?<=[.\d]{4})([-+]\d{3}))?"
    return re.compile(rf"([-+]?)({whole}|(?=\.\d)){fraction}{exponent}", re.ASCII)


_NUMBER = {".": _number_pattern(r"(?:\.(\d*))?", ","), ",": _number_pattern(r"(?:,(\d+))?", ".")}
_PLAIN = re.compile(r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?", re.ASCII)


def split_comment(line: str) -> tuple[str, str]:
    """The part of a line that counts, and its comment."""
    indent = len(line) - len(line.lstrip())
    mark = _COMMENT.search(line[indent:])
    cut = len(line) if mark is None else indent + mark.start()
    return line[:cut], line[cut:].strip().lstrip("\"'#%!@/ ")


def split_cells(line: str, separator: str) -> list[str]:
    """The cells of a line, without their quotes and padding."""
    if separator == BLANKS:
        cells = _WORD.findall(line)
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def number(cell: str, decimal: str) -> float | complex | None:
    """The number that `cell` spells with this decimal mark, if it spells one."""
    if len(cell) > _MAX_CELL:
        return None
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    real = _real(cell, decimal)
    if real is not None or not (parts := _COMPLEX.fullmatch(cell)):
        return real
    real, imaginary = _real(parts[1] or "0", decimal), _real(parts[2] + parts[3], decimal)
    return None if real is None or imaginary is None else complex(real, imaginary)


def _real(cell: str, decimal: str) -> float | None:
    if _NOT_FINITE.fullmatch(cell) and cell.isascii():
        return float(cell)
    parts = _NUMBER[decimal].fullmatch(cell)
    if parts is None or not (parts[2] or parts[3]):
        return None
    whole = re.sub(r"\D", "", parts[2])
    return float(f"{parts[1]}{whole}.{parts[3] or 0}e{parts[4] or parts[5] or 0}")


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_note(cell: str) -> bool:
    """Whether `cell` is a remark: it begins with a letter, and is no misspelt number."""
    return cell[0].isalpha() and not is_number(cell) and not re.match(r".[.,]?\d", cell)


def marks_a_gap(cell: str) -> bool:
    """Whether `cell` is how a spreadsheet or R writes a missing value."""
    return cell.lower() in ("na", "n/a", "null", "none") or cell.startswith("#")


def starts_like_number(cell: str) -> bool:
    return re.match(r"[-+(]?[.,]?\d", cell) is not None
