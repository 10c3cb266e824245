"""A search for holes: places where atoms that are pushed together fall in."""

import numpy as np
from ase import units
from ase.optimize import FIRE

from ictp.properties.crystals import Crystal
from ictp.properties.sheet import Sheet
from ictp.structures.lattices import lattice, with_volume

DEPTH = 0.1  # eV for each atom, from which a dip counts as a hole
_SQUEEZED = np.linspace(1, 0.3, 36)  # shares of the volume at rest
_PACKINGS = 3
_STEPS = 150


def deepest_dip(energies: np.ndarray) -> tuple[int, float]:
    """Where a curve that should only rise lies farthest below an earlier point, and how far."""
    dips = np.maximum.accumulate(energies) - energies
    return int(dips.argmax()), float(dips.max())


def look_for_holes(sheet: Sheet, crystals: dict[str, Crystal]) -> None:
    """Squeeze each crystal, and let disordered atoms relax."""
    found = []
    for name, crystal in crystals.items():
        energies = _squeezed(sheet, crystal)
        bottom, depth = deepest_dip(energies)
        if depth > DEPTH:
            top = int(energies[:bottom].argmax())
            found.append(
                f"in {name} by {depth:.1f} eV/atom below {_SQUEEZED[top]:.2f} of its volume, "
                f"behind a barrier of {energies[top]:.1f} eV/atom"
            )
        elif name == sheet.lattice and len(energies) > 2:
            _check_pressure(sheet, crystal, energies)
    if found:
        sheet.warnings.append(f"Hole: the energy falls under compression, {'; '.join(found)}.")
    with sheet.attempt("atoms placed at random, which may have met a hole"):
        _pack(sheet, min(crystals.values(), key=lambda each: each.energy))


def _squeezed(sheet: Sheet, crystal: Crystal) -> np.ndarray:
    """The energy for each atom, above that at rest."""
    energies = [0.0]
    with sheet.attempt(f"compressed {crystal.name}, which may have met a hole"):
        for share in _SQUEEZED[1:]:
            cell = with_volume(crystal.atoms, share * crystal.volume)
            energies.append(sheet.probe.energy(cell) / len(cell) - crystal.energy)
    return np.array(energies)


def _check_pressure(sheet: Sheet, crystal: Crystal, energies: np.ndarray) -> None:
    volumes = crystal.volume * _SQUEEZED[: len(energies)]
    pressures = -np.diff(energies) / np.diff(volumes) / units.GPa
    falling = np.flatnonzero(pressures < 0.95 * np.maximum.accumulate(pressures))
    if len(falling):
        top = int(pressures[: max(falling[0], 1)].argmax())
        sheet.warnings.append(
            f"{crystal.name} collapses above {pressures[top]:.0f} GPa, at "
            f"{_SQUEEZED[top + 1]:.2f} of its volume."
        )


def _pack(sheet: Sheet, lowest: Crystal) -> None:
    """Let 32 atoms slide downhill from random places. No glass lies below the best crystal."""
    random = np.random.default_rng(0)
    for _ in range(_PACKINGS):
        sites = lattice("fcc", lowest.atoms.symbols[0], lowest.volume, box=True).repeat(2)
        atoms = sheet.probe.attached(sites)
        atoms.positions += random.normal(0, 0.25 * np.cbrt(lowest.volume), (len(atoms), 3))
        with FIRE(atoms, logfile=None) as descent:
            descent.run(fmax=0.05, steps=_STEPS)
        if (depth := lowest.energy - sheet.probe.energy(atoms) / len(atoms)) > DEPTH:
            sheet.warnings.append(
                f"Hole: atoms placed at random relax to {depth:.2f} eV/atom below {lowest.name}."
            )
            return
