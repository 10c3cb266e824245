"""A search for states below a crystal: squeezed, sheared and disordered cells."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
from ase import Atoms
from ase.optimize import FIRE

from ictp.errors import ICTPError
from ictp.properties.phases.phase import ALL_STRAINS, Phase
from ictp.properties.sheet import Sheet
from ictp.structures.cells import strained, supercell
from ictp.structures.kinds import follow
from ictp.structures.lattices import with_volume

DEPTH = 0.002  # eV/atom, from which a state counts as below the crystal
PREFIX = "lowest_at_"  # of a key, which ends with the per cent of the crystal's volume
_CURVE = np.linspace(1.3, 0.4, 37)
_SHARES = (1.0, 0.85, 0.7, 0.55, 0.4)
_TRIES, _STEPS = 3, 60
_CELL_ATOMS = 16
_DIP = 0.1  # eV/atom
_SHEAR = 0.15


def is_stable(sheet: Sheet, phase: Phase) -> bool:
    """Whether its block returns after a shake. If not, the state that it finds is claimed."""
    shaken = phase.block.copy()
    shaken.rattle(0.03, seed=0)
    with sheet.attempt("the shaken crystal", "distortion"):
        terms = phase.excess(sheet.probe.relaxed(shaken, 5e-3), 1 / len(shaken))
        if sheet.total(terms) > -1e-4:
            return True
        sheet.claim("distortion", terms, 5e-4, share=0.5)
        sheet.warnings.append("It is unstable at 0 K: its atoms leave their sites after a shake.")
    return False


def look_for_holes(sheet: Sheet, phase: Phase) -> None:
    """At each of some volumes, the lowest state that is found, in eV/atom above the crystal."""
    probe, random = sheet.probe, np.random.default_rng(0)
    rest = probe.energy(phase.atoms) / len(phase.atoms)

    def above(atoms: Atoms) -> float:
        return probe.energy(atoms) / len(atoms) - rest

    with sheet.attempt("the search for holes, which may have met one", f"{PREFIX}40"):
        curve = [with_volume(phase.atoms, share * phase.volume) for share in _CURVE]
        energies = np.array([above(atoms) for atoms in curve])
        sheet.draw("eos", curve, volume=_CURVE * phase.volume, energy=energies)
        small = supercell(phase.atoms, min(_CELL_ATOMS, phase.most_atoms))
        barrier = 0.0
        for larger, share in pairwise((1.0, *_SHARES)):
            # The scaled crystal is cheap, so it is tried between the volumes too.
            scaled = np.linspace(share, min(larger, 0.9), 7 * (share < 1), endpoint=False)
            states = [with_volume(phase.atoms, each * phase.volume) for each in scaled]
            states = [*states[:1], *(one for one in states[1:] if above(one) < -DEPTH)]
            lowest = min([*states, *_descents(sheet, small, share, random)], key=above)
            if share < 1 or above(lowest) < -DEPTH:
                terms = phase.excess(lowest, 1 / len(lowest))
                sheet.claim(f"{PREFIX}{100 * share:.0f}", terms, DEPTH, share=0.3)
            if above(lowest) < -DEPTH:
                volume = lowest.get_volume() / len(lowest) / phase.volume
                sheet.warnings.append(
                    f"Hole, or a more stable phase: a cell of {volume:.2f} of its volume lies "
                    f"{-above(lowest):.3f} eV/atom below it."
                )
            elif above(lowest) < barrier - _DIP:
                sheet.warnings.append(
                    f"At {share} of its volume the energy falls again, behind a barrier of "
                    f"{barrier:.1f} eV/atom. It stays above the crystal's."
                )
            barrier = max(barrier, above(lowest))


def _descents(
    sheet: Sheet, small: Atoms, share: float, random: np.random.Generator
) -> Iterator[Atoms]:
    """From sheared and from disordered starts. At the crystal's own volume the cell relaxes too."""
    for is_disordered in (False, True) * _TRIES:
        atoms = strained(small, share, _SHEAR / 3 if is_disordered else _SHEAR, random)
        if is_disordered:
            order = random.permutation(len(atoms))
            atoms.numbers = atoms.numbers[order]
            follow(atoms, atoms, order)
        spacing = np.cbrt(atoms.get_volume() / len(atoms))
        atoms.positions += random.normal(
            0, (0.15 if is_disordered else 0.02) * spacing, (len(atoms), 3)
        )
        atoms = sheet.probe.attached(atoms)
        with FIRE(atoms, logfile=None) as descent:
            descent.run(fmax=0.05, steps=_STEPS)
        if share == 1:
            with suppress(ICTPError):
                atoms = sheet.probe.relaxed(atoms, 0.02, strains=ALL_STRAINS)
        yield atoms
