"""Energies that compare a phase with its elements, or with the other phases."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, covalent_radii
from scipy.optimize import linprog

from ictp.properties import crystals
from ictp.properties.checks import Term
from ictp.properties.phases.phase import Phase
from ictp.properties.probe import Probe, in_vacuum
from ictp.properties.quantities import SERVED, is_point_defect
from ictp.properties.sheet import Sheet

_TOLERANCE = 0.01  # eV/atom


def element_states(probe: Probe, phases: Mapping[str, Phase], symbol: str) -> Atoms:
    """The lowest given phase of that element, or else its state in nature."""
    own = [one.atoms for one in phases.values() if one.elements.keys() == {symbol}]
    natural = crystals.natural_state(symbol)
    if not own and natural == "atom":
        own = [in_vacuum([symbol])]
    elif not own and natural == "diatom":
        own = [probe.relaxed(in_vacuum([symbol] * 2, 2 * covalent_radii[atomic_numbers[symbol]]))]
    elif not own:
        names = (natural,) if natural in SERVED else SERVED
        own = [one.atoms for one in crystals.find_crystals(Sheet(probe), symbol, names).values()]
    return min(own, key=lambda atoms: probe.energy(atoms) / len(atoms), default=Atoms())


def measure_formation(sheet: Sheet, phase: Phase, states: Mapping[str, Atoms]) -> None:
    """That of the phase, and those of its point defects.

    A defect exchanges atoms at their elements' energies plus the phase's formation energy.
    """
    if not all(len(states[symbol]) for symbol in phase.elements):
        sheet.warnings.append("There is no formation energy, since an element has no crystal.")
        return

    def pure(counts: Mapping[str, float], factor: float) -> list[Term]:
        return [Term(states[s], factor * n / len(states[s])) for s, n in counts.items() if n]

    def formation(factor: float) -> list[Term]:
        own = Term(phase.atoms, factor / len(phase.atoms))
        return [own, *pure(Counter(phase.atoms.symbols), -own.energy)]

    sheet.claim("formation_energy", formation(1), _TOLERANCE)
    for key, check in [(k, one) for k, one in sheet.checks.items() if is_point_defect(k)]:
        gained = Counter(check.terms[0].atoms.symbols)
        gained.subtract(phase.block.symbols)
        terms = [*check.terms, *pure(gained, -1), *formation(-gained.total())]
        sheet.claim(f"formation_{key}", terms, check.tolerance)


def measure_hull(sheet: Sheet, phase: Phase, phases: Mapping[str, Phase]) -> None:
    """Its energy above the lowest mixture of the given phases that has its composition."""
    cells = [one.atoms for one in phases.values()]
    symbols = sorted({symbol for atoms in cells for symbol in atoms.symbols})

    def shares(atoms: Atoms) -> list[float]:
        return [atoms.symbols.count(symbol) / len(atoms) for symbol in symbols]

    energies = [sheet.probe.energy(atoms) / len(atoms) for atoms in cells]
    mixture = linprog(
        energies, A_eq=np.transpose([*map(shares, cells)]), b_eq=shares(phase.atoms)
    ).x
    terms = [Term(one, -part / len(one)) for one, part in zip(cells, mixture, strict=True) if part]
    sheet.claim("above_hull", [Term(phase.atoms, 1 / len(phase.atoms)), *terms], _TOLERANCE)
