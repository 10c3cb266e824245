"""The shortest distance between each pair of elements."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms

from ictp.data.checking.structure import READING_CUTOFF
from ictp.data.parsing.values import HEAVIEST_ELEMENT
from ictp.structures.neighbours import neighbour_pairs


def shortest_distances(frames: Sequence[Atoms]) -> dict[tuple[int, int], tuple[float, Atoms]]:
    """By pair of atomic numbers: the distance in Å, if under READING_CUTOFF, and its frame."""
    shortest = np.full((HEAVIEST_ELEMENT + 1,) * 2, np.inf)
    places = np.zeros(shortest.shape, int)
    for index, atoms in enumerate(frames):
        centres, senders, shifts = neighbour_pairs(atoms, READING_CUTOFF)
        vectors = atoms.positions[senders] - atoms.positions[centres] + shifts @ atoms.cell.array
        distances = np.linalg.norm(vectors, axis=1)
        first, second = atoms.numbers[centres], atoms.numbers[senders]
        closer = distances < shortest[first, second]
        np.minimum.at(shortest, (first[closer], second[closer]), distances[closer])
        places[first[closer], second[closer]] = index
    return {
        (first, second): (float(shortest[first, second]), frames[places[first, second]])
        for first, second in np.argwhere(np.triu(np.isfinite(shortest))).tolist()
    }
