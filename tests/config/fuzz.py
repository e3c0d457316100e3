"""Seeded fuzz of the formula and table parsers: `python tests/config/fuzz.py formula SEED COUNT`.

Any exception but ProblemError, any warning and any message of more than a few lines is a failure.
The process caps its own processor time and memory, where the system allows it.
"""

import random
import sys
import warnings

import numpy as np
import scipy.special  # noqa: F401  (loaded before memory is capped)

from tdse_xp.config.formula import Formula
from tdse_xp.config.operations import FUNCTIONS
from tdse_xp.config.tables import parse_table
from tdse_xp.errors import ProblemError

EXTRA_MEMORY = 300 * 2**20
ATOMS = ["x", "y", "t", "r", "pi", "i", "0", "9", "2.5", "1e308", "1e-320", "3j", "(-1)"]
SIGNS = ["+", "-", "*", "/", "^", "**", "%", "<", ">=", "==", " and ", "|"]
FORMULA_NOISE = [
    *"()[]{},.:;=_'\"\\#@~\n\0é²π\ud800",
    *[
        "9**9**9",
        " lambda ",
        " not ",
        " if ",
        " in ",
        " is ",
        "None",
        "...",
        "()",
        "//",
        "<<",
        "0x",
    ],
    *["__import__", " for ", " await ", " yield ", "1_0", "exp(", "-", "x<", "9"],
]
TABLE_NOISE = [
    *(bytes([byte]) for byte in b",;\t |\r\n\"'#%!.-+eDij()[]/0\0\x1a\xff\xa0"),
    *[b"\xef\xbb\xbf", b"\xff\xfe", b"nan", b"1e999", b"#N/A", b"1,234", b"1 ", b"1.", b"\r\n"],
    *["−".encode(), "٣".encode(), "İnf".encode(), b"\n#", b" #"],
]


def expression(rng, depth):
    choice = rng.random()
    if depth == 0 or choice < 0.15:
        return rng.choice(ATOMS)
    if choice < 0.6:
        return f"({expression(rng, depth - 1)}{rng.choice(SIGNS)}{expression(rng, depth - 1)})"
    name = rng.choice(list(FUNCTIONS))
    return f"{name}({', '.join(expression(rng, depth - 1) for _ in range(FUNCTIONS[name].arity))})"


def damaged(rng, text, noise, long_run):
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        start = rng.randrange(len(text) + 1)
        repeats = long_run if rng.random() < 0.02 else rng.choice([0, 1, 1, 1, 3])
        text = text[:start] + rng.choice(noise) * repeats + text[start + rng.choice([0, 0, 1, 4]) :]
    return text


def try_formula(rng):
    text = damaged(rng, expression(rng, rng.randrange(5)), FORMULA_NOISE, rng.choice([150, 900]))
    formula = Formula(text, "txy")
    value = formula(0.0, np.linspace(-1, 1, 3)[:, None], np.array([[0.0, 800.0]]))
    assert value.shape == (3, 2), text
    assert value.dtype == (complex if formula.is_complex else float), text


def try_table(rng):
    separator, mark = rng.choice([",.", ";,", ";.", "\t.", "\t,", " .", " ,"])
    values = np.array([rng.gauss(0, 1e3) for _ in range(12)]).reshape(rng.choice([3, 6, 12]), -1)
    rows = [separator.join(repr(float(v)).replace(".", mark) for v in row) for row in values]
    header = rng.choice([[], ["A title", separator.join("xyzV"[: values.shape[1]])]])
    clean = "\n".join(header + rows).encode(rng.choice(["utf-8", "utf-8", "utf-8", "utf-16"]))
    data = damaged(rng, clean, TABLE_NOISE, 20_000)
    table = parse_table(data)
    assert table.values.ndim == 2, data
    assert len(table.lines) == len(table.values) > 0, data
    assert data != clean or np.array_equal(table.values, values), data


def cap_resources(seconds):
    if sys.platform == "linux":
        import resource

        import psutil

        memory = psutil.Process().memory_info().vms + EXTRA_MEMORY
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))


def main(parser, seed, count):
    attempt = {"formula": try_formula, "table": try_table}[parser]
    cap_resources(seconds=30 + count // 100)
    warnings.simplefilter("error")
    refused = 0
    for case in range(count):
        try:
            attempt(random.Random(f"{seed}/{case}"))
        except ProblemError as error:
            refused += 1
            assert len(str(error)) < 600, str(error)  # noqa: PT017
            assert "\n" not in str(error), str(error)  # noqa: PT017
    print(count - refused, refused)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
