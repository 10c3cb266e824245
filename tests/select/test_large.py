"""Frames as large as MD's, and the gases among them."""

import ase.io
import numpy as np
import pytest
from ase.build import bcc110, bulk, diamond100, graphene
from numpy.testing import assert_allclose

from helpers import guarded_model, rattled_alloy
from ictp.data import ReadOptions
from ictp.data.stream import stream_structures
from ictp.model import save_checkpoint
from ictp.select import describe, run, select_frames
from ictp.select.gas import is_gas
from ictp.structures.blocks import blocks


@pytest.mark.parametrize("pbc", [(True, True, True), (False, True, True), (True, False, False)])
def test_blocks_give_the_grades_of_the_whole(tmp_path, monkeypatch, pbc):
    save_checkpoint(model := tmp_path / "model.ckpt", guarded_model(max_rank=1))
    frames = [rattled_alloy().repeat((15, 7, 1)) for _ in range(2)]
    for seed, atoms in enumerate(frames):
        atoms.set_cell(atoms.cell + np.array([[0, 0, 0], [4, 0, 0], [1, 1, 0]]), scale_atoms=True)
        atoms.rattle(0.05, seed)
        atoms.pbc = pbc
    assert len(list(blocks(frames[0], 10.0, 100))) > 2
    ase.io.write(tmp_path / "pool.xyz", frames)
    whole = select_frames(model, tmp_path / "pool.xyz", 2).frames
    monkeypatch.setattr(describe, "blocks", lambda atoms, halo: blocks(atoms, halo, 100))
    monkeypatch.setattr(run, "_LARGE", 100)
    for one, other in zip(
        select_frames(model, tmp_path / "pool.xyz", 2).frames, whole, strict=True
    ):
        assert one == other
        assert_allclose(one.arrays["grade"], other.arrays["grade"], rtol=1e-4)
        assert one.info["novelty"] == pytest.approx(other.info["novelty"], rel=1e-4)


def test_a_dump_past_the_limit_of_training_data(tmp_path):
    grid = np.indices((48, 48, 48)).reshape(3, -1).T * 2.5
    head = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(grid)}\nITEM: BOX BOUNDS pp pp pp\n"
    head += "0 120\n" * 3 + "ITEM: ATOMS x y z element"
    np.savetxt(tmp_path / "dump", grid, "%g %g %g W", header=head, comments="")
    (structure,) = stream_structures(tmp_path / "dump", ReadOptions(), print)
    assert (structure.atoms.positions == grid).all()


def test_a_gas_is_told_from_matter_beside_a_vacuum():
    condensed = [bulk(name) for name in ("W", "Cs", "Si", "Ar", "Bi")]
    condensed += [bcc110("W", (2, 2, 3), vacuum=40), graphene(vacuum=20)]
    condensed += [diamond100("Si", (2, 2, 10), vacuum=30)]
    assert not any(map(is_gas, condensed))
    vapour = bulk("W", a=6.0, cubic=True).repeat(4)
    assert is_gas(vapour)
    vapour.set_scaled_positions(np.random.default_rng(0).random((128, 3)))
    assert is_gas(vapour)
