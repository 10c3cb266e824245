"""The names, units and order of all that is measured. This loads neither ASE nor torch."""

from typing import NamedTuple

SERVED = ("bcc", "fcc", "hcp", "diamond")  # the lattices in which all is measured
RIVALS = (*SERVED, "sc", "omega", "A15")  # those whose energies are compared
GROUPS = (
    *("lattices", "elastic", "vacancy", "migration", "interstitials", "surfaces", "fault"),
    *("phonons", "dimer", "alloys"),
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
