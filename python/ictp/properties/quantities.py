"""The names, units and order of all that is measured. This loads neither ASE nor torch."""

import re
from collections.abc import Iterable
from typing import NamedTuple

SERVED = ("bcc", "fcc", "hcp", "diamond")  # the lattices in which all is measured
RIVALS = (*SERVED, "sc", "omega", "A15")  # those whose energies are compared
FEW_ELEMENTS = 4  # of which every pair is measured unasked
GROUPS = (
    *("lattices", "elastic", "vacancy", "antisites", "migration", "interstitials", "surfaces"),
    *("fault", "phonons", "dimer", "alloys"),
)


class Quantity(NamedTuple):
    title: str
    unit: str
    decimals: int


_DUMBBELLS = ("100", "110", "111", "0001", "11-20")
_SITES = ("octahedral", "tetrahedral", "hexagonal", "basal_octahedral")
_FACES = ("100", "110", "111", "0001", "10-10", "11-20")

QUANTITIES = {
    "a": Quantity("Lattice constant a", "Å", 3),
    "c": Quantity("Lattice constant c", "Å", 3),
    "volume": Quantity("Volume", "Å³/atom", 2),
    "cohesive_energy": Quantity("Cohesive energy", "eV/atom", 2),
    "mixing_enthalpy": Quantity("Mixing enthalpy", "eV/atom", 3),
    **{f"energy_{name}": Quantity(f"Energy of {name}", "eV/atom", 3) for name in RIVALS},
    "bulk_modulus": Quantity("Bulk modulus", "GPa", 0),
    "bulk_modulus_derivative": Quantity("Its derivative by pressure", "", 1),
    **{f"c{pair}": Quantity(f"C{pair}", "GPa", 0) for pair in (11, 12, 13, 33, 44)},
    "vacancy": Quantity("Vacancy", "eV", 2),
    "vacancy_migration": Quantity("Vacancy migration", "eV", 2),
    "vacancy_migration_basal": Quantity("Vacancy migration, basal", "eV", 2),
    **{f"interstitial_{name}": Quantity(f"Dumbbell <{name}>", "eV", 2) for name in _DUMBBELLS},
    **{
        f"interstitial_{name}": Quantity(f"Interstitial, {name.replace('_', ' ')}", "eV", 2)
        for name in _SITES
    },
    **{f"surface_{name}": Quantity(f"Surface ({name})", "J/m²", 2) for name in _FACES},
    "stacking_fault": Quantity("Stacking fault", "J/m²", 3),
    "unstable_stacking_fault": Quantity("Unstable stacking fault", "J/m²", 3),
    "highest_phonon": Quantity("Highest phonon", "THz", 2),
    "imaginary_phonon": Quantity("Largest imaginary phonon", "THz", 2),
    "dimer_length": Quantity("Dimer length", "Å", 2),
    "dimer_energy": Quantity("Dimer binding energy", "eV", 2),
}

_SITE = r"([A-Z][a-z]?\d*)"
_POINTS = {
    f"vacancy_{_SITE}": "vacancy of {}",
    f"{_SITE}_on_{_SITE}": "{} on the site of {}",
    f"interstitial_{_SITE}": "interstitial {}",
}
_PLANE = r"([-\d]+)_?(\d*)"
# The keys of a phase, in their order. The groups of a pattern go into its title.
_OF_PHASES = {
    "([abc])": Quantity("Lattice constant {}", "Å", 3),
    "(alpha|beta|gamma)": Quantity("Angle {}", "°", 1),
    "volume": QUANTITIES["volume"],
    "formation_energy": Quantity("Formation energy", "eV/atom", 3),
    "above_hull": Quantity("Above the hull of these phases", "eV/atom", 3),
    r"c(\d\d)": Quantity("C{}", "GPa", 0),
    **{key: Quantity(f"Cell with {title}", "eV", 2) for key, title in _POINTS.items()},
    **{f"formation_{key}": Quantity(f"Formation, {t}", "eV", 2) for key, t in _POINTS.items()},
    f"surface_{_PLANE}": Quantity("Surface ({})", "J/m²", 2),
    f"antiphase_{_PLANE}": Quantity("Antiphase boundary ({}) {}", "J/m²", 3),
    f"stacking_fault_{_PLANE}": Quantity("Stacking fault ({}) {}", "J/m²", 3),
    f"unstable_fault_{_PLANE}": Quantity("Unstable fault ({})", "J/m²", 3),
    **{key: QUANTITIES[key] for key in ("highest_phonon", "imaginary_phonon")},
    "distortion": Quantity("Distorted crystal", "eV/atom", 3),
    r"lowest_at_(\d+)": Quantity("Lowest state at {}% of the volume", "eV/atom", 3),
}


def is_point_defect(key: str) -> bool:
    return any(re.fullmatch(pattern, key) for pattern in _POINTS)


def phase_keys(keys: Iterable[str]) -> list[str]:
    """Those that are values of a phase, in order."""
    keys = sorted(keys)
    return [key for pattern in _OF_PHASES for key in keys if re.fullmatch(pattern, key)]


def quantity_of(key: str) -> Quantity:
    """For a key of a phase."""
    match, one = next((m, q) for p, q in _OF_PHASES.items() if (m := re.fullmatch(p, key)))
    return one._replace(title=one.title.format(*match.groups()).strip())
