"""The DaRUS recipe, on stand-in files in MLIP's format."""

import json

import benchmark
import numpy as np
import pytest
from ase.build import bulk

import ictp
from ictp.errors import ICTPError

METALS = ("Ta", "V", "Cr", "W")
FILES = {"TaV": ("Ta", "V"), "noW": ("Ta", "V", "Cr"), "4comp": METALS, "md": METALS}


def write_cfg(path, metals, random):
    """Two frames with random labels. Returns their structures and forces."""
    lines, frames = [], []
    for _ in range(2):
        atoms = bulk("W", a=3.1, cubic=True).repeat((1, 1, 2))
        atoms.symbols = random.permutation(np.resize(metals, 4))
        atoms.positions += random.normal(0, 0.05, (4, 3))
        forces = random.normal(0, 0.3, (4, 3))
        lines += ["BEGIN_CFG", " Size", "  4", " Supercell"]
        lines += [" ".join(map(str, row)) for row in atoms.cell]
        lines += [" AtomData: id type cartes_x cartes_y cartes_z fx fy fz"]
        for index, atom in enumerate(atoms):
            row = [index + 1, METALS.index(atom.symbol), *atom.position, *forces[index]]
            lines += [" ".join(map(str, row))]
        lines += [" Energy", f"  {random.normal(-40, 0.1)}", " PlusStress: xx yy zz yz xz xy"]
        lines += [" ".join(map(str, random.normal(0, 0.1, 6))), "END_CFG", ""]
        frames.append((atoms, forces))
    path.write_text("\n".join(lines))
    return frames


@pytest.fixture
def stand_in(tmp_path):
    folder, random = tmp_path / "data set" / "splits", np.random.default_rng(0)
    folder.mkdir(parents=True)
    names = [(n, f"{n}.cfg_{p}_{s}") for n in FILES for p in ("train", "valid") for s in (4, 6)]
    return folder, {file: write_cfg(folder / file, FILES[name], random) for name, file in names}


def test_errors_are_reported_by_subsystem_beside_the_papers(stand_in, tmp_path):
    folder, frames = stand_in
    write_cfg(tmp_path / "strained.cfg", ("Cr", "W"), np.random.default_rng(1))
    out = tmp_path / "out"
    words = [folder.parent, "--out", out, "--deformed", tmp_path / "strained.cfg", "--splits", 6]
    words += ["--message-rank", 0, "--channels", 2, "--epochs", 1, "--valid-size", 2]
    benchmark.main([str(word) for word in words])

    lines = (out / "errors.md").read_text().splitlines()[2:]
    rows = {row[0]: row[1:] for row in (line[2:-2].split(" | ") for line in lines)}
    assert list(rows) == [
        *("TaV", "TaVCr", "TaVCrW (0 K)", "TaVCrW (2500 K)", "Overall"),
        *("Deformed CrW", "Deformed Overall"),
    ]
    calculator = ictp.ICTPCalculator(out / "6" / "model.ckpt")
    errors = [calculator.get_forces(atoms) - forces for atoms, forces in frames["noW.cfg_valid_6"]]
    rmse = np.sqrt(np.mean(np.square(errors)))
    assert rows["TaVCr"][3:] == [f"{rmse:.3f}", "0.033", "0.054"]
    assert json.loads((out / "errors.json").read_text())[0]["Overall"]["frames"] == 8


def test_splits_are_averaged():
    runs = [{"VW": {"energy_rmse": 0.001 * n, "forces_rmse": 0.01 * n}} for n in (1, 2, 3)]
    row = "| VW | 2.00 ± 1.00 | 1.32 | 2.50 | 0.020 ± 0.010 | 0.014 | 0.037 |"
    assert benchmark.report(runs, 2).splitlines()[2:] == [row]


def test_a_missing_file_is_named(stand_in):
    (stand_in[0] / "noW.cfg_valid_4").unlink()
    with pytest.raises(ICTPError, match=r"noW\.cfg_valid_4 is missing"):
        benchmark.find_splits(stand_in[0])


def test_types_that_contradict_the_file_name_are_refused(stand_in):
    with pytest.raises(ICTPError, match="holds TaVCr, if types"):
        benchmark.read_subsystem("noCr", stand_in[0] / "noW.cfg_valid_4")
