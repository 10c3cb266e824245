"""Reading the user's structures, from which all frames descend."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from ase import Atoms

from ictp.config.reading import ReadOptions
from ictp.data.checking.structure import check_structure
from ictp.data.record import FrameError
from ictp.data.stream import stream_structures
from ictp.data.writers.template import Template
from ictp.errors import ICTPError
from ictp.structures import kinds
from ictp.structures.spacing import nearest_distances
from ictp.structures.summary import summary

_MOST = 1000  # structures
_SHOWN = 20  # of one file
_SHORTEST_BOND = 0.6  # Å; that of H2 is 0.74


def read_seeds(
    names: Sequence[str],
    options: ReadOptions,
    say: Callable[[str], None],
    alloy: bool = False,
    template: Template | None = None,
) -> dict[Path, list[Atoms]]:
    """The periodic structures of each file, which are described to the user.

    All have the same arrays. One that states no moments takes the template's, or the others'.
    """
    found = []
    for name in names:
        for atoms, path, *_ in stream_structures(name, options, say, alloy):
            found.append((path, _checked(kinds.bare(atoms), path)))
            if len(found) > _MOST:
                break
    if not 0 < len(found) <= _MOST:
        raise ICTPError(
            f"The files hold {'over 1000' if found else 'no'} structures. Give from 1 to {_MOST}, "
            "and labelled data as --train."
        )
    known = (
        list(template.species)
        if template and any(any(one.moment) for one in template.species)
        else []
    )
    owner = str(template.path) if template and known else "Another structure"
    of_template = {one.number for one in known}
    for _, atoms in found:
        if atoms.has(kinds.MOMENTS):
            known += [one for one in kinds.species_of(atoms) if one.number not in of_template]
    seeds = [kinds.with_moments(atoms, known, owner) for _, atoms in found]
    _give_same_arrays(seeds)
    by_file = defaultdict(list)
    for (path, _), seed in zip(found, seeds, strict=True):
        by_file[path].append(seed)
    for path, own in by_file.items():
        for number, seed in enumerate(own[:_SHOWN], 1):
            say(f"Read {path}{f', structure {number}' * (len(own) > 1)}: {summary(seed)}.")
        if len(own) > _SHOWN:
            say(f"Read {len(own) - _SHOWN} more from {path}.")
    return dict(by_file)


def _checked(atoms: Atoms, path: Path) -> Atoms:
    if not atoms.pbc.all() or atoms.cell.rank < 3:
        raise ICTPError(
            f"{path} is not periodic along all three axes. It needs a cell, which may hold a "
            "vacuum."
        )
    try:
        check_structure(atoms)
    except FrameError as error:
        raise ICTPError(f"{path}: {error}.") from None
    if not _SHORTEST_BOND < (bond := nearest_distances(atoms).min()) < 6:
        found = "none are within 6 Å" if bond >= 6 else f"two are {bond:.2f} Å apart"
        raise ICTPError(f"{path}: of its atoms, {found}. Lengths must be in Å.")
    return atoms


def _give_same_arrays(seeds: Sequence[Atoms]) -> None:
    """So that an atom of one can take a site in another."""
    present = {name for seed in seeds for name in seed.arrays}
    is_vector = any(seed.get_initial_magnetic_moments().ndim == 2 for seed in seeds)
    for seed in seeds:
        if kinds.MOMENTS in present:
            moments = kinds.moments_of(seed)
            kinds.set_moments(
                seed, [tuple(kinds.as_vector(one)) if is_vector else one for one in moments]
            )
        if kinds.CHARGES in present:
            seed.arrays[kinds.CHARGES] = seed.get_initial_charges()
        if kinds.KINDS in present:
            seed.arrays[kinds.KINDS] = np.array(kinds.kinds_of(seed), object)
