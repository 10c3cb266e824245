"""Dumps as the real LAMMPS writes them, of a structure that the test lays down."""

import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ictp.config.reading import ReadOptions
from ictp.data.stream import stream_structures
from ictp.errors import ICTPError

CELL = np.array([[6.0, 0, 0], [-1.5, 7, 0], [0.8, -1.1, 8]])
POSITIONS = np.array([[1.0, 1.5, 1.0], [3.1, 2.2, 4.3], [0.4, 5.0, 6.5]])  # from the origin
ORIGIN = np.array([-2.0, 1.0, 3.0])
STYLES = {
    "scaled": "atom FILE",
    "plain": "custom FILE id type x y z fx modify sort -1 units yes time yes",
    "unwrapped": "custom FILE type zu yu xu id",
    "scaled-unwrapped": "custom FILE id type xsu ysu zsu",
    "named": "custom FILE id type element x y z modify element W Ta",
    "all-carbon": "custom FILE id type element x y z",
    "labelled": "custom FILE id typelabel x y z",
}


@pytest.fixture(scope="module")
def dumps(tmp_path_factory):
    if not shutil.which("lmp"):
        pytest.skip("needs lmp")
    folder = tmp_path_factory.mktemp("dumps")
    lines = ["units metal", "boundary p p f", "region box prism -2 4 1 8 3 11 -1.5 0.8 -1.1"]
    lines += ["create_box 2 box", "mass * 1", "labelmap atom 1 W 2 Ta"]
    for kind, (x, y, z) in zip((2, 1, 2), POSITIONS + ORIGIN, strict=True):
        lines.append(f"create_atoms {kind} single {x} {y} {z} units box")
    lines += [f"write_dump all {style.replace('FILE', name)}" for name, style in STYLES.items()]
    command, script = ["lmp", "-log", "none"], "\n".join(lines) + "\n"
    subprocess.run(command, input=script, text=True, cwd=folder, check=True, timeout=60)
    return folder


def read(path, say=print, **options):
    return [one.atoms for one in stream_structures(path, ReadOptions(**options), say)]


@pytest.mark.parametrize("name", STYLES)
def test_every_style_gives_the_structure(dumps, name):
    (atoms,) = read(dumps / name, elements=None if name in ("named", "labelled") else "W Ta")
    assert list(atoms.symbols) == ["Ta", "W", "Ta"]
    assert_allclose(atoms.cell, CELL, atol=1e-12)
    assert_allclose(atoms.positions, POSITIONS, atol=1e-4)  # LAMMPS prints six digits
    assert atoms.pbc.tolist() == [True, True, False]
    assert atoms.calc is None


def test_a_general_triclinic_box_in_other_units(tmp_path):
    (tmp_path / "dump").write_text(
        "ITEM: UNITS\nnano\nITEM: TIMESTEP\n5\nITEM: NUMBER OF ATOMS\n1\n"
        "ITEM: BOX BOUNDS abc origin pp pp pp\n0 .2 .2 1\n.2 0 .2 2\n.2 .2 0 3\n"
        "ITEM: ATOMS element x y z\nW 1.1 2.1 3.2\n"
    )
    (atoms,) = read(tmp_path / "dump")
    assert_allclose(atoms.cell, [[0, 2, 2], [2, 0, 2], [2, 2, 0]])
    assert_allclose(atoms.positions, [[1, 1, 2]])


@pytest.mark.parametrize(
    ("name", "elements", "cause"),
    [
        ("plain", None, "the dump has none. Give the elements of types 1, 2"),
        ("all-carbon", None, "LAMMPS's default"),
        ("plain", "W", "type 2 has no element"),
        ("named", "Ta W", "calls type 2 Ta, but --elements calls it W"),
    ],
)
def test_elements_are_never_guessed(dumps, name, elements, cause):
    with pytest.raises(ICTPError, match=cause):
        read(dumps / name, elements=elements)


def test_a_dump_cut_anywhere_gives_an_error_or_its_whole_frames(dumps, tmp_path):
    text, path = (dumps / "named").read_text(), tmp_path / "dump"
    for end in range(1, len(text), 7):
        path.write_text(text + text[:end])
        with pytest.raises(ICTPError, match=r"frame 2: the file is cut short.*--allow-truncated"):
            read(path)
        notes = []
        assert len(read(path, notes.append, allow_truncated=True)) == 1
        assert "left out frame 2" in notes[0]


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    """Three steps of a wire on three ranks, of which the last owns no atom."""
    if not (shutil.which("lmp") and shutil.which("mpirun")):
        pytest.skip("needs lmp and mpirun")
    folder = tmp_path_factory.mktemp("ranks")
    (folder / "in").write_text(
        "units metal\nboundary f p s\nprocessors 3 1 1\nlattice bcc 3.2\n"
        "region box block -0.1 9 0 2 0 2\ncreate_box 1 box\nregion in block 0 5.5 0 2 0 2\n"
        "create_atoms 1 region in\nmass * 184\nvelocity all create 900 1\nfix 1 all nve\n"
        "pair_style zero 3\npair_coeff * *\ndump 1 all custom 1 whole id type x y z\n"
        "dump 2 all custom 1 md.%.dump id type x y z\ndump 3 all atom 1 step.*.%\n"
        "dump 4 all custom 1 bare% type x y z\ndump 5 all xyz 1 boxless.xyz\nrun 2\n"
    )
    command = ["mpirun", "-n", "3", "lmp", "-log", "none", "-in", "in"]
    subprocess.run(command, cwd=folder, check=True, timeout=120, capture_output=True)
    return folder


@pytest.mark.parametrize("name", ["md.*.dump", "md.%.dump", "md.1.dump", "step.*", "bare*", None])
def test_a_file_for_each_rank(ranks, name):
    frames = read(ranks / name if name else sorted(ranks.glob("md.*")), elements="W")
    for atoms, whole in zip(frames, read(ranks / "whole", elements="W"), strict=True):
        assert atoms.pbc.tolist() == [False, True, False]
        assert_allclose(np.sort(atoms.positions, 0), np.sort(whole.positions, 0), atol=1e-4)


def test_independent_runs_are_not_joined_and_a_missing_rank_is_refused(ranks, tmp_path):
    for number in (0, 1):
        shutil.copy(ranks / "whole", tmp_path / f"run{number}.dump")
        shutil.copy(ranks / f"md.{number + 1}.dump", tmp_path)
    assert len(read(tmp_path / "run*", elements="W")) == 6
    with pytest.raises(ICTPError, match=r"md\.0\.dump is missing"):
        read(tmp_path / "md*", elements="W")
    with pytest.raises(ICTPError, match="holds no box"):
        read(ranks / "boxless.xyz", elements="W")
