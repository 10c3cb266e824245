"""Our ZBL repulsion against LAMMPS's pair_style zbl."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
import torch
from ase import Atoms
from ase.data import chemical_symbols, covalent_radii

from helpers import predict, random_model
from ictp.model.screening import zbl_times_distance

NUMBERS = (1, 6, 24, 74, 94)


@pytest.fixture
def ranks():
    return 1


@pytest.mark.parametrize("pair", list(combinations_with_replacement(NUMBERS, 2)), ids=str)
def test_energies_and_forces_are_those_of_pair_style_zbl(lmp, tmp_path, pair):
    table = tmp_path / "zbl.table"
    # LAMMPS shifts the energy to zero at its cutoff, where ZBL is below 1e-9 eV.
    lmp.send("clear", "units metal", "region cell block 0 99 0 99 0 99", "create_box 2 cell")
    lmp.send("mass * 1", "pair_style zbl 39 40")
    lmp.send(*(f"pair_coeff {kind} {kind} {z} {z}" for kind, z in enumerate(pair, 1)))
    lmp.send(f'pair_write 1 2 59 r 0.1 3.0 "{table}" ZBL')
    r, energies, forces = np.loadtxt(table.read_text().splitlines()[-59:], unpack=True)[1:]
    ours = zbl_times_distance(*torch.tensor(pair).double(), torch.tensor(r)).numpy() / r
    assert ours == pytest.approx(energies, rel=1e-6)

    symbols = [chemical_symbols[number] for number in pair]
    model = random_model(sorted(set(symbols)), core="zbl")
    model.scale.zero_()
    model.element_energies.zero_()
    reach = covalent_radii[list(pair)].sum()
    x = np.minimum(r / reach, 1)
    taper, slope = 1 - 21 * x**5 + 35 * x**6 - 15 * x**7, -105 * x**4 * (1 - x) ** 2 / reach
    found = predict(model, *(Atoms(symbols, [[0, 0, 0], [d, 0, 0]]) for d in r))
    assert found.energy.numpy() == pytest.approx(energies * taper, rel=0.01, abs=0.01)
    expected = forces * taper - energies * slope
    assert found.forces[1::2, 0].numpy() == pytest.approx(expected, rel=0.01, abs=0.2)
