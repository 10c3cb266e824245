"""A crystal of the user's at rest, and its size."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.build import make_supercell

from ictp.errors import ICTPError
from ictp.properties.checks import Term
from ictp.properties.probe import Probe
from ictp.properties.sheet import Sheet
from ictp.structures.cells import supercell
from ictp.structures.spacing import has_vacuum, heights
from ictp.structures.symmetry import Symmetry, standard_cell

ALL_STRAINS = (1, 1, 1, 1, 1, 1)
MOST_ATOMS = 150  # in a cell with a defect, which then has about 128 sites
MOST_SITES = 24  # that differ. Each has its own vacancy and antisites


@dataclass
class Phase:
    atoms: Atoms  # its primitive cell
    symmetry: Symmetry
    block: Atoms  # the perfect cell for its point defects
    most_atoms: int  # in any of its cells

    @classmethod
    def at_rest(cls, probe: Probe, seed: Atoms, most_atoms: int | None = None) -> "Phase":
        """It keeps the seed's symmetry. Without `most_atoms`, the block has the usual axes."""
        atoms = primitive_cell(seed)
        symmetry = Symmetry.of(atoms)
        atoms = probe.relaxed(atoms, 1e-4, strains=ALL_STRAINS)
        if most_atoms:
            return cls(atoms, symmetry, supercell(atoms, most_atoms), most_atoms)
        box = make_supercell(atoms, symmetry.conventional)
        block = _repeated(box if 2 * len(box) <= MOST_ATOMS else atoms)
        return cls(atoms, symmetry, block, max(MOST_ATOMS, len(block)) + 1)

    @property
    def volume(self) -> float:
        return self.atoms.get_volume() / len(self.atoms)

    @property
    def elements(self) -> dict[str, int]:
        """With an atom of each."""
        return {self.atoms.symbols[site]: site for site in reversed(self.symmetry.sites)}

    def excess(self, atoms: Atoms, factor: float) -> list[Term]:
        """`factor` times a cell's energy above as many atoms of the crystal."""
        return [Term(atoms, factor), Term(self.block, -factor * len(atoms) / len(self.block))]


def primitive_cell(seed: Atoms) -> Atoms:
    """Raises ICTPError for a structure that is no ordered crystal."""
    if has_vacuum(seed):
        raise ICTPError("it has a vacuum, and so is no crystal")
    atoms = standard_cell(seed)
    if (sites := len(Symmetry.of(atoms).sites)) > MOST_SITES:
        raise ICTPError(f"it has {sites} distinct sites, and an ordered phase at most {MOST_SITES}")
    return atoms


def _repeated(box: Atoms) -> Atoms:
    """The smallest of the thickest cells."""
    own, repeat, best = heights(box.cell.array), np.ones(3, int), np.ones(3, int)
    while len(box) * repeat.prod() <= MOST_ATOMS:
        if (own * repeat).min() > 1.001 * (own * best).min():
            best = repeat.copy()
        repeat[(own * repeat).argmin()] += 1
    return box.repeat(best)


def measure_size(sheet: Sheet, phase: Phase, compliance: np.ndarray | None) -> None:
    """With the `compliance`, in Å³/eV, the labeller's stress in this cell checks the lengths."""
    box = make_supercell(phase.atoms, phase.symmetry.conventional).cell
    sizes = {"volume": (phase.volume, np.array([1, 1, 1, 0, 0, 0]), 0.015)}
    for key, row, length in zip("abc", box.array, box.lengths(), strict=True):
        x, y, z = row / length
        sizes[key] = length, np.array([x * x, y * y, z * z, y * z, x * z, x * y]), 0.005
    for key, (size, stretch, share) in sizes.items():
        if compliance is None:
            sheet.put(key, size, phase.atoms)
        else:
            term = Term(phase.atoms, stress=-size * stretch @ compliance)
            sheet.claim(key, [term], share=share, offset=size)
    for key, angle in zip(("alpha", "beta", "gamma"), box.angles(), strict=True):
        sheet.put(key, angle, phase.atoms)
