"""The names of units, and their sizes in eV and Å."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from ase import units

from ictp.config.reading import ReadOptions
from ictp.errors import ICTPError

ENERGIES = {
    "eV": 1.0,
    "meV": 1e-3,
    "Hartree": units.Hartree,
    "Ry": units.Rydberg,
    "kcal/mol": units.kcal / units.mol,
    "kJ/mol": units.kJ / units.mol,
}
LENGTHS = {"Å": 1.0, "Bohr": units.Bohr, "nm": 10.0, "pm": 0.01}
PRESSURES = {
    "GPa": units.GPa,
    "kbar": units.GPa / 10,
    "MPa": units.GPa / 1e3,
    "bar": units.GPa / 1e4,
    "kPa": units.GPa / 1e6,
    "atm": 101325 * units.Pascal,
    "Pa": units.Pascal,
}
_SPELLINGS = {
    **{name.lower(): name for name in (*ENERGIES, *LENGTHS, *PRESSURES)},
    **dict.fromkeys(("a", "aa", "ang", "angs", "angst", "angstrom", "ångström", "ångstrom"), "Å"),
    **dict.fromkeys(("ha", "eh", "hart"), "Hartree"),
    **dict.fromkeys(("ryd", "rydberg"), "Ry"),
    **dict.fromkeys(("kcal", "kilocalorie"), "kcal/mol"),
    **dict.fromkeys(("kj", "kilojoule"), "kJ/mol"),
    **dict.fromkeys(("kb", "kilobar"), "kbar"),
    **dict.fromkeys(("nanometer", "nanometre"), "nm"),
    **{"au": "Bohr", "electronvolt": "eV", "gigapascal": "GPa", "pascal": "Pa"},
}
_ATOMIC = {"energy": "hartree", "length": "bohr", "forces": "ha/bohr", "stress": "ha/bohr3"}
_REWRITES = (
    (r"(?<![a-z])(?:a\.\s*u\.?|atomic(?:[\s_-]*units?)?|at\.\s*u(?:nits?|\.)?)", "au"),
    (r"^au[\s_(]*(?:of[\s_]+)?(?:pressure|stress|force|energy|length)\)?$", "au"),
    (r"^(?:ha|hartree)[\s_(-]+au\)?$", "au"),
    (r"bohr[\s_-]*radi(?:us|i)", "bohr"),
    (r"cubic[\s_-]+(\w+)|([^\W_]+)[\s_-]+cubed", r"\1\2^3"),
    (r"/\s*\(\s*(\w+(?:\^\d)?)\s*\)", r"/\1"),
    (r"^\((.*)\)$", r"\1"),
    (r"(?<![a-z])a_?0", "bohr"),
    (r"e_h", "eh"),
    (r"electron[\s_-]volt", "electronvolt"),
    (r"[\s_-]+per[\s_-]+", "/"),
    (r"/\s*\(\s*mole?[\s*·.]+(\w+(?:\^\d)?)\s*\)", r"/mol/\1"),
    (r"/\s*\(\s*(\w+(?:\^\d)?)[\s*·.]+mole?\s*\)", r"/mol/\1"),
    (r"^(k(?:cal|j|ilo[a-z]+?))(.*?)[\s_*·./-]*mole?(?:\^?-1)?", r"\1\2"),  # these are per mole
)
_FACTOR = re.compile(r"(/?)\s*([^\W\d_]+)\s*(?:\^?[({]?([-+]?\d)[)}]?)?[\s*·_]*")
_CHOICES = {
    "energy": ", ".join(ENERGIES),
    "length": "Angstrom, Bohr, nm, pm",
    "forces": "an energy over a length, such as eV/Angstrom or Hartree/Bohr",
    "stress": f"{', '.join(PRESSURES)}, or an energy over a volume, such as Ry/Bohr^3",
}


@dataclass(frozen=True)
class Unit:
    name: str
    size: float  # in eV and Å


def parse_unit(quantity: str, name: str) -> Unit:
    """The unit of "energy", "length", "forces" or "stress" that goes by this name."""
    factors = _factors(name, quantity)
    table = {"energy": ENERGIES, "length": LENGTHS, "stress": PRESSURES}.get(quantity, {})
    for spelling in table:
        if factors == {spelling: 1}:
            return Unit(spelling, table[spelling])
    if power := {"forces": 1, "stress": 3}.get(quantity):
        for energy, length in product(ENERGIES, LENGTHS):
            if factors == {energy: 1, length: -power}:
                size = ENERGIES[energy] / LENGTHS[length] ** power
                return Unit(f"{energy}/{length}{'^3' if power > 1 else ''}", size)
    raise ICTPError(f"{name!r} is not a unit of {quantity}. Use {_CHOICES[quantity]}.")


def _factors(name: str, quantity: str) -> dict[str, int]:
    """The power of each unit in a name such as kcal/(mol Å), eV/Å/Å/Å or eV Å^-1."""
    text = unicodedata.normalize("NFKC", name[:100]).lower().strip(" []")
    text = text.replace("**", "^").replace("\u2212", "-")
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    if text == "au":
        text = _ATOMIC[quantity]
    if _FACTOR.sub("", text):
        return {}
    powers: Counter[str] = Counter()
    for divided, word, power in _FACTOR.findall(text):
        unit = _SPELLINGS.get(word) or _SPELLINGS.get(word.removesuffix("s"), word)
        exponent = int(power or 1) * (-1 if divided else 1)
        # In a force or a stress, the atomic unit above the line is that of energy.
        powers["Hartree" if word == "au" and exponent > 0 else unit] += exponent
    return dict(powers)


def asked_units(options: ReadOptions) -> dict[str, str]:
    """The units that the user named, by quantity."""
    names = {quantity: getattr(options, f"{quantity}_unit") for quantity in _CHOICES}
    return {quantity: name for quantity, name in names.items() if name is not None}


def complete_units(names: Mapping[str, str]) -> dict[str, Unit]:
    """The unit of every quantity. Those not named follow from the energy and the length."""
    return _complete_units(*(names.get(quantity) for quantity in (*_CHOICES, "virial")))


@lru_cache
def _complete_units(
    energy: str | None,
    length: str | None,
    forces: str | None,
    stress: str | None,
    virial: str | None,
) -> dict[str, Unit]:
    energy_unit, length_unit = (
        parse_unit("energy", energy or "eV"),
        parse_unit("length", length or "Å"),
    )
    ratio = f"{energy_unit.name}/{length_unit.name}"
    return {
        "energy": energy_unit,
        "virial": parse_unit("energy", virial) if virial else energy_unit,
        "length": length_unit,
        "forces": parse_unit("forces", forces or ratio),
        "stress": parse_unit("stress", stress or f"{ratio}^3"),
    }
