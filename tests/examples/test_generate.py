import anchoring
import ase.io
import cells
import generate
import label
import numpy as np
import pytest
import trajectories
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.fd import calculate_numerical_forces, calculate_numerical_stress
from ase.calculators.harmonic import SpringCalculator
from dynamics import langevin
from matscipy.calculators.pair_potential import LennardJonesCut, PairPotential
from matscipy.neighbours import neighbour_list

import ictp

NUMBERS = (23, 24, 73, 74)


def pair_potential(depth="0.3"):
    pair = LennardJonesCut(float(depth), 2.2, 4.0)
    return PairPotential({(a, b): pair for a in NUMBERS for b in NUMBERS if a <= b})


def run(folder, *words):
    labeller = ["--labeller", f"{__name__}:pair_potential", "0.1", "--labelled-by", "a pair model"]
    generate.main([*labeller, "--out", str(folder), "--frames", "2", "--stride", "1", *words])
    return {split: (folder / f"{split}.xyz").read_text() for split in ("train", "valid", "test")}


def test_the_set_has_every_kind_with_the_labellers_labels_and_is_split_by_trajectory(tmp_path):
    sampler = ["--sampler", f"{__name__}:pair_potential", "0.3"]
    first = run(tmp_path, "--batches", "1", "--round", "2", *sampler)
    splits = [ictp.read_frames(tmp_path / f"{split}.xyz") for split in first]
    frames = [atoms for split in splits for atoms in split]
    assert {atoms.info["config_type"] for atoms in frames} == set(trajectories.KINDS)
    assert {len(atoms.symbols.species()) for atoms in frames} == {1, 2, 3, 4}
    for atoms in frames:
        reference = atoms.copy()
        reference.calc = pair_potential("0.1")
        assert atoms.get_forces() == pytest.approx(reference.get_forces(), abs=1e-5)
        stress = atoms.calc.results.get("stress", np.zeros(6))  # the reader drops one of zero
        assert stress == pytest.approx(reference.get_stress(), abs=1e-6)
    names = [
        {atoms.info["trajectory"] for atoms in ase.io.read(tmp_path / f"{split}.xyz", ":")}
        for split in first
    ]
    assert sum(map(len, names)) == len(set.union(*names))

    next(tmp_path.glob("train/*liquid*")).unlink()
    assert run(tmp_path, "--batches", "1", "--round", "2", *sampler) == first


def test_a_pool_is_labelled_later_and_never_inside_the_closest_distance(tmp_path):
    sampler = ["--sampler", f"{__name__}:pair_potential", "0.01", "--kinds", "packed", "dimer"]
    generate.main([*sampler, "--out", str(tmp_path), "--batches", "1", "--stride", "1"])
    pool = ase.io.read(tmp_path / "train.xyz", ":")
    assert all(atoms.calc is None for atoms in pool)
    assert min(neighbour_list("d", atoms, 5.0).min() for atoms in pool) < 1.5
    labeller = ["--labeller", f"{__name__}:pair_potential", "0.01", "--labelled-by", "a pair model"]
    out = tmp_path / "labelled.xyz"
    label.main([str(tmp_path / "train.xyz"), "--out", str(out), *labeller])
    frames = ase.io.read(out, ":")
    assert len(frames) == len(pool) and frames[0].info["labelled_by"] == "a pair model"
    assert min(neighbour_list("d", atoms, 5.0).min() for atoms in frames) >= 1.9
    with pytest.raises(SystemExit, match="holds a pool without labels"):
        generate.main([*sampler, "--out", str(tmp_path), *labeller])
    assert not label.Labelling(pair_potential(), "", 1.9)([bulk("W", "sc", a=1.5)], "dense")


def test_anchoring_moves_free_atoms_and_no_crystal_and_its_forces_are_slopes():
    plain, anchored = pair_potential(), anchoring.Anchored(pair_potential())
    for metal, measured in anchoring.COHESIVE_ENERGIES.items():
        assert anchoring.cohesive_energy(metal, anchored) == pytest.approx(measured)
        crystal = bulk(metal, "bcc", a=1.05 * cells.LATTICE_CONSTANTS[metal])
        assert anchored.get_potential_energy(crystal) == plain.get_potential_energy(crystal)
    places = [[0, 0, 0], [2.3, 0.3, 0], [1, 2.6, 0.4], [0.5, 1, 3.1]]
    atoms = Atoms("TaVCrW", places, cell=[6, 6.5, 7], pbc=True, calculator=anchored)
    assert np.abs(atoms.get_forces() - plain.get_forces(atoms)).max() > 0.1
    assert atoms.get_forces() == pytest.approx(calculate_numerical_forces(atoms, 1e-5), abs=1e-6)
    assert atoms.get_stress() == pytest.approx(
        calculate_numerical_stress(atoms, 1e-6, force_consistent=False), abs=1e-7
    )


def test_an_unknown_calculator_is_named(tmp_path):
    with pytest.raises(SystemExit, match="Cannot load the calculator ase:Missing"):
        generate.main(["--labeller", "ase:Missing", "--labelled-by", "x", "--out", str(tmp_path)])


def test_all_fifteen_subsystems_come_round():
    random = np.random.default_rng(0)
    assert len({tuple(cells.draw_composition(turn, random)) for turn in range(44)}) == 15


@pytest.mark.parametrize("seed", range(4))
def test_a_melt_starts_without_overlaps(seed):
    random = np.random.default_rng(seed)
    atoms = cells.crystal(cells.draw_composition(seed, random), (3, 3, 3), random)
    assert neighbour_list("d", cells.melt(atoms, 1.0, random), 3.0).min() > 1.9


@pytest.mark.parametrize("turn", range(5, 10))
def test_an_interface_starts_without_overlaps(turn):
    random = np.random.default_rng([2, 9, turn])
    atoms, _, _ = trajectories._start("interface", cells.draw_composition(turn, random), random)
    assert neighbour_list("d", atoms, 3.0).min() > 1.9


def test_a_sampler_that_blows_up_ends_only_its_trajectory(tmp_path, capsys):
    sampler = ["--sampler", f"{__name__}:pair_potential", "1e6"]
    texts = run(tmp_path, "--batches", "1", "--kinds", "liquid", "strained", *sampler)
    assert "1-liquid-4: ended early" in capsys.readouterr().out
    assert "strained" in texts["train"] and "liquid" not in texts["train"]


def test_the_sampler_holds_its_temperature():
    atoms = bulk("W", cubic=True).repeat(4)
    atoms.calc = SpringCalculator(atoms.positions, 10.0)
    steps = langevin(atoms, 2000, None, np.random.default_rng(0))
    energies = [atoms.get_potential_energy() for _ in zip(range(1500), steps, strict=False)]
    assert np.mean(energies[200:]) == pytest.approx(1.5 * len(atoms) * units.kB * 2000, rel=0.03)
