"""Finding a heap of atoms without listing their pairs, of which it has too many."""

import numpy as np

FEW = 1_000  # atoms, whose pairs take little time however they lie


def fullest_cube(positions: np.ndarray, edge: float) -> np.ndarray:
    """The atoms in the fullest cube of a grid."""
    cubes = np.floor(positions / edge).clip(-1e18, 1e18).astype(np.int64)
    keys = cubes @ np.array([1, 2_097_143, 2_097_143 * 2_097_169])  # far cubes may share one
    values, counts = np.unique(keys, return_counts=True)
    return (keys == values[counts.argmax()]).nonzero()[0]
