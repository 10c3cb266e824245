"""Random solid solutions of equal shares."""

import numpy as np
from ase import Atoms

from ictp.properties.crystals import Crystal, openness
from ictp.properties.defects import REPEATS
from ictp.properties.elastic import measure_elastic
from ictp.properties.sheet import Sheet
from ictp.structures.lattices import lattice, neighbour_distance
from ictp.structures.solutions import quasirandom

_SHELLS = {"bcc": (1.08, 1.4), "fcc": (1.2, 1.55), "hcp": (1.2, 1.55), "diamond": (1.3, 1.75)}
_ASTRAY = 0.3  # of the distance between neighbours, beyond which an atom has left its site


def solid_solution(name: str, symbols: list[str], volume: float) -> Atoms:
    """A cell whose first two shells hold each kind of pair as often as a random alloy's do.

    That is a special quasirandom structure. Every call gives the same one.
    """
    box = lattice(name, symbols[0], volume, box=True)
    atoms, random = box.repeat(REPEATS[name]), np.random.default_rng(0)
    radii = [radius * neighbour_distance(box) for radius in _SHELLS[name]]
    kinds = quasirandom(atoms, np.arange(len(atoms)) % len(symbols), radii, random)
    atoms.symbols = np.array(symbols)[kinds]
    return atoms


def measure_alloy(sheet: Sheet, crystals: dict[str, Crystal], lattices: list[str]) -> None:
    """In the lowest of `lattices`, and relative to `crystals`, which has one for each element."""
    probe, found = sheet.probe, []
    for name in lattices:
        with sheet.attempt(f"the {name} alloy"):
            volume = np.mean([_volume_in(name, crystal) for crystal in crystals.values()])
            sites = solid_solution(name, list(crystals), float(volume))
            atoms = probe.relaxed(sites, 3e-4, name)
            pure = sum(crystals[symbol].energy for symbol in atoms.symbols)
            enthalpy = (probe.energy(atoms) - pure) / len(atoms)
            found.append((_strayed(sites, atoms), enthalpy, name, atoms))
    if not found:
        return
    strayed, enthalpy, sheet.lattice, atoms = min(found, key=lambda each: each[:2])
    a, b, c = atoms.cell.lengths() / REPEATS[sheet.lattice]
    if sheet.lattice == "hcp":
        a = np.sqrt(a * b / np.sqrt(3))
        sheet.put("c", c, atoms)
    sheet.put("a", a, atoms)
    sheet.put("volume", atoms.get_volume() / len(atoms), atoms)
    sheet.put("mixing_enthalpy", enthalpy, atoms, *(each.atoms for each in crystals.values()))
    if strayed:
        sheet.warnings.append(
            f"{sheet.lattice} is unstable: atoms leave their sites as it relaxes."
        )
    measure_elastic(sheet, atoms)


def _volume_in(name: str, crystal: Crystal) -> float:
    return crystal.volume * openness(name) / openness(crystal.name)


def _strayed(sites: Atoms, atoms: Atoms) -> bool:
    moves = atoms.positions - sites.get_scaled_positions(wrap=False) @ atoms.cell
    distance = np.cbrt(np.sqrt(2) * atoms.get_volume() / len(atoms))
    return bool(np.linalg.norm(moves - moves.mean(axis=0), axis=1).max() > _ASTRAY * distance)
