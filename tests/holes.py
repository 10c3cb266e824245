"""A search for holes: squeezed lattices and clusters, and minimisations from random starts."""

from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.cluster import Icosahedron
from scipy.optimize import minimize

# A Ta-V-Cr-W model of format 1, labelled by UNEP-v1. It has a ZBL core, no bound, and deep holes.
UNBOUNDED = Path(__file__).parent / "models/unbounded.ckpt"
LATTICES = {"bcc": 2 / 3**0.5, "fcc": 2**0.5, "sc": 1.0, "diamond": 4 / 3**0.5}  # a over the bond
CLUSTERS = {
    "dimer": np.array([[0, 0, 0], [1.0, 0, 0]]),
    "triangle": np.eye(3) / 2**0.5,
    "tetrahedron": np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2**0.5,
    "octahedron": np.concatenate([np.eye(3), -np.eye(3)]) / 2**0.5,
    "icosahedron": Icosahedron("W", 2, latticeconstant=2**0.5).positions,
}


def per_atom(calculator, atoms):
    return calculator.get_potential_energy(atoms) / len(atoms)


def best_crystals(calculator, symbols):
    """The lowest energy per atom of each element's bcc lattice near its usual size."""
    sizes = np.linspace(2.75, 3.4, 27)
    return {s: min(per_atom(calculator, bulk(s, "bcc", a=a)) for a in sizes) for s in symbols}


def depth(calculator, atoms, crystals):
    """How far below the crystals of its elements a structure lies, in eV/atom."""
    return np.mean([crystals[symbol] for symbol in atoms.symbols]) - per_atom(calculator, atoms)


def squeezed(symbols, bonds):
    for pair in combinations_with_replacement(symbols, 2):
        for bond in bonds:
            shapes = [bulk("W", name, a=bond * a, cubic=True) for name, a in LATTICES.items()]
            shapes += [Atoms(positions=bond * positions) for positions in CLUSTERS.values()]
            for atoms in shapes:
                atoms.symbols = np.resize(pair, len(atoms))
                yield atoms


def random_start(symbols, count, volume, seed, periodic=True):
    random, side = np.random.default_rng(seed), (count * volume) ** (1 / 3)
    positions = random.uniform(0, side, (count, 3))
    return Atoms(np.resize(symbols, count), positions, cell=[side] * 3, pbc=periodic)


def relax(calculator, atoms, steps):
    atoms = atoms.copy()
    atoms.calc = calculator

    def function(x):
        atoms.positions = x.reshape(-1, 3)
        return atoms.get_potential_energy(), -atoms.get_forces().ravel()

    options = {"maxfun": steps, "ftol": 0}
    function(
        minimize(function, atoms.positions.ravel(), jac=True, method="L-BFGS-B", options=options).x
    )
    return atoms
