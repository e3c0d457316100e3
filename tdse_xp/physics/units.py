"""Conversion between laboratory units and Hartree atomic units, by Pint."""

import functools
import math
import re
from typing import Any

from tdse_xp.errors import ProblemError
from tdse_xp.physics.arguments import one_of, real_number, shown

# For each kind of quantity: its atomic unit in Pint's names, and an example for messages.
_KINDS = {
    "time": ("atomic_unit_of_time", "16 fs"),
    "length": ("bohr", "0.5 nm"),
    "energy": ("hartree", "13.6 eV"),
    "frequency": ("radian / atomic_unit_of_time", "1.55 eV"),
    "chirp": ("radian / atomic_unit_of_time**2", "0.01 rad/fs^2"),
    "field": ("atomic_unit_of_electric_field", "2.7 V/angstrom"),
    "intensity": ("atomic_unit_of_intensity", "1e14 W/cm^2"),
    "vector_potential": ("atomic_unit_of_electric_field * atomic_unit_of_time", "1 V*fs/angstrom"),
    "momentum": ("hbar / bohr", "2 hbar/angstrom"),
    "mass": ("electron_mass", "1 u"),
    "charge": ("elementary_charge", "-1 e"),
    "angle": ("radian", "90 deg"),
}
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.S)
# Pint would read "au" as the astronomical unit.
_ATOMIC = ("", "au", "a.u.", "a.u")
_FACTOR = r"(?:1|[^\W\d_][^\W\d]*|°)(?:(?:\^|\*\*)?-?\d(?!\d)|⁻[¹²³])?"
_UNIT = re.compile(rf"/?\s*{_FACTOR}(?:(?:\s*[*/·]\s*|\s+){_FACTOR})*")


def has_units(value: object) -> bool:
    """Whether `value` is a string such as "800 nm" or a Pint quantity."""
    return isinstance(value, str) or (hasattr(value, "units") and hasattr(value, "magnitude"))


def to_atomic(value: Any, kind: str, name: str = "value") -> float:
    """A number (left as it is), a string such as "16 fs" or a Pint quantity, in atomic units.

    `kind` is time, length, energy, frequency, chirp, field, intensity, vector_potential,
    momentum, mass, charge or angle. A frequency is angular, and may be given as a photon energy,
    a wavelength or a wavenumber, or in Hz or rad/s. The unit of intensity is that of a linearly
    polarized wave of unit peak field. `name` is what an error calls the argument.
    """
    atomic_unit, example = _KINDS[one_of(kind.replace(" ", "_"), "kind", _KINDS)]
    if not has_units(value):
        return real_number(value, name)
    try:
        number, unit = _split(value)
        if unit not in _ATOMIC:
            quantity = _registry().Quantity(number, unit)
            if kind == "frequency":
                quantity = _angular_frequency(quantity)
            number = quantity.m_as(atomic_unit)
    except (ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise ProblemError(
            f"{name} must be in units of {kind.replace('_', ' ')}, such as {example!r}, "
            f"not {shown(value)}: {error}"
        ) from error
    return real_number(number, name)


def positive_atomic(value: object, kind: str, name: str) -> float:
    """`to_atomic`, for a quantity that must be above zero."""
    number = to_atomic(value, kind, name)
    if number <= 0:
        raise ProblemError(f"{name} must be positive, not {shown(value)}.")
    return number


def from_atomic(value: Any, kind: str, unit: str) -> Any:
    """A number or array in atomic units, expressed in `unit`: `from_atomic(1, "time", "fs")`."""
    one, two = (to_atomic(f"{count} {unit}", kind, "unit") for count in (1, 2))
    is_wavelength = two < one
    return one / value if is_wavelength else value / one


def _split(value: Any) -> tuple[float, str]:
    """The number and the unit. Pint evaluates expressions, so it is only ever given a unit."""
    if not isinstance(value, str):
        return float(value.magnitude), format(value.units, "D") or "dimensionless"
    match = _NUMBER_AND_UNIT.fullmatch(value)
    if match is None or not (match[2] in _ATOMIC or _UNIT.fullmatch(match[2])):
        raise ValueError("write one number and then its unit.")
    unit = re.sub(r"(?<=[^\W\d])(-?\d)", r"**\1", match[2])  # W/cm2
    return float(match[1]), "1" + unit if unit.startswith("/") else unit


def _angular_frequency(quantity: Any) -> Any:
    units = _registry()
    if quantity.check("[energy]"):
        return quantity / units.hbar
    if quantity.check("[length]"):
        return 2 * math.pi * units.speed_of_light / quantity
    if quantity.check("1 / [length]"):
        return 2 * math.pi * units.speed_of_light * quantity
    if "hertz" in format(quantity.units, "D"):
        return 2 * math.pi * quantity
    if quantity.check("1 / [time]") and "radian" not in format(quantity.to_root_units().units, "D"):
        raise ValueError("that could mean cycles or radians; write Hz or rad/s.")
    return quantity


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
