"""`ictp learn --distil` and `--wide`. EMT stands in for DFT, and a shifted EMT for the teacher."""

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT

from ictp import ICTPCalculator
from ictp.data.labelling.label import label, with_labels
from ictp.learn import learn
from ictp.learn.teacher import Voice, on_given_zero, tie_frames
from ictp.structures.cells import Crystals, bond_length, strained, supercell
from ictp.structures.far_cells import CLOSEST, FAR_CELLS
from ictp.structures.spacing import nearest_distances

TINY = {"channels": 4, "max_rank": 1, "message_rank": 0, "cutoff": 4.0, "radial_hidden": [8]}
ZEROS = {"Cu": -3.0, "Ag": 1.5, "Au": 0.7}
AT_REST = {"Cu": 3.5898, "Ag": 4.0636}  # EMT's lattice constants


class Teacher(EMT):
    """It has other zeros, and all its lengths are 1% shorter."""

    def calculate(self, atoms, *arguments):
        super().calculate(strained(atoms, 1.01**3, 0, np.random.default_rng(0)), *arguments)
        self.atoms, found = atoms.copy(), self.results
        found["energy"] = found["free_energy"] = found["energy"] + sum(
            map(ZEROS.get, atoms.symbols)
        )
        found["forces"], found["stress"] = 1.01 * found["forces"], 1.01**3 * found["stress"]


def element(symbol, zero=0.0, **info):
    frames = []
    for seed in range(24):
        atoms = bulk(symbol, a=AT_REST[symbol], cubic=True).repeat((2, 1, 1))
        atoms = strained(atoms, [1, 0.97, 1.03][seed % 3], 0, np.random.default_rng(0))
        atoms.rattle(0.005 * seed, seed=seed)
        results = label(atoms, EMT()).calc.results
        frames.append(with_labels(atoms, results | {"energy": results["energy"] + 8 * zero}))
        frames[-1].info = dict(info)
    return frames


def test_the_teachers_mixing_enthalpy_survives_three_energy_zeros():
    given = [*element("Cu", 2.0, energy_zero="a"), *element("Ag", -9.0, energy_zero="b")]
    given += element("Cu", 5.0, energy_zero="c")
    alloy = bulk("Cu", a=3.8, cubic=True)
    alloy.symbols[:2] = ["Ag", "Au"]
    asked = dict(enumerate([*tie_frames(given), alloy], 1))
    labelled = {number: label(atoms, Teacher()) for number, atoms in asked.items()}
    taught, moved, offsets = on_given_zero(labelled, asked, given)
    assert offsets == pytest.approx({"Cu": -5.0, "Ag": 10.5}, abs=3e-4)
    (found,) = taught.values()
    expected = Teacher().get_potential_energy(alloy) + 2 * 5.0 - 10.5
    assert found.get_potential_energy() == pytest.approx(expected, abs=1e-3)
    assert [one.info.get("energy_zero") for one in moved] == [None] * 48 + ["c"] * 24
    assert [one.get_potential_energy() for one in moved] == pytest.approx(
        [one.get_potential_energy() for one in given]
    )


@pytest.mark.parametrize("formulas", [["Cu4"], ["Cu2Au2", "Cu2Ag2", "Ag2Au2"]])
def test_squeezed_frames_and_compounds_tie_the_zeros_too(formulas):
    sites = bulk("Cu", a=3.35, cubic=True)
    given = [
        label(Atoms(one, sites.positions, cell=sites.cell, pbc=True), EMT()) for one in formulas
    ]
    asked, labelled = dict(enumerate(tie_frames(given), 1)), {}
    for number, atoms in asked.items():
        results = label(atoms, EMT()).calc.results
        results["energy"] += sum(map(ZEROS.get, atoms.symbols))
        labelled[number] = with_labels(atoms, results)
    offsets = on_given_zero(labelled, asked, given)[2]
    assert offsets == pytest.approx({name: ZEROS[name] for name in offsets})


def test_given_data_speak_for_their_compositions_up_to_their_largest_forces():
    voice, atoms = Voice(element("Cu") * 2), bulk("Cu", cubic=True).repeat(2)
    assert voice.speaks_for(atoms) and voice.speaks_for(atoms, np.full((32, 3), 0.1))
    assert not voice.speaks_for(atoms, np.full((32, 3), 3.0))
    atoms.symbols[:3] = "Au"
    assert voice.speaks_for(atoms)
    atoms.symbols[:4] = "Au"
    assert not voice.speaks_for(atoms) and not Voice([]).speaks_for(atoms)


def test_distilling_spends_its_labels_where_the_data_are_silent(tmp_path):
    ase.io.write(tmp_path / "dft.xyz", element("Cu"))
    ase.io.write(tmp_path / "seeds.xyz", [bulk("Cu"), bulk("Au")])
    settings = {"structures": tmp_path / "seeds.xyz", "train": tmp_path / "dft.xyz"}
    settings |= {"alloy": True, "wide": True, "distil": True, "defects": False, "training": TINY}
    settings |= {"temperatures": (300, 1500), "max_labels": 70, "max_atoms": 16}
    settings |= {"md_steps": 20, "train_steps": 800}
    said = []
    learn(settings, tmp_path / "run", calculator=Teacher(), say=said.append)
    assert "The labeller's energies move onto the zero of --train: +3.000 eV for Cu." in said
    frames = ase.io.read(tmp_path / "run/labelled.xyz", ":")
    kinds = {one.info["config_type"] for one in frames}
    assert len(frames) > 65 and kinds >= {"dimer", "collision", "other_lattice", "melt", "packed"}
    copper = [one for one in frames if one.symbols.species() == {"Cu"} and one.info["round"] == 1]
    assert {one.info["config_type"] for one in copper} == {"energy_zero", "isolated_atom"}
    model, crystal = ICTPCalculator(tmp_path / "run/model.ckpt"), bulk("Cu", a=AT_REST["Cu"])
    assert model.get_potential_energy(crystal) == pytest.approx(-0.007, abs=0.03)


@pytest.mark.parametrize("make", FAR_CELLS, ids=lambda make: make.__name__)
@pytest.mark.parametrize(
    "seed",
    [
        Atoms("FeCr", [[0, 0, 0], [1.43] * 3], cell=[2.86] * 3, pbc=True, magmoms=[2, -1]),
        bulk("Mg"),
        bulk("MgO", "rocksalt", a=4.2),
    ],
    ids=["FeCr", "Mg", "MgO"],
)
def test_far_cells_of_any_crystal_can_be_labelled(make, seed):
    crystal, random = supercell(seed, 40), np.random.default_rng(0)
    for _ in range(4):
        atoms = make(crystal, random)
        assert atoms.pbc.all() and atoms.cell.rank == 3 and 1 < len(atoms) <= len(crystal)
        assert atoms.symbols.species() <= seed.symbols.species()
        assert nearest_distances(atoms).min() > 0.99 * CLOSEST * bond_length(crystal)
        moments = np.select([atoms.symbols == "Fe", atoms.symbols == "Cr"], [2, -1])
        assert (atoms.get_initial_magnetic_moments() == moments).all()


def test_a_wide_alloy_meets_every_subsystem():
    crystals = Crystals([bulk(one) for one in ("Cu", "Ag", "Au")], 32, True, subsystems=True)
    random = np.random.default_rng(0)
    assert len({frozenset(crystals.draw(turn, random).numbers) for turn in range(60)}) == 7
