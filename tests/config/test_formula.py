import math
import pickle

import numpy as np
import pytest
from scipy.special import erf

from tdse_xp.backend import select_backend
from tdse_xp.config.formula import MAX_CHARACTERS, MAX_DEPTH, Formula
from tdse_xp.config.operations import FUNCTIONS
from tdse_xp.errors import ProblemError

X = np.linspace(-0.9, 0.8, 7)[:, None]
Y = np.linspace(0.1, 2, 5)[None, :]
T = 0.3

CASES = {
    "-1400 * exp(-x**2 / 0.02)": -1400 * np.exp(-(X**2) / 0.02),
    "2*x^2 + 1": 2 * X**2 + 1,
    "-x^2": -(X**2),
    "2^-y^2": 2 ** (-(Y**2)),
    "−x² × π": -(X**2) * np.pi,
    "1.5D-1 * r\n + 007": 0.15 * np.sqrt(X**2 + Y**2) + 7,
    "exp(2i*x - i*t) / (1 + 1j*y)": np.exp(2j * X - 1j * T) / (1 + 1j * Y),
    "y^(2*i)": Y ** (2j),
    "where(x > 0, 1, -1j)": np.where(X > 0, 1, -1j),
    "where(t < 1, x, 0)": X,
    "where(-0.5 < x <= 0.5 and not y > 1, y, 2)": np.where((abs(X) <= 0.5) & (Y <= 1), Y, 2),
    "5 * (x > 0 & x < 0.5 | y == 2)": 5.0 * ((X > 0) & (X < 0.5) | (Y == 2)),
    "(x >= 0) - (x != 1)": (X >= 0) - 1.0,
    "where(x > 0, log(x), 0)": np.log(np.where(X > 0, X, 1)),
    "min(x, 0.1) + max(t, y) + mod(x, 0.5) + 3.05 % y": (
        np.minimum(X, 0.1) + np.maximum(T, Y) + X % 0.5 + 3.05 % Y
    ),
    "real(x) + imag(y) + imag(conj(x + i*y)) + abs(3*x + 4i*x)": X - Y + 5 * abs(X),
    "erf(y) * sech(x) * atan2(x, 2) * erf(t)": erf(Y) / np.cosh(X) * np.arctan2(X, 2) * erf(T),
    "depth * cos(t)": 3 * np.cos(T),
    "+e": np.e,
}


@pytest.mark.parametrize("text", CASES)
def test_value_on_each_backend(text, backend):
    formula = pickle.loads(pickle.dumps(Formula(text, "txy", constants={"depth": 3})))
    expected = np.broadcast_to(CASES[text], (7, 5))
    assert formula.is_complex == np.iscomplexobj(expected)
    arrays = select_backend(**backend)
    with arrays.active():
        x, y = arrays.upload(X), arrays.upload(Y)
        result = formula(T, x, y)
        assert (type(result), result.device) == (type(x), x.device)
        on_host = arrays.download(arrays.xp.asarray(result, copy=True))
    np.testing.assert_allclose(on_host, expected, rtol=1e-14, strict=True)


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if hasattr(math, name)])
def test_functions_agree_with_the_standard_library(name):
    arguments = [1.7 if name == "acosh" else 0.7, -0.2][: FUNCTIONS[name].arity]
    formula = Formula(f"{name}({', '.join('xy'[: len(arguments)])})", "xy"[: len(arguments)])
    assert formula(*arguments) == pytest.approx(getattr(math, name)(*arguments), rel=1e-14)


def test_powers_group_from_the_right():
    assert Formula("2^3^2")() == 512


def test_integer_arguments_are_taken_as_real():
    assert Formula("x^-1", "x")(np.array([2, 4])).tolist() == [0.5, 0.25]


def test_formula_knows_its_variables():
    assert Formula("r + 1", "txy").used_variables == {"x", "y"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9", "not a finite number"),
        ("x + 1/0", "'1 / 0' is not a finite number"),
        ("1e999", "too large"),
        ("x" + " " * MAX_CHARACTERS, "4000 characters"),
        ("sin(" * (MAX_DEPTH + 1) + "x" + ")" * (MAX_DEPTH + 1), "100 operations"),
        ("(" * 1000 + "x" + ")" * 1000, "100 operations"),
        ("-" * 3900 + "x", "100 operations"),
        ("x+" * 1900 + "x", "100 operations"),
        ("x<" * 1900 + "x", "100 operations"),
        ("(0<" * 40 + "x" + "<1)" * 40, "100 operations"),
        ("__import__('os').getcwd()", "cannot hold the character"),
        ("x.__class__", "not allowed"),
        ("np.exp(x)", "bare"),
        ("eval(x)", "no function 'eval'"),
        ("x[0]", "character '\\['"),
        ("(x for x in x)", "not allowed"),
        ("True", "not allowed"),
        ("1 if x else 2", "where"),
        ("epx(x)", "Did you mean 'exp'"),
        ("X + 1", "Did you mean 'x'"),
        ("y", "'y' has no meaning here"),
        ("2x", "Write a product with"),
        ("x(1 + x)", "x \\* \\("),
        ("0,5 * x", "decimals with a point"),
        ("|x|", "abs"),
        ("exp(x", "1 '\\(' but 0"),
        ("exp", "is a function"),
        ("where(x, 1)", "takes 3 arguments, not 2"),
        ("x < i", "needs real numbers"),
        ("", "cannot be read"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal_names_the_cause(text, message):
    with pytest.raises(ProblemError, match=message):
        Formula(text, "x")
