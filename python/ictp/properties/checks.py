"""A value as a sum over a few cells, so that single labels of those cells can check it.

The model has relaxed the cells, so a label's error from that is of second order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.stress import full_3x3_to_voigt_6_strain, voigt_6_to_full_3x3_strain


class Term(NamedTuple):
    atoms: Atoms
    energy: float = 0.0  # the factor on its energy
    stress: Sequence[float] = (0.0,) * 6  # those on its stress, in Voigt's order

    def of(self, labelled: Atoms) -> "Term":
        """For the same cell as a code has returned it, which may have turned it."""
        turn = np.linalg.solve(self.atoms.cell.array, labelled.cell.array)
        if not np.allclose(turn @ turn.T, np.eye(3), atol=1e-4):
            return self._replace(atoms=labelled)
        factors = voigt_6_to_full_3x3_strain(self.stress) - np.eye(3)
        turned = full_3x3_to_voigt_6_strain(turn.T @ factors @ turn + np.eye(3))
        return Term(labelled, self.energy, turned.tolist())


@dataclass(frozen=True)
class Check:
    terms: Sequence[Term]
    tolerance: float  # how far the model may be from the labeller, in the value's unit
    offset: float = 0.0

    def labelled_value(self) -> float | None:
        """From the labels that the cells hold. None if they lack a stress that it needs."""
        total = self.offset
        for atoms, energy, stress in self.terms:
            total += energy * atoms.calc.results["energy"]
            if any(stress):
                if "stress" not in atoms.calc.results:
                    return None
                total += np.dot(stress, atoms.get_stress())
        return float(total)


def distinct_cells(checks: Sequence[Check]) -> list[Atoms]:
    return list({id(t.atoms): t.atoms for check in checks for t in check.terms}.values())


def for_labelling(atoms: Atoms) -> Atoms:
    """A copy with no constraint and no calculator."""
    plain = atoms.copy()
    plain.set_constraint()
    plain.wrap()
    return plain
