"""An element's lattices: their sizes and energies, and the equation of state."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms, units
from ase.build import bulk
from ase.data import atomic_numbers, covalent_radii, reference_states

from ictp.errors import ICTPError
from ictp.properties.probe import Probe, in_vacuum
from ictp.properties.quantities import SERVED
from ictp.properties.sheet import Sheet
from ictp.structures.lattices import lattice, with_volume

TIE = 0.01  # eV/atom, within which a lattice does not displace the element's natural one
_STRIDE = 1.06  # in volume, of the search for a minimum
_MOST_STRIDES = 16
_CURVE = np.r_[0.6:0.9:0.05, 0.9:1.11:0.025, 1.15:1.61:0.05]  # shares of the volume at rest
_FITTED = np.linspace(0.96, 1.04, 7)


@dataclass
class Crystal:
    """A lattice at rest. `atoms` is its primitive cell, and `energy` is for each atom."""

    name: str
    atoms: Atoms
    energy: float

    @property
    def volume(self) -> float:
        return self.atoms.get_volume() / len(self.atoms)

    def box(self) -> Atoms:
        """The cube, or the orthorhombic cell of hcp."""
        box = lattice(self.name, self.atoms.symbols[0], self.volume, box=True)
        if self.name == "hcp":
            a, _, c = self.atoms.cell.lengths()
            box.set_cell([a, np.sqrt(3) * a, c], scale_atoms=True)
        return box


def natural_state(symbol: str) -> str | None:
    """ASE's name for the element's state at room conditions: "bcc", "diatom" and so on."""
    state = reference_states[atomic_numbers[symbol]]
    return str(state["symmetry"]) if state else None


def openness(name: str) -> float:
    """A lattice's usual volume, over that of a dense one."""
    return {"sc": 1.12, "diamond": 1.4}.get(name, 1.0)


def usual_volume(symbol: str, name: str) -> float:
    """A rough volume for each atom in that lattice, in Å³."""
    natural = natural_state(symbol)
    if natural in SERVED:
        known = bulk(symbol)
        dense = known.get_volume() / len(known) / openness(natural)
    else:
        dense = (2 * covalent_radii[atomic_numbers[symbol]]) ** 3 / np.sqrt(2)
    return dense * openness(name)


def find_crystal(probe: Probe, symbol: str, name: str) -> Crystal:
    """The minimum that lies downhill of the usual volume. A deeper one elsewhere is a hole."""
    atoms = lattice(name, symbol, volume := usual_volume(symbol, name))
    energy = probe.energy(atoms)
    for stride in (_STRIDE, 1 / _STRIDE):
        for _ in range(_MOST_STRIDES):
            trial = with_volume(atoms, volume * stride)
            if (lower := probe.energy(trial)) >= energy:
                break
            atoms, energy, volume = trial, lower, volume * stride
        else:
            change = "expands" if stride > 1 else "collapses"
            raise ICTPError(f"the crystal {change}, and its energy has no minimum")
    atoms = probe.relaxed(atoms, 1e-4 if probe.is_model else 5e-4, name)
    return Crystal(name, atoms, probe.energy(atoms) / len(atoms))


def find_crystals(sheet: Sheet, symbol: str, names: tuple[str, ...]) -> dict[str, Crystal]:
    found = {}
    for name in names:
        with sheet.attempt(name):
            found[name] = find_crystal(sheet.probe, symbol, name)
    return found


def choose_lattice(
    probe: Probe, symbol: str, crystals: dict[str, Crystal], guess_above: float
) -> str | None:
    """The natural lattice, unless one that the data cover is clearly lower. Else the lowest."""
    served = sorted((crystals[name] for name in SERVED if name in crystals), key=lambda c: c.energy)
    covered = [each for each in served if (probe.grade(each.atoms) or 0) <= guess_above]
    natural = next((each for each in served if each.name == natural_state(symbol)), None)
    if natural and not (covered and covered[0].energy < natural.energy - TIE):
        return natural.name
    return (covered or served)[0].name if served else None


def measure_size(sheet: Sheet, crystal: Crystal) -> None:
    atoms = crystal.atoms
    a, _, c = crystal.box().cell.lengths()
    sheet.put("a", a, atoms)
    if crystal.name == "hcp":
        sheet.put("c", c, atoms)
    sheet.put("volume", crystal.volume, atoms)


def measure_lattices(sheet: Sheet, crystal: Crystal, crystals: dict[str, Crystal]) -> None:
    """The energies of the other lattices, the cohesive energy, and the equations of state."""
    probe, atoms = sheet.probe, crystal.atoms
    for name, other in crystals.items():
        if other is not crystal:
            sheet.put(f"energy_{name}", other.energy - crystal.energy, atoms, other.atoms)
        if name in SERVED:
            with sheet.attempt(f"the equation of state of {name}"):
                cells = [with_volume(other.atoms, share * other.volume) for share in _CURVE]
                energies = [probe.energy(cell) / len(cell) - crystal.energy for cell in cells]
                sheet.draw(f"eos_{name}", cells, volume=_CURVE * other.volume, energy=energies)
    with sheet.attempt("the free atom", "cohesive_energy"):
        free = in_vacuum([atoms.symbols[0]])
        sheet.put("cohesive_energy", probe.energy(free) - crystal.energy, atoms, free)
    with sheet.attempt("the bulk modulus", "bulk_modulus", "bulk_modulus_derivative"):
        # The equation of Birch and Murnaghan is a cubic in (V0 / V)^(2/3) - 1.
        cells = [with_volume(atoms, share * crystal.volume) for share in _FITTED]
        energies = [probe.energy(cell) / len(cell) - crystal.energy for cell in cells]
        cubic, square = np.polyfit(_FITTED ** (-2 / 3) - 1, energies, 3)[:2]
        if square <= 0:
            raise ICTPError("the energy does not rise around the lattice constant")
        sheet.put("bulk_modulus", 8 * square / (9 * crystal.volume) / units.GPa, *cells)
        sheet.put("bulk_modulus_derivative", 4 + 2 * cubic / square, *cells)
    lowest = min(crystals.values(), key=lambda each: each.energy)
    if (gap := crystal.energy - lowest.energy) > 1e-4:
        sheet.warnings.append(
            f"{crystal.name} is not the stable lattice: {lowest.name} lies "
            f"{1000 * gap:.1f} meV/atom below it."
        )
