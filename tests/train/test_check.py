"""The check of the labels. Sound labels are EMT's, and each fault is put in by hand."""

from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111
from ase.calculators.emt import EMT
from ase.units import Bohr, Hartree, Ry, kcal, mol

from data.samples import label
from ictp import ICTPError, read_frames
from ictp.config.training import TrainConfig
from ictp.data.frame_source import note_source
from ictp.data.labelling.label import label as compute
from ictp.model import load_checkpoint
from ictp.train import train
from ictp.train.check import Findings, check_labels, graphs_for_check

KCAL = kcal / mol


@pytest.fixture(scope="module")
def sound():
    """Ag-Pd of 32 atoms, of any composition and from cold to hot."""
    random, frames = np.random.default_rng(0), []
    for _ in range(40):
        atoms = bulk("Ag", a=4.0, cubic=True).repeat(2)
        atoms.symbols[random.permutation(32)[: random.integers(8, 24)]] = "Pd"
        atoms.set_cell(atoms.cell @ (np.eye(3) + random.normal(0, 0.01, (3, 3))), scale_atoms=True)
        atoms.rattle(random.uniform(0.04, 0.12), rng=random)
        frames.append(compute(atoms, EMT()))
    return frames


def changed(frames, places=None, shift=0.0, **factors):
    """Copies, with the labels of some scaled, and their energies shifted by `shift` per atom."""
    copies = []
    for place, frame in enumerate(frames):
        results = dict(frame.calc.results)
        if places is None or place in places:
            results |= {name: results[name] * factor for name, factor in factors.items()}
            results["energy"] += np.sum(np.broadcast_to(shift, 119)[frame.numbers])
        copies.append(label(frame.copy(), **results))
    return copies


def check(frames, file=lambda place: "data.xyz", **settings):
    for place, frame in enumerate(frames):
        note_source(frame, Path(str(file(place))), place + 1)
    return check_labels(frames, *graphs_for_check(frames), TrainConfig.from_settings(settings))


@pytest.mark.parametrize("each", [40, 10, 1])
def test_sound_labels_pass_in_files_of_any_size(sound, each):
    assert check(changed(sound), lambda place: place // each) == Findings()


@pytest.mark.parametrize(
    ("factors", "said"),
    [
        ({"forces": -1}, "forces have the wrong sign. Give --forces-sign gradient."),
        ({"energy": -1}, "energies have the wrong sign"),
        ({"stress": -1}, "stresses have the wrong sign. Give --stress-sign compression."),
        ({"energy": 1 / Ry}, "Give --energy-unit Ry --forces-unit eV/Angstrom --stress-unit eV/"),
        ({"energy": 1 / Hartree}, "likely unit is Hartree. Give --energy-unit Hartree "),
        ({"forces": Bohr / Hartree}, "Give --forces-unit Hartree/Bohr."),
        ({"forces": Bohr}, "Give --forces-unit eV/Bohr."),
        ({"stress": Bohr**3 / Ry}, "Give --stress-unit Ry/Bohr^3."),
        ({"stress": 10}, "times too large, which fits no unit of --stress-unit"),
        ({"energy": 5}, "times too large, which fits no unit of --energy-unit"),
        (dict.fromkeys(("energy", "forces", "stress"), 1 / KCAL), "--energy-unit kcal/mol "),
    ],
)
def test_a_wrong_sign_or_unit_is_named_with_its_flag(sound, factors, said):
    with pytest.raises(ICTPError) as error:
        check(changed(sound, **factors))
    assert said in str(error.value)


def test_a_flag_that_is_itself_the_fault_is_undone_and_an_unused_label_passes(sound):
    with pytest.raises(ICTPError, match="Give --stress-sign tension"):
        check(changed(sound, stress=-1), stress_sign="compression")
    with pytest.raises(ICTPError, match="Give --energy-unit eV"):
        check(changed(sound, energy=Ry), energy_unit="Ry")
    assert check(changed(sound, stress=-1), stress_weight=0) == Findings()


@pytest.mark.parametrize("factors", [{"stress": -1}, {"energy": 1 / Ry}, {"forces": -1}])
@pytest.mark.parametrize("each", [40, 20, 1])
def test_a_fault_in_half_of_the_frames_stops_however_they_are_filed(sound, factors, each):
    with pytest.raises(ICTPError, match=r"wrong sign|likely unit is Ry"):
        check(changed(sound, range(20, 40), **factors), lambda place: place // each)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"shift": 1e6}, "energy lies 1e+06 eV/atom above"),
        ({"shift": -1.0}, "eV/atom below"),
        ({"forces": 20}, "forces"),
        ({"stress": 300}, "stress"),
    ],
)
def test_a_wild_frame_is_found_alone(sound, change, said):
    findings = check(changed(sound, [7], **change))
    assert list(findings.wild) == [7] and said in findings.wild[7] and not findings.zeros


@pytest.mark.parametrize("each", [40, 20, 10, 1])
def test_a_large_step_is_found_at_its_frame_however_they_are_filed(sound, each):
    findings = check(changed(sound, range(20, 40), 4.0), lambda place: place // each)
    names = [findings.zeros[place] for place in range(40)]
    assert not findings.wild and names == [names[0]] * 20 + [names[-1]] * 20 != [names[0]] * 40


@pytest.mark.parametrize("shift", [0.1, np.where(np.arange(119) == 46, -3000.0, 7.0)])
def test_files_mark_a_small_step_and_one_for_each_element(sound, shift):
    findings = check(changed(sound, range(10, 25), shift), lambda place: "aabbbccc"[place // 5])
    assert findings == Findings({}, {n: "b" if 10 <= n < 25 else "a" for n in range(40)})


def test_zeros_that_are_shuffled_stop_the_run(sound):
    with pytest.raises(ICTPError, match="energy zero"):
        check(changed(sound, range(0, 40, 2), 1.0))


def test_phases_are_no_zeros():
    kinds = [
        (bulk("Cu", cubic=True) * (2, 2, 1), 0.03),
        (bulk("Cu", cubic=True) * (2, 2, 1), 0.2),
        (bulk("Cu", "bcc", a=2.87, cubic=True) * (2, 2, 2), 0.03),
        (bulk("Cu", "hcp", a=2.55) * (2, 2, 2), 0.03),
        (bulk("Cu", a=3.2, cubic=True) * (2, 2, 1), 0.03),
        (fcc111("Cu", (2, 2, 3), vacuum=6, periodic=True), 0.03),
        (Atoms("Cu2", [[0, 0, 0], [2.3, 0, 0]]), 0.1),
        (Atoms("Cu"), 0.0),
    ]
    frames, random = [], np.random.default_rng(0)
    for crystal, rattle in kinds:
        for _ in range(8):
            atoms = crystal.copy()
            atoms.rattle(rattle, rng=random)
            frames.append(compute(atoms, EMT()))
    assert check(frames, lambda place: place // 8) == Findings()


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("ta-w/train.xyz", slice(435, 455)),  # relaxations
        ("bcc-metals/Ta_test.xyz", slice(None)),
        ("mo/train.xyz", slice(149, 169)),  # strained crystals
        ("3bpa/train_300K.xyz", slice(20)),
    ],
)
def test_real_data_raise_no_alarm(shared_data, name, part):
    frames = read_frames(shared_data / name)[part]
    assert check(frames, lambda place: frames[place].info.get("config_type")) == Findings()


def test_a_run_leaves_its_wild_frame_out_and_resumes_without_it(sound, tiny, tmp_path, no_plots):
    ase.io.write(tmp_path / "data.xyz", changed(sound, [7], 1e6))
    settings = tiny | {"train": tmp_path / "data.xyz", "check_labels": True, "valid_size": 0}
    settings |= {"cutoff": 5.0, "schedule": "plateau", "batch_size": 10}
    train(settings | {"out": tmp_path / "parts", "epochs": 1})
    train({"out": tmp_path / "parts", "epochs": 2}, resume=True)
    assert "data.xyz, frame 8: its energy lies" in (tmp_path / "parts/errors.txt").read_text()
    ase.io.write(tmp_path / "data.xyz", sound[:7] + sound[8:])
    train(settings | {"out": tmp_path / "clean", "epochs": 2, "check_labels": False})
    first, second = (load_checkpoint(tmp_path / n / "model.ckpt").model for n in ("parts", "clean"))
    assert first.embedding.equal(second.embedding)
