"""The structure in the files of VASP, CASTEP and FHI-aims, and in a folder of them."""

import json
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT

from data.samples import outcar_text
from ictp import ICTPError
from ictp.config.reading import ReadOptions
from ictp.data.labelling.by_files import same_structure
from ictp.data.labelling.label import label
from ictp.data.stream import stream_structures
from structures.samples import CASES, case, read

WTA = bulk("WTa", "cesiumchloride", a=3.23)


def potcar(*names):
    return "".join(f"   TITEL  = PAW_PBE {name} 04Sep2015\n End of Dataset\n" for name in names)


@pytest.mark.parametrize(
    "changes",
    [
        (),
        ("3.23", "-33.698267 ! the volume"),
        ("3.23", "3.23d0 3.23 1.615", "0 0 1", "0 0 2"),
        ("Direct", "selective dynamics\ncartesian", "0.5 0.5 0.5", ".5 .5 .5 F F F"),
        ("W Ta", "W_sv/9a8d1c2e Ta_pv/", "0.5 0.5 0.5", "0.5 0.5 0.5 Ta\n\n0 0 0\n0 0 0"),
        ("W Ta\n1 1", "W\nTA\n1\n1 ! counts", "B2 WTa", ""),
        ("W Ta\n", "", "B2 WTa", "W Ta"),
        ("W Ta\n", "", "B2 WTa", "ordered W1Ta1, relaxed"),
        ("W Ta\n", "", "0 0 0\n0.5 0.5 0.5", "0 0 0 W\n0.5 0.5 0.5 Ta"),
    ],
)
def test_spellings_of_one_poscar(changes):
    atoms = read("POSCAR", case("POSCAR", *changes))
    assert str(atoms.symbols) == "WTa" and same_structure(atoms, WTA)


def test_the_potcar_or_the_flag_names_the_elements():
    assert str(read(CASES / "title_and_potcar/POSCAR").symbols) == "W2"
    assert str(read(CASES / "POSCAR_without_symbols", elements="Au Cu").symbols) == "AuCu3"
    assert str(read("any name", case("POSCAR")).symbols) == "WTa"


@pytest.mark.parametrize(
    ("name", "text", "beside", "cause"),
    [
        (
            "POSCAR",
            case("POSCAR_without_symbols"),
            (),
            "title 'Cu3Au ordered phase' .* counts, 1 3",
        ),
        ("POSCAR", case("title_and_potcar/POSCAR"), (), "in doubt"),
        ("POSCAR", case("title_and_potcar/POSCAR", "V = 32.2", "As relaxed"), (), "in doubt"),
        ("POSCAR", case("title_and_potcar/POSCAR", "V = 32.2", "300 K"), (), "in doubt"),
        ("POSCAR", case("title_and_potcar/POSCAR"), ("W", "Ta"), "has W Ta for the counts 2"),
        ("POSCAR", case("POSCAR"), ("Ta_pv", "W_sv"), "W Ta by its line .* Ta W by the POTCAR"),
        ("Ta.vasp", case("title_and_potcar/POSCAR", "V = 32.2", "Ta"), ("W",), "Ta by its title"),
        ("POSCAR", case("POSCAR", "1 1", "1 2"), (), "counts 3 atoms, but has 2"),
        ("POSCAR", case("POSCAR") + "0.5 0 0\n", (), "counts 2 atoms, but has 3"),
        ("POSCAR", case("POSCAR", "W Ta", "A B"), (), "'A' names no element"),
        ("a.cell", case("al.cell", "cart\n4", "cart\nfurlong\n4"), (), "unknown unit 'furlong'"),
        ("a.cell", case("al.cell", "%ENDBLOCK positions_frac", ""), (), "no %ENDBLOCK"),
        ("a.cell", case("iron.cell", "SPIN=2.3", "MIXTURE:(1 0.5)"), (), "partly occupied"),
        ("geometry.in", case("geometry.in", "Fe", "up"), (), "names no element"),
    ],
)
def test_a_file_in_doubt_is_refused_with_the_cause(name, text, beside, cause):
    if beside:
        Path("POTCAR").write_text(potcar(*beside))
    with pytest.raises(ICTPError, match=f"{name}, read as .*{cause}"):
        read(name, text)


@pytest.mark.parametrize(
    ("incar", "moments"),
    [
        ("ispin = 2; MAGMOM = 2 \\\n -1.5 ! up; down", [2, -1.5]),
        ("ISPIN=2\n# MAGMOM = 5 5\nMAGMOM = 2*3.0 for both", [3, 3]),
        ("ISPIN = 2", [1, 1]),
        ("MAGMOM = 2 2", [0, 0]),
        ("LNONCOLLINEAR = T\nMAGMOM = 1 0 0 3*2", [[1, 0, 0], [2, 2, 2]]),
    ],
)
def test_a_poscar_has_the_moments_of_its_incar(incar, moments):
    Path("INCAR").write_text(incar)
    assert read("POSCAR", case("POSCAR")).get_initial_magnetic_moments().tolist() == moments


def test_castep_in_other_units_and_spellings():
    atoms = read(
        "a.cell",
        "! WTa\n%block Lattice_ABC\nnm\n.323 .323 .323\n90 90 90\n%endblock lattice_abc\n"
        "%BLOCK POSITIONS_ABS\nBOHR\n74 0 0 0 spin : -2 # down\n"
        "TA:b 3.0519077 3.0519077 3.0519077 MAGMOM 0.2\n%ENDBLOCK POSITIONS_ABS\n",
    )
    assert same_structure(atoms, WTA) and list(atoms.arrays["kind"]) == ["W", "Ta:b"]
    assert atoms.get_initial_magnetic_moments() == pytest.approx([-2, 1])


def test_fhi_aims_has_the_elements_and_the_default_moment_of_control_in():
    Path("control.in").write_text(
        "spin collinear\ndefault_initial_moment 1.5\n"
        "species host\nnucleus 26\nspecies Fe\nnucleus 26\n"
    )
    atoms = read("geometry.in", case("geometry.in", "0 0 0 Fe\ninitial_moment 2.3", "0 0 0 host"))
    assert str(atoms.symbols) == "Fe2" and list(atoms.arrays["kind"]) == ["host", "Fe"]
    assert atoms.get_initial_magnetic_moments().tolist() == [1.5, 2.3]


@pytest.mark.parametrize("name", ["iron.xyz", "iron.cell", "geometry.in"])
def test_iron_has_its_moments(name):
    atoms = read(CASES / name)
    assert same_structure(atoms, bulk("Fe", a=2.84, cubic=True))
    assert atoms.get_initial_magnetic_moments().tolist() == [2.3, 2.3]


@pytest.mark.parametrize("name", ["a.traj", "a.db", "a.json", "pymatgen.json"])
def test_the_files_of_ase_and_pymatgen_have_their_moments(name):
    iron = read(CASES / "iron.xyz")
    if name == "pymatgen.json":
        site = {"species": [{"element": "Fe"}], "properties": {"magmom": 2.3}}
        sites = [site | {"abc": [x] * 3} for x in (0, 0.5)]
        lattice = {"matrix": iron.cell.tolist()}
        Path(name).write_text(
            json.dumps({"@class": "Structure", "lattice": lattice, "sites": sites})
        )
    else:
        ase.io.write(name, iron)
    assert read(name).get_initial_magnetic_moments().tolist() == [2.3, 2.3]


def test_in_a_folder_an_output_stands_for_its_input():
    atoms = bulk("Cu", cubic=True)
    for name in ("done", "waiting"):
        Path(name).mkdir()
        ase.io.write(f"{name}/POSCAR", atoms)
    Path("done/OUTCAR").write_text(outcar_text([label(atoms, EMT())]))
    ase.io.write("done/other.cif", bulk("Au"))
    Path("cp2k-1.cell").write_text("#   Step   Time [fs]   Ax [Angstrom]\n0 0.0 3.2\n")
    found = {str(one.path): one.atoms for one in stream_structures(".", ReadOptions(), print)}
    assert sorted(found) == ["done/OUTCAR", "done/other.cif", "waiting/POSCAR"]
    assert np.allclose(found["waiting/POSCAR"].positions, atoms.positions)
