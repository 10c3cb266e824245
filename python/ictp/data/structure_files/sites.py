"""From the sites that a file lists to atoms: their images, and sites that elements share."""

from collections import defaultdict
from itertools import count

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ictp.files.faults import FrameError
from ictp.structures.neighbours import neighbour_pairs

OCCUPANCY = "occupancy"  # an array, in structures whose atoms may share their sites
_SAME_SITE = 0.25  # Å; files round 1/3 to 0.333, or even to 0.33
_FULL = 0.985  # three thirds, each rounded to 0.33
_SHARE = 0.1  # by which the share of an element in an ordered cell may miss the stated one


def orbit(
    place: np.ndarray, rotations: np.ndarray, shifts: np.ndarray, cell: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct images of a fractional position, and the operation that gives each.

    A position that is a special one but for rounding becomes exactly that.
    """
    for _ in range(3):
        offsets = rotations @ place + shifts - place
        offsets -= offsets.round()
        place = place + offsets[np.linalg.norm(offsets @ cell, axis=1) < _SAME_SITE].mean(axis=0)
    images = rotations @ place + shifts
    offsets = images[:, None] - images
    same = np.linalg.norm((offsets - offsets.round()) @ cell, axis=2) < _SAME_SITE
    kept = np.unique(same.argmax(axis=1))
    return images[kept].round(12) % 1, kept


def site_numbers(atoms: Atoms) -> np.ndarray:
    """The same number for atoms that lie on one site."""
    centres, senders, _ = neighbour_pairs(atoms, _SAME_SITE)
    links = coo_array((np.ones(len(centres)), (centres, senders)), shape=(len(atoms),) * 2)
    return connected_components(links, directed=False)[1]


def settled(atoms: Atoms, alloy: bool) -> Atoms:
    """One atom on each site. In an `alloy`, shared sites are dealt out among their elements."""
    if not atoms.has(OCCUPANCY):
        return atoms
    atoms = atoms.copy()
    shares = atoms.arrays.pop(OCCUPANCY)
    members = defaultdict(list)
    for index, site in enumerate(site_numbers(atoms)):
        members[site].append(index)
    sublattices = defaultdict(list)  # the sites of each mixture
    for own in members.values():
        names = [chemical_symbols[number] for number in atoms.numbers[own]]
        place = " ".join(f"{x:.4g}" for x in atoms[own].get_scaled_positions()[0].round(6))
        if (total := shares[own].sum()) < _FULL:
            raise FrameError(
                f"the site of {' and '.join(names)} at {place} is partly occupied, to {total:.3g}. "
                "Give an ordered cell, in which each site is full or empty"
            )
        if len(set(names)) == 1:
            sublattices[(1.0,), ""].append(own[:1])
        elif alloy:
            sublattices[tuple(shares[own] / total), " ".join(names)].append(own)
        else:
            raise FrameError(
                f"{' and '.join(names)} share the site at {place}. Give an ordered cell, or to "
                "`ictp learn` or `ictp melt` the flag --alloy"
            )
    random = np.random.default_rng(0)
    for repeat in count(1):
        kept = []
        for (mixture, _), sites in sublattices.items():
            copies = len(atoms) * np.arange(repeat**3)
            rows = (copies[:, None, None] + np.array(sites)).reshape(-1, len(mixture))
            if (counts := _dealt(np.array(mixture), len(rows))) is None:
                break
            choices = random.permutation(np.repeat(np.arange(len(mixture)), counts))
            kept += rows[np.arange(len(rows)), choices].tolist()
        else:
            break
    return atoms.repeat(repeat)[sorted(kept)]


def _dealt(shares: np.ndarray, sites: int) -> np.ndarray | None:
    """How many sites each element gets, at least one. None if there are too few for the shares."""
    counts = np.ones(len(shares), int)
    for _ in range(sites - len(shares)):
        counts[(shares * sites - counts).argmax()] += 1
    return counts if counts.sum() == sites and abs(counts / sites - shares).max() < _SHARE else None
