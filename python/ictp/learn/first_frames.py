"""The frames that are labelled before there is a model."""

from collections.abc import Callable
from itertools import cycle, islice

import numpy as np
from ase import Atoms

from ictp.config.learning import LearnConfig
from ictp.structures.cells import Crystals, rattled, strained, with_surface, with_vacancy
from ictp.structures.far_cells import FAR_CELLS
from ictp.structures.spacing import has_vacuum

_KINDS = (
    *("rattled", "disordered", "compressed", "strained", "expanded", "vacancy"),
    *("surface", "rattled", "disordered", "strained", "rattled"),
)
_FAR = 0.8  # the share of far cells, with --wide
_TRIES = 30
_BULK_MODULUS = 100.0  # GPa, for a first guess of the volume under pressure


def first_frames(
    crystals: Crystals,
    count: int,
    config: LearnConfig,
    random: np.random.Generator,
    is_known: Callable[[Atoms], bool] = lambda _: False,
) -> list[Atoms]:
    """Isolated atoms are among them if they take no more than a quarter.

    Fine-tuning could not use them, since they would shift all other energies. A composition that
    `is_known` is passed over, as long as another can be drawn.
    """
    lone = crystals.elements.tolist()
    if config.init or len(lone) > min(count / 4, count - len(crystals.cells)):
        lone = []
    frames, far = [], int(_FAR * (count - len(lone) - len(crystals.cells))) * config.wide
    for turn, kind in enumerate(islice(cycle(_KINDS), count - len(lone) - far)):
        atoms = crystals.draw(turn, random)
        if turn < len(crystals.cells):  # so that every element is there
            atoms = crystals.cells[turn]
        if is_known(atoms):
            atoms = unknown_crystal(crystals, turn, random, is_known)
        pressure = max(random.uniform(*config.pressures), 0)
        if not has_vacuum(atoms):
            atoms = strained(atoms, (1 + 4 * pressure / _BULK_MODULUS) ** -0.25, 0.0, random)
        frames.append(_disturbed(atoms, kind, random))
        frames[-1].info = {"config_type": kind}
    # In turn, so that a few frames are of many kinds.
    makers = [
        make for n in range(max(FAR_CELLS.values())) for make in FAR_CELLS if FAR_CELLS[make] > n
    ]
    for turn, make in enumerate(islice(cycle(makers), max(far, 0))):
        for _ in range(_TRIES):
            atoms = make(
                unknown_crystal(crystals, turn + int(random.integers(99)), random, is_known), random
            )
            if len(atoms) <= config.max_atoms and not is_known(atoms):
                break
        atoms.info = {"config_type": make.__name__}
        frames.append(atoms)
    return frames + [crystals.isolated(number) for number in lone]


def unknown_crystal(
    crystals: Crystals, turn: int, random: np.random.Generator, is_known: Callable[[Atoms], bool]
) -> Atoms:
    for later in range(_TRIES):
        if not is_known(atoms := crystals.draw(turn + later, random)):
            break
    return atoms


def _disturbed(atoms: Atoms, kind: str, random: np.random.Generator) -> Atoms:
    share = random.uniform(0.01, 0.04)
    match kind:
        case "rattled":
            atoms = strained(atoms, random.uniform(0.97, 1.05), 0.01, random)
            share = random.uniform(0.02, 0.07)
        case "disordered":
            atoms, share = strained(atoms, random.uniform(1.0, 1.2), 0.0, random), 0.3
        case "compressed":
            atoms = strained(atoms, random.uniform(0.8, 0.92), 0.01, random)
        case "expanded":
            atoms = strained(atoms, random.uniform(1.1, 1.25), 0.01, random)
        case "strained":
            atoms = strained(atoms, random.uniform(0.95, 1.05), 0.05, random)
        case "vacancy":
            atoms = with_vacancy(atoms, random)
        case "surface":
            atoms = with_surface(atoms, random)
    return rattled(atoms, share, 0.82, random)
