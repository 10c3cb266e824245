"""Special quasirandom structures: small cells with the pairs of an endless random alloy."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms

from ictp.structures.neighbours import neighbour_pairs

_SWAPS = 3000


def quasirandom(
    sites: Atoms, kinds: np.ndarray, radii: Sequence[float], random: np.random.Generator
) -> np.ndarray:
    """`kinds`, shuffled so that within each radius any two are neighbours as often as by chance."""
    kinds, size = random.permutation(kinds), int(kinds.max()) + 1
    shares = np.bincount(kinds) / len(sites)
    spheres = [neighbour_pairs(sites, radius)[:2] for radius in radii]

    def order() -> float:
        counts = (np.bincount(size * kinds[i] + kinds[j], minlength=size**2) for i, j in spheres)
        ideal = np.outer(shares, shares).ravel()
        return sum(np.square(count / count.sum() - ideal).sum() for count in counts)

    least = order()
    for pair in random.integers(len(sites), size=(_SWAPS, 2)):
        kinds[pair] = kinds[pair[::-1]]
        if (now := order()) <= least:
            least = now
        else:
            kinds[pair] = kinds[pair[::-1]]
    return kinds
