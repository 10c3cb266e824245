"""The structure in an input of pw.x, against the lattice's symmetry and against pw.x itself."""

import re
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk

from ictp import ICTPError
from ictp.data.labelling.by_files import same_structure
from structures.samples import CASES, PSEUDO, case, needs_pw_x, read, run_pw_x

BY_LENGTHS = "A = 4, B = 5, C = 6, cosAB = 0.2, cosAC = -0.1, cosBC = 0.15"
VOLUMES = {1: 64, 2: 16, 3: 32, 4: 48 * 3**0.5, 5: 64 * 0.896**0.5, 6: 96, 7: 48, 8: 120}
VOLUMES |= {9: 60, 91: 60, 10: 30, 11: 60, 12: 120 * 0.96**0.5, 13: 60 * 0.96**0.5}
VOLUMES |= {-3: 32, -5: VOLUMES[5], -9: 60, -12: 120 * 0.99**0.5, -13: 60 * 0.99**0.5}
VOLUMES |= {14: 120 * 0.9215**0.5}
LATTICES = "CUB FCC BCC HEX RHL TET BCT ORC ORCC ORCF ORCI MCL MCLC TRI"


def pw_text(system, positions):
    return (
        f"&control\n nstep = 0, pseudo_dir = '{PSEUDO}'\n/\n&system\n {system}, ntyp = 1\n"
        " ecutwfc = 2, occupations = 'smearing', degauss = 0.1, nosym = .true.\n/\n&electrons\n/\n"
        f"ATOMIC_SPECIES\nH 1 H.pz-vbc.UPF\nATOMIC_POSITIONS {positions}\nK_POINTS gamma\n"
    )


@pytest.mark.parametrize("ibrav", VOLUMES)
def test_each_ibrav_has_its_lattice_and_its_volume(ibrav):
    atoms = read("pw.in", pw_text(f"ibrav = {ibrav}, nat = 1, {BY_LENGTHS}", "\nH 0 0 0"))
    assert atoms.get_volume() == pytest.approx(VOLUMES[ibrav])
    assert (
        atoms.cell.get_bravais_lattice().name
        == LATTICES.split()[8 if ibrav == 91 else abs(ibrav) - 1]
    )


@needs_pw_x
@pytest.mark.parametrize(
    "system",
    [
        f"ibrav = -5, {BY_LENGTHS}",
        f"ibrav = -13, {BY_LENGTHS}",
        "ibrav = 14, celldm = 8, 1.2, 1.5, 0.2, -0.1, 0.15",
        "space_group = 15, A = 9, B = 10, C = 11, cosAB = 0.2",
        "space_group = 141, origin_choice = 2, A = 9, C = 11",
        "space_group = 167, rhombohedral = .false., A = 9, cosAB = 0.4",
    ],
)
def test_pw_x_makes_the_same_structure(system):
    if "ibrav" in system:
        atoms = read("pw.in", pw_text(f"{system}, nat = 2", "alat\nH 0 0 0\nH 0.2 1/3 1-0.9"))
    else:
        atoms = read("pw.in", pw_text(f"{system}, nat = 1", "crystal_sg\nH 0.11 0.27 0.42"))
    printed = run_pw_x(".")
    unit = float(re.search(r"celldm\(1\)=\s*(\S+)", printed)[1]) * units.Bohr
    cell, places = (
        unit
        * np.array(
            [row.split() for row in re.findall(rf" {name}\([ \d]+\) = \((.*)\)", printed)], float
        )
        for name in ("a", "tau")
    )
    assert atoms.cell.array == pytest.approx(cell, abs=1e-4)
    assert same_structure(atoms, Atoms([1] * len(places), places, cell=cell, pbc=True))


def test_the_case_with_ibrav():
    atoms = read(CASES / "ibrav.in")
    assert same_structure(atoms, bulk("W", a=3.18))


CELL = "CELL_PARAMETERS angstrom\n3.2 0.0 0.0\n-1.6 2.771281 0.0\n0.0 0.0 5.2d0"
IN_ALAT = "\n1 0 0\n-.5 0.8660254 0\n0 0 1.625"


@pytest.mark.parametrize(
    "text",
    [
        case("fortran_numbers.in"),
        case("lower_case_cards.in"),
        case("fortran_numbers.in", "0.333333", "1/3", "0.666667", "1-3^(-1)", "0.75", "0.75 0 0 1"),
        case("fortran_numbers.in", CELL, f"CELL_PARAMETERS {{alat}}{IN_ALAT}", "nat", "A=3.2 nat"),
        case("fortran_numbers.in", CELL, f"CELL_PARAMETERS (alat= 6.0471236){IN_ALAT}"),
        case("fortran_numbers.in", CELL, "", "ibrav = 0", "ibrav=4, celldm(1)=6.0471236, 0, 1.625"),
        case(
            "fortran_numbers.in", "\nMg 0.3", " ! it's\n# Mg 0 0 0\n\n\tMG, 0.3", "hcp", "a/b & c!"
        ),
        case("fortran_numbers.in", "nat = 2", "nat = 2 ! A = 5\n# nat = 3", "\n/", "\n&end"),
        case("fortran_numbers.in", "\n/", "\n/ &END"),
    ],
)
def test_spellings_of_one_crystal(text):
    assert same_structure(read("scf.inp", text), bulk("Mg", a=3.2, c=5.2))


def test_the_pseudopotential_says_what_a_label_means():
    assert (
        str(read("a.in", case("ibrav.in", "W 183.84 W", "Os 16 O", "W 0", "Os 0")).symbols) == "O"
    )
    Path("mine.upf").write_text('<PP_HEADER element="Nb" z_valence="13"/>')
    changes = ("W 183.84 W", "X1 93 mine", "W 0", "X1 0", "'scf'", "'scf', pseudo_dir = '.'")
    assert str(read("a.in", case("ibrav.in", *changes)).symbols) == "Nb"


def test_moments_are_in_bohr_magnetons():
    def moments(*changes):
        return read("a.in", case("afm.in", *changes)).get_initial_magnetic_moments()

    assert moments() == pytest.approx([2.4, -2.4])
    assert moments("= 0.4", "= 1.5", "-0.4", "-1.5") == pytest.approx([1.5, -1.5])
    assert not moments("nspin = 2", "nspin = 1").any()
    canted = moments("nspin = 2", "noncolin = .true., angle1 = 2*90, angle2(2) = 90")
    assert canted == pytest.approx(np.array([[2.4, 0, 0], [0, -2.4, 0]]))
    assert read(CASES / "fixed_moment.in").get_initial_magnetic_moments() == pytest.approx(
        [2.2] * 2
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (("A = 3.18", "A = 3,18"), "a has several values"),
        (("A = 3.18", "A = 3.18, celldm(1) = 6"), "both A and celldm"),
        (("A = 3.18,", ""), "needs a positive A"),
        (("ibrav = 3", "ibrav = 4"), "needs a positive C"),
        (("ibrav = 3", "ibrav = 15"), "no lattice"),
        (("ibrav = 3", "ibrav = 0"), "neither CELL_PARAMETERS"),
        (("K_POINTS", "CELL_PARAMETERS\n1 0 0\n0 1 0\n0 0 1\nK_POINTS"), "both ibrav = 3 and CELL"),
        (("nat = 1", "nat = 2"), "nat is 2, but ATOMIC_POSITIONS has 1"),
        (("W.upf", "Ta.upf"), "W has Ta.upf, a pseudopotential of Ta"),
        (("W 0", "Ta 0"), "ATOMIC_SPECIES lacks 'Ta'"),
        (("crystal", "nm"), "unknown unit 'nm'"),
        (("0.02\n/\n&electrons", "0.02\n&electrons\nconv_thr = 1d-9"), "conv_thr has no value, or"),
        (("'scf'", "'scf', outdir = ./tmp"), "outdir holds a /"),
        (("0.02", "0,02"), "degauss has several values"),
        (("= 40", "= 40 Å"), "character that Fortran does not read"),
        (("'scf'", "'scf"), "calculation has a quotation mark"),
        (("ibrav = 3", "space_group = 229", "crystal\nW 0 0 0", "crystal_sg\nW 2a"), "Wyckoff"),
    ],
)
def test_a_faulty_input_is_refused_with_the_cause(changes, cause):
    with pytest.raises(ICTPError, match=f"a.in, read as an input of pw.x: .*{cause}"):
        read("a.in", case("ibrav.in", *changes))
