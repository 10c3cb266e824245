"""The sets are fetched from small local repositories, laid out as the real ones are."""

import io
import json
import re
import subprocess
import tarfile

import ase.io
import fetch
import general_w
import numpy as np
import pytest
import run_row
from ase.build import bulk, molecule
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from numpy.testing import assert_allclose

from ictp import ICTPError

GPA = 1 / 160.21766  # eV/Å^3
KCAL = 0.0433641  # eV


@pytest.fixture
def fetched(tmp_path):
    def get(name, files):
        source = fetch.SOURCES[name]
        repository = tmp_path / "host" / source.repository

        def git(*words):
            who = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
            command = ["git", *who, "-c", "commit.gpgsign=false", *words]
            return subprocess.check_output(command, cwd=repository, text=True, timeout=60).strip()

        for path, content in files.items():
            (repository / path).parent.mkdir(parents=True, exist_ok=True)
            (repository / path).write_bytes(content)
        git("init", "-q")
        git("add", ".")
        git("commit", "-qm", "The data")
        source = source._replace(commit=git("rev-parse", "--short", "HEAD"))
        git("rm", "-qr", ".")
        git("commit", "-qm", "A later state, which must not be taken")
        fetch.fetch(source, tmp_path / name, (tmp_path / "host").as_uri())
        return {path.stem: ase.io.read(path, ":") for path in (tmp_path / name).glob("*.xyz")}

    return get


def snap_json(*energies):
    sites = [{"species": [{"element": "Mo", "occu": 1}], "abc": [x] * 3} for x in (0, 0.5)]
    structure = {"lattice": {"matrix": (3.2 * np.eye(3)).tolist()}, "sites": sites}
    labels = {"forces": [[1, 2, 3], [-1, -2, -3]], "virial_stress": [10, 20, 30, 0, 0, 0]}
    entries = [
        {"structure": structure, "group": "Elastic", "outputs": labels | {"energy": energy}}
        for energy in energies
    ]
    return json.dumps(entries).encode()


def test_mo(fetched):
    files = {"data/Mo/training.json": snap_json(-21, -22), "data/Mo/test.json": snap_json(-20)}
    found = fetched("mo", files)
    assert [frame.get_potential_energy() for frame in found["train"]] == [-21, -22]
    (frame,) = found["test"]
    assert frame.info == {"config_type": "Elastic"}
    assert_allclose(frame.positions[1], 1.6)
    assert_allclose(frame.get_forces()[0], [1, 2, 3])
    assert_allclose(frame.get_stress(), GPA * np.array([-1, -2, -3, 0, 0, 0]), rtol=1e-6)


def test_nbmotaw_is_split_and_typed_by_file_name(fetched):
    names = ("Mo_AIMD", "MoW_SS", "Mo_Test")
    found = fetched("nbmotaw", {f"NbMoTaW/training/{n}.json": snap_json(-21) for n in names})
    types = {part: {frame.info["config_type"] for frame in found[part]} for part in found}
    assert types == {"train": {"Mo_AIMD", "MoW_SS"}, "test": {"Mo_Test"}}


def test_ta_w_is_the_part_of_nbmotaw_without_nb_and_mo(fetched):
    names = ("W_AIMD", "MoW_SS", "TaW_SS", "NbTa_Test", "Ta_Test")
    found = fetched("ta-w", {f"NbMoTaW/training/{n}.json": snap_json(-21) for n in names})
    types = {part: {frame.info["config_type"] for frame in found[part]} for part in found}
    assert types == {"train": {"W_AIMD", "TaW_SS"}, "test": {"Ta_Test"}}


def test_w_defects_has_no_duplicates_and_stress_in_ase_s_convention(fetched):
    files = {}
    for kind in fetch.W_KINDS:
        for number in range(7):
            data = {
                "Stress": [[1e4, 6e4, 5e4], [6e4, 2e4, 4e4], [5e4, 4e4, 3e4]],
                "Positions": [[0, 0, 0]],
                "Energy": -8.5,
                "AtomTypes": ["W"],
                "Lattice": (np.eye(3) * (2.5 + number % 5 / 10)).tolist(),
                "Forces": [[0, 0, 0]],
            }
            text = "# A comment\n" + json.dumps({"Dataset": {"Data": [data], "StressStyle": "bar"}})
            files[f"examples/WBe_PRB2019/JSON/{kind}/{number}.json"] = text.encode()
    found = fetched("w-defects", files)
    assert (len(found["train"]), len(found["test"])) == (28, 7)
    frames = found["train"] + found["test"]
    assert len({(frame.info["config_type"], frame.cell[0, 0]) for frame in frames}) == 35
    for frame in frames:
        if frame.info["config_type"] == "slice_sample":
            assert_allclose(frame.get_stress(), -GPA * np.arange(1, 7), rtol=1e-6)
        else:
            assert "stress" not in frame.calc.results


def test_rmd17_is_converted_from_kcal(fetched):
    atoms, content = molecule("H2O"), io.BytesIO()
    arrays = {"coords": [atoms.positions], "energies": [-100.0], "forces": np.ones((1, 3, 3))}
    np.savez(content, nuclear_charges=atoms.numbers, **arrays)
    names = [f"{name}_{part}" for name in fetch.MOLECULES for part in ("train", "test")]
    found = fetched("rmd17", {f"rmd17-npz/rmd17_{n}_01.npz": content.getvalue() for n in names})
    assert sorted(found) == sorted(names)
    assert found["ethanol_test"][0].get_potential_energy() == pytest.approx(-100 * KCAL, rel=1e-6)
    assert_allclose(found["ethanol_test"][0].get_forces(), KCAL, rtol=1e-5)


def archive(*names):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:gz") as tar:
        for number, name in enumerate(names):
            text = f'1\nProperties=species:S:1:pos:R:3 energy=-{number}.5 pbc="F F F"\nH 0 0 0\n'
            member = tarfile.TarInfo(f"dataset_3BPA/{name}.xyz")
            member.size = len(text)
            tar.addfile(member, io.BytesIO(text.encode()))
    return {"dataset_3BPA.tar.gz": content.getvalue()}


def test_3bpa_comes_out_of_its_archive(fetched):
    names = ("train_300K", "test_300K", "test_600K", "iso_atoms")
    found = fetched("3bpa", archive(*names, "test_1200K"))
    assert [found.pop(name)[0].get_potential_energy() for name in names] == [-0.5, -1.5, -2.5, -3.5]
    assert not found


def test_a_missing_file_or_repository_is_named_and_nothing_is_written(fetched, tmp_path):
    with pytest.raises(ICTPError, match=r"holds no test_300K\.xyz"):
        fetched("3bpa", archive("train_300K"))
    with pytest.raises(ICTPError, match=r"git clone failed for .*mlearn"):
        fetch.fetch(fetch.SOURCES["mo"], tmp_path / "mo", tmp_path.as_uri())
    assert [path.name for path in tmp_path.iterdir()] == ["host"]


def test_the_general_set_has_every_kind_in_every_part(monkeypatch):
    monkeypatch.setattr(general_w, "large_cells", lambda *_: iter(()))
    parts = general_w.make_set(LennardJones(sigma=2.4), 6, seed=0)
    assert [len(parts[name]) for name in ("train", "valid", "test")] == [28, 7, 7]
    sizes = {frame.info["config_type"]: len(frame) for frame in parts["test"]}
    assert sizes == {"sc": 1, "fcc": 1, "bcc": 1, "hcp": 2, "diamond": 2, "C15": 6, "A15": 8}


def test_a_row_prints_the_errors_that_eval_gives(tmp_path, capsys):
    frames = [bulk("Cu", cubic=True) for _ in range(4)]
    for seed, frame in enumerate(frames):
        frame.rattle(0.1, seed)
        frame.calc = EMT()
        frame.get_forces()
    (tmp_path / "mo").mkdir()
    ase.io.write(tmp_path / "mo/train.xyz", frames[:3])
    ase.io.write(tmp_path / "mo/test.xyz", frames[3:])
    out = tmp_path / "run"
    words = ["mo", "--data", str(tmp_path), "--out", str(out), "--epochs", "1", "--channels", "2"]
    assert run_row.main(words) == 0
    shown = float(re.search(r"whole frame: MAE (\S+)", capsys.readouterr().out)[1])
    assert "max_minutes: null" in (out / "config.yaml").read_text()
    run_row.ictp.cli.main(
        ["eval", str(out / "model.ckpt"), str(tmp_path / "mo/test.xyz"), "--json"]
    )
    expected = 1e3 * json.loads(capsys.readouterr().out)["total_energy_mae"]
    assert shown == pytest.approx(expected, abs=0.006)
