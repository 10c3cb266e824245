"""Each format of the .pt file in LAMMPS, and when that takes libtorch."""

import json
import re
import shutil
from pathlib import Path

import pytest
from ase import Atoms
from numpy.testing import assert_allclose

from ictp.plugin import PLUGIN_FILE
from ictp.plugin.build import cmake_variables
from ictp.plugin.lammps import find_headers
from ictp.plugin.mpi import find_mpi_headers
from ictp.plugin.programs import find_program, run_program
from lammps_helpers import ELEMENTS, alloy, assert_follows, load, observe
from lammps_session import Session, lammps, lmp_command
from pt_files import CONTRADICTIONS, DESCRIPTION, rewritten, without_torchscript

ROOT = Path(__file__).parents[2]
STORED = {n: ROOT / f"tests/formats/version_{n}/model.pt" for n in (1, 2, 3)}


def pair(path, options=""):
    return f'pair_style ictp {options}\npair_coeff * * "{path}" {" ".join(ELEMENTS)}'


def holds_libtorch(lmp):
    first = lmp.process.pid  # which may be a script that starts the program
    processes = [first, *Path(f"/proc/{first}/task/{first}/children").read_text().split()]
    maps = "".join(Path(f"/proc/{pid}/maps").read_text() for pid in processes)
    assert "libictp_kernels" in maps
    return bool(re.search("libtorch|libc10", maps))


@pytest.fixture
def lmp(tmp_path):
    with Session(tmp_path, lmp_command()) as session:
        load(session, alloy())
        yield session


@pytest.mark.parametrize("version", STORED)
def test_stored_files_give_their_recorded_results(lmp, version):
    record = json.loads(STORED[version].with_name("expected.json").read_text())
    atoms = Atoms(**record["structure"])
    cell, turn = atoms.cell.standard_form()
    atoms.set_cell(cell, scale_atoms=True)
    for engine in ("native", "torch"):
        load(lmp, atoms)
        lmp.send(pair(STORED[version], f"engine {engine} device cpu"))
        frame = observe(lmp)[0]
        assert_allclose(frame.energy, record["results"]["energy"], rtol=0, atol=1e-9)
        assert_allclose(frame.forces @ turn, record["results"]["forces"], rtol=0, atol=1e-9)


def test_libtorch_is_opened_for_the_torch_engine_alone(lmp, models):
    lmp.send(models("single").pair(""), "run 0", "fix move all nve", "run 1")  # both precisions
    assert not holds_libtorch(lmp)
    lmp.send("pair_style ictp engine torch device cpu", "run 0")
    assert holds_libtorch(lmp)


def test_a_file_without_torchscript(lmp, model):
    lmp.send(pair(without_torchscript(model.path, lmp.folder / "plain.pt")))
    assert_follows(observe(lmp), model)
    error = lmp.refuse("pair_style ictp engine torch")
    assert "holds no TorchScript" in error and "ictp deploy" in error


def test_a_file_that_neither_engine_runs(lmp, models):
    error = lmp.refuse(pair(without_torchscript(models("no kernels").path, lmp.folder / "a.pt")))
    assert "up to max rank 4. Nor can the torch engine" in error


@pytest.mark.parametrize("name", CONTRADICTIONS)
def test_records_that_contradict_each_other(lmp, name):
    with rewritten(STORED[3], lmp.folder / "bad.pt") as records:
        CONTRADICTIONS[name](records)
    assert "bad.pt is damaged" in lmp.refuse(pair("bad.pt"))


@pytest.mark.parametrize("version", [2, 3])
def test_a_bit_that_marks_a_table_as_a_folder(lmp, version):
    """No checksum covers it, and torch would leave that table's memory as it finds it."""
    content = bytearray(STORED[version].read_bytes())
    content[content.rindex(b"archive/data/10") - 8] ^= 0x10
    (lmp.folder / "bad.pt").write_bytes(content)
    assert "marked as a folder" in lmp.refuse(pair("bad.pt", "engine torch"))


def test_the_log_says_what_the_grades_mean(lmp):
    level = {"quantile": 0.999, "grade": 0.05123, "force_error": 0.07}
    line = "99.9% of the validation atoms have a grade below 0.0512; the force error there is 0.07 "
    for scale, count in (([level, level], 2), (None, 0), ([{"grade": "high"}], 0)):
        with rewritten(STORED[3], lmp.folder / "model.pt") as records:
            records[DESCRIPTION]["metadata"]["grade_scale"] = scale
        log = lmp.send(pair("model.pt"))
        assert log.count(line) == log.count("validation") == count


@pytest.fixture(scope="module")
def without_torch(tmp_path_factory):
    """The variables that select a plugin whose engines CMake has built with no torch in sight."""
    folder, headers = tmp_path_factory.mktemp("plugin"), find_headers(lammps())
    mpi = find_mpi_headers(lammps().mpi, lammps().executable, headers, None)
    variables = cmake_variables(lammps(), headers, mpi) | {"CMAKE_BUILD_TYPE": "None"}
    del variables["ICTP_TORCH_DIR"], variables["ICTP_PACKAGES_DIR"]
    cmake, options = find_program("cmake"), [f"-D{k}={v}" for k, v in variables.items()]
    for arguments in (
        ["-S", ROOT / "lammps_plugin", "-B", folder, *options],
        ["--build", folder, "--target", "ictp_engines"],
    ):
        done = run_program([cmake, *arguments], timeout=600)
        assert done.returncode == 0, done.stdout
    for name in (PLUGIN_FILE, "libictp_pair.so"):  # which are the same with and without torch
        shutil.copy(lammps().plugin_folder / name, folder)
    return {"LAMMPS_PLUGIN_PATH": str(folder), "ICTP_PLUGIN_DIR": str(folder)}


@pytest.mark.parametrize(
    ("commands", "advice"),
    [
        ("pair_style ictp engine torch", "ICTP_TORCH_DIR"),
        (pair(STORED[2]), f"Convert it with `ictp deploy {STORED[2]} -o new.pt`"),
    ],
    ids=["engine torch", "format 2"],
)
def test_a_plugin_without_torch(tmp_path, model, without_torch, commands, advice):
    with Session(tmp_path, lmp_command(2), **without_torch) as lmp:
        load(lmp, alloy())
        lmp.send(model.pair(""))
        assert_follows(observe(lmp), model)
        error = lmp.refuse(commands)
    assert "built without libtorch" in error and advice in error
