"""Surfaces and stacking faults, in slabs that are cut between the most widely spaced planes."""

from itertools import product

import numpy as np
from ase import Atoms, units
from ase.build import make_supercell
from ase.constraints import FixCartesian
from scipy.interpolate import CubicSpline

from ictp.properties.crystals import Crystal
from ictp.properties.probe import VACUUM
from ictp.properties.sheet import Sheet
from ictp.structures.neighbours import neighbour_pairs

THICKNESS = 30.0  # Å, at least
_J_M2 = units.J / units.m**2
_SLIPS = np.linspace(0, 1, 13)

Direction = tuple[int, int, int]
# A Cartesian direction in each plane, and its normal. In hcp, x is <11-20> and y is <10-10>.
_CUBIC = {
    "100": ((1, 0, 0), (0, 0, 1)),
    "110": ((0, 0, 1), (1, 1, 0)),
    "111": ((1, -1, 0), (1, 1, 1)),
}
_HEXAGONAL = {
    "0001": ((1, 0, 0), (0, 0, 1)),
    "10-10": ((1, 0, 0), (0, 1, 0)),
    "11-20": ((0, 0, 1), (1, 0, 0)),
}
# The name, the direction of slip, the normal, and whether the slip is a Shockley partial.
SLIP_SYSTEMS = {
    "bcc": ("{110}<111>", (1, -1, 1), (1, 1, 0), False),
    "fcc": ("{111}<112>", (1, 1, -2), (1, 1, 1), True),
    "hcp": ("(0001)<10-10>", (0, 1, 0), (0, 0, 1), True),
    "diamond": ("{111}<110>", (1, -1, 0), (1, 1, 1), False),
}


def measure_surfaces(sheet: Sheet, crystal: Crystal) -> None:
    for face, (along, normal) in (_HEXAGONAL if crystal.name == "hcp" else _CUBIC).items():
        with sheet.attempt(f"the surface ({face})", f"surface_{face}"):
            atoms = sheet.probe.relaxed(slab(crystal, along, normal))
            excess = sheet.probe.energy(atoms) - len(atoms) * crystal.energy
            sheet.put(f"surface_{face}", excess / (2 * atoms.cell.area(2) * _J_M2), atoms)
            if excess < 0:
                sheet.warnings.append(f"The surface ({face}) has a negative energy.")


def measure_fault(sheet: Sheet, crystal: Crystal) -> None:
    """Slide the upper half of a slab by one Burgers vector. Atoms relax along the normal only."""
    _, along, normal, partial = SLIP_SYSTEMS[crystal.name]
    keys = ["unstable_stacking_fault", *["stacking_fault"] * partial]
    with sheet.attempt("the stacking fault", *keys):
        perfect = slab(crystal, along, normal)
        heights = perfect.positions[:, 2]
        upper = heights > _widest_gap(heights, heights.mean())

        def slipped(vector: np.ndarray) -> Atoms:
            atoms = perfect.copy()
            atoms.positions[upper] += vector
            atoms.set_constraint(FixCartesian(range(len(atoms)), (True, True, False)))
            return atoms

        burgers = perfect.cell[0]
        if partial:  # in the wrong sense it would put atoms on top of each other
            reach = np.cbrt(np.sqrt(2) * crystal.volume) * 0.9
            senses = (burgers / 3, -burgers / 3)
            burgers = min(senses, key=lambda each: len(neighbour_pairs(slipped(each), reach)[0]))
        slabs = [sheet.probe.relaxed(slipped(share * burgers), 1e-3) for share in _SLIPS]
        energies = np.array([sheet.probe.energy(atoms) for atoms in slabs])
        energies = (energies - energies[0]) / (perfect.cell.area(2) * _J_M2)
        # The surfaces cancel, so only the inner half of a slab says how far the data reach.
        inner = np.abs(heights - heights.mean()) < np.ptp(heights) / 4
        for atoms in slabs:
            atoms.set_array("counted", inner)
        sheet.draw("stacking_fault", slabs, share=_SLIPS, energy=energies)
        sheet.put(keys[0], CubicSpline(_SLIPS, energies)(np.linspace(0, 1, 241)).max(), *slabs)
        if partial:
            sheet.put("stacking_fault", energies[-1], slabs[-1])
        if energies.min() < -1e-3:
            sheet.warnings.append(f"{crystal.name} gains energy by slip: a fault is negative.")


def slab(crystal: Crystal, along: Direction, normal: Direction) -> Atoms:
    """A slab whose first cell vector is the crystal's period `along`, and whose normal is z."""
    steps = np.array([step for step in product(range(-4, 5), repeat=3) if any(step)])
    vectors = steps @ crystal.atoms.cell.array
    lengths = np.linalg.norm(vectors, axis=1)
    steps, vectors = steps[lengths.argsort()], vectors[lengths.argsort()]
    directions = vectors / np.sort(lengths)[:, None]
    x, z = (np.array(each) / np.linalg.norm(each) for each in (along, normal))
    y = np.cross(z, x)
    flat = np.abs(directions @ z) < 1e-3
    area = np.where(flat & (directions @ y > 1e-3), (vectors @ y).round(2), np.inf)
    rows = [(directions @ x > 0.9999).argmax(), area.argmin(), (directions @ z > 0.9999).argmax()]
    atoms = make_supercell(crystal.atoms, steps[rows])
    atoms.set_cell(atoms.cell.array @ np.array([x, y, z]).T, scale_atoms=True)
    period = atoms.cell[2, 2]
    heights = atoms.positions[:, 2]
    atoms.positions[:, 2] -= _widest_gap(np.r_[heights, heights + period], 0)
    atoms.wrap()
    atoms = atoms.repeat((1, 1, int(np.ceil(THICKNESS / period))))
    atoms.center(VACUUM / 2, axis=2)
    return atoms


def _widest_gap(heights: np.ndarray, near: float) -> float:
    """The middle of that one of the widest gaps between planes which lies nearest to `near`."""
    heights = np.sort(heights)
    gaps = np.diff(heights)
    middles = (heights[:-1] + gaps / 2)[gaps > 0.99 * gaps.max()]
    return float(middles[np.abs(middles - near).argmin()])
