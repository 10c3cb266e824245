"""Forces that are no labels, because the file's writer set them to zero on fixed atoms."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from ase import Atoms

from ictp.data.parsing.values import to_flags

ZEROED = "zeroed_forces"  # (atoms, 3) in atoms.arrays, only in frames that have such forces
# Columns of flags, and the value that marks a fixed atom or component.
_COLUMNS = {"move_mask": False, "selective_dynamics": False, "fixed": True}


def known_forces(frame: Atoms) -> np.ndarray | None:
    """(atoms, 3): which components of the forces are labels. None if all are."""
    return ~frame.arrays[ZEROED] if ZEROED in frame.arrays else None


def zeroed_components(columns: dict[str, Any], forces: np.ndarray) -> np.ndarray | None:
    """The fixed components, if the force on every one of them is exactly zero."""
    for key, column in columns.items():
        flags = to_flags(column) if key.lower() in _COLUMNS else None
        if flags is not None and flags.size in (len(forces), forces.size):
            fixed = flags.reshape(len(forces), -1) == np.full(3, _COLUMNS[key.lower()])
            if fixed.any() and not forces[fixed].any():
                return fixed
    return None


def constraint_columns(constraints: Iterable[Any], atoms: int) -> dict[str, np.ndarray]:
    """ASE's constraints on atoms and on their components as a column, if there are any."""
    moves = np.ones((atoms, 3), bool)
    for constraint in constraints:
        if type(constraint).__name__ in ("FixAtoms", "FixCartesian", "FixScaled"):
            moves[constraint.index] &= ~np.asarray(getattr(constraint, "mask", True), bool)
    return {} if moves.all() else {"move_mask": moves}
