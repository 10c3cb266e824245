"""The properties of the user's own phases, against closed forms and plain ASE."""

import json
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk
from ase.optimize import LBFGS
from ase.spacegroup import crystal
from matscipy.calculators.pair_potential import LennardJonesCut, PairPotential
from matscipy.elasticity import Voigt_6x6_to_full_3x3x3x3, fit_elastic_constants

from ictp import ICTPCalculator
from ictp.cli import main
from ictp.data.labelling.label import label
from ictp.model.coverage import Coverage
from ictp.properties.phases.elastic import allowed_constants
from ictp.properties.phases.phase import Phase
from ictp.properties.phases.planes import measure_faults, stacks
from ictp.properties.phases.survey import survey_phases
from ictp.properties.probe import Probe
from ictp.properties.sheet import Sheet
from ictp.properties.survey import SurveyPlan
from ictp.structures.symmetry import Symmetry, standard_cell

READY = Path(__file__).parents[2] / "examples/tavcrw/model.ckpt"
BOND = 2.6  # Å
DEPTHS = {(28, 28): 0.30, (13, 28): 0.36, (13, 13): 0.25}  # eV


def bonds():
    """Nearest neighbours only, and all of one length, so that nothing relaxes."""
    shape = (BOND / 2 ** (1 / 6), 1.25 * BOND)
    return PairPotential({pair: LennardJonesCut(depth, *shape) for pair, depth in DEPTHS.items()})


def l12():
    atoms = bulk("Ni", a=1.01 * np.sqrt(2) * BOND, cubic=True)
    atoms.symbols[0] = "Al"
    return atoms


def b2(first="Ta", second="W"):
    return Atoms([first, second], scaled_positions=[[0] * 3, [0.5] * 3], cell=[3.2] * 3, pbc=True)


@pytest.fixture(scope="module")
def model():
    return ICTPCalculator(READY, dtype="float64")


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    ase.io.write("TaW.cif", b2())

    def report(*words, status=0):
        assert main(["properties", str(READY), *words, "--json"]) == status
        out, err = capfd.readouterr()
        return err if status else json.loads(out)

    return report


def test_l12_of_plain_bonds_has_its_closed_forms():
    seed = l12().repeat((2, 1, 1))
    seed.rotate(31, (1, 2, 3), rotate_cell=True)
    groups = ("vacancy", "antisites", "fault")
    (sheet,) = survey_phases(Probe(bonds(), True), {"": seed}, groups, 32).values()
    shifted = 1 - 2 / 1.25**6 + 1 / 1.25**12
    nini, nial, alal = (-depth * shifted for depth in DEPTHS.values())
    a = np.sqrt(2) * BOND
    boundary = (nini + alal - 2 * nial) / (np.sqrt(3) * a**2) * units.m**2 / units.J
    expected = {
        "a": a,
        "vacancy_Al": -12 * nial,
        "vacancy_Ni": -8 * nini - 4 * nial,
        "Ni_on_Al": 12 * (nini - nial),
        "Al_on_Ni": 8 * (nial - nini) + 4 * (alal - nial),
        "antiphase_111": boundary,
    }
    assert {key: sheet.values[key] for key in expected} == pytest.approx(expected, abs=1e-3)
    assert sheet.lattice == "Pm-3m" and not sheet.warnings


@pytest.mark.parametrize(
    ("group", "count"),
    [(2, 21), (10, 13), (47, 9), (83, 7), (123, 6), (147, 7), (164, 6), (191, 5), (221, 3)],
)
def test_the_constants_that_a_symmetry_allows(group, count):
    shape = {21: (8, 9, 10, 80, 95, 105), 13: (8, 9, 10, 90, 100, 90), 9: (8, 9, 10, 90, 90, 90)}
    cell = shape.get(
        count, (9, 9, 9 if count == 3 else 11, 90, 90, 120 if 142 < group < 195 else 90)
    )
    atoms = standard_cell(
        crystal("WV", [(0.11, 0.23, 0.37), (0.31, 0.07, 0.19)], None, group, cellpar=cell)
    )
    rotations = Symmetry.of(atoms).cartesian_rotations(atoms.cell.array)
    constants = allowed_constants(rotations)
    assert len(constants) == count
    for key, matrix in constants.items():
        assert matrix[int(key[1]) - 1, int(key[2]) - 1] == pytest.approx(1)
        tensor = Voigt_6x6_to_full_3x3x3x3(matrix)
        turned = np.einsum("ia,jb,kc,ld,abcd", *[rotations[-2]] * 4, tensor, optimize=True)
        assert turned == pytest.approx(tensor, abs=1e-9)


def test_a_laves_phase_has_matscipys_constants_and_a_key_for_each_site(model):
    sites = [(1 / 3, 2 / 3, 1 / 16), (0, 0, 0), (5 / 6, 2 / 3, 1 / 4)]
    seed = crystal(["Ta", "Cr", "Cr"], sites, spacegroup=194, cellpar=[4.9, 4.9, 8, 90, 90, 120])
    (sheet,) = survey_phases(Probe(model, True), {"": seed}, ("elastic", "vacancy"), 48).values()
    atoms = sheet.checks["a"].terms[0].atoms
    options = {"optimizer": LBFGS, "fmax": 1e-4, "logfile": None, "verbose": False}
    theirs = fit_elastic_constants(atoms, "hexagonal", 3, 0.003, **options)[0] / units.GPa
    for key in ("c11", "c12", "c13", "c33", "c44"):
        assert sheet.values[key] == pytest.approx(theirs[int(key[1]) - 1, int(key[2]) - 1], abs=2)
    assert {"vacancy_Ta", "vacancy_Cr1", "vacancy_Cr2"} < sheet.values.keys()


def test_the_faults_of_l12_are_those_of_the_textbook(model):
    seed = bulk("W", "fcc", a=4.0, cubic=True)
    seed.symbols[0] = "Ta"
    sheet = Sheet(Probe(model, True))
    phase = Phase.at_rest(sheet.probe, seed, 32)
    measure_faults(sheet, phase)
    a, perfect = phase.atoms.cell[0, 0], next(stacks(phase, np.array([1, 1, 1]))).atoms.cell[2]
    slips = {"antiphase_111": 1 / 2, "stacking_fault_111": 1 / 6, "stacking_fault_111_2": 2 / 3}
    for key, square in slips.items():
        slip = (sheet.checks[key].terms[0].atoms.cell[2] - perfect)[:2]
        assert slip @ slip == pytest.approx(square * a**2, rel=1e-3), key
    assert "stacking_fault_111_3" not in sheet.values


def test_a_state_below_the_crystal_is_found():
    class Holed(LennardJonesCut):
        def __call__(self, r, *_):
            return super().__call__(np.maximum(r, 2.2)) - 2 * np.maximum(2.2 - r, 0) ** 2 * 100

        def first_derivative(self, r, *_):
            return np.where(r > 2.2, super().first_derivative(r), 400 * (2.2 - r))

    for kind, is_holed in ((LennardJonesCut, False), (Holed, True)):
        probe = Probe(PairPotential({(28, 28): kind(0.3, 2.3, 3.3)}), True)
        (sheet,) = survey_phases(probe, {"": bulk("Ni", a=3.6)}, ("lattices",), 4).values()
        assert (sheet.values["lowest_at_40"] < 0) == is_holed == ("Hole" in str(sheet.warnings))


def test_an_element_as_a_phase_has_the_values_of_its_lattice(run):
    ase.io.write("W.xyz", bulk("W"))
    groups = ("lattices", "elastic", "vacancy", "surfaces", "fault", "phonons")
    report = run("W.xyz", "--elements", "W", "--only", *groups)
    phase, element = report["phases"]["W"], report["elements"]["W"]
    same = {key: key for key in ("a", "c11", "c12", "c44", "surface_110", "highest_phonon")}
    same |= {"formation_vacancy_W": "vacancy", "unstable_fault_110": "unstable_stacking_fault"}
    for key, other in same.items():
        assert phase[key] == pytest.approx(element[other], rel=0.01), key
    assert phase["formation_energy"] == pytest.approx(0, abs=1e-9) and phase["sites"] == 128


def test_a_labeller_that_is_the_model_confirms_each_value(run, model):
    ase.io.write("W.xyz", bulk("W"))
    ase.io.write("fcc.xyz", bulk("W", "fcc", a=4.0))
    Path("dft.yaml").write_text("TaW: {c11: 400, Ta_on_W: 1.5}")
    words = ("TaW.cif", "W.xyz", "fcc.xyz", "--out", "out", "--reference", "dft.yaml")
    report = run(*words, "--labeller", "ictp:ICTPCalculator", str(READY))
    phases = report["phases"]
    entry = phases["TaW"]
    assert {"vacancy_Ta", "W_on_Ta", "interstitial_W", "antiphase_110"} < entry["labeller"].keys()
    for key, value in entry["labeller"].items():
        assert value == pytest.approx(entry[key], rel=3e-3, abs=2e-3), key
    assert entry["references"] == {"dft": {"c11": 400, "Ta_on_W": 1.5}}
    assert phases["fcc"]["above_hull"] == pytest.approx(phases["fcc"]["formation_energy"])
    assert phases["fcc"]["above_hull"] > 0.2 > abs(entry["above_hull"]) + 0.19
    assert "vacancy_W" not in phases["fcc"] and "fcc: It is elastically" in str(report["warnings"])
    assert not report["elements"] and "differs" not in str(report["warnings"])
    again = run("TaW.cif", "--only", "elastic", "--reference", "out/properties.json")
    assert again["phases"]["TaW"]["references"]["properties"]["c44"] == entry["c44"]

    block = b2().repeat(4)
    block.set_cell([4 * entry["a"]] * 3, scale_atoms=True)
    perfect, block.calc = model.get_potential_energy(block), model
    block.symbols[0] = "W"
    LBFGS(block, logfile=None).run(1e-3)
    assert entry["W_on_Ta"] == pytest.approx(block.get_potential_energy() - perfect, abs=1e-3)


def test_values_are_checked_through_files_that_a_code_has_turned(run, model):
    words = ("TaW.cif", "--only", "elastic", "vacancy", "--dft", "dft", "--format", "vasp")
    first = run(*words)
    assert set(first["phases"]["TaW"]["labeller"].values()) == {None}
    assert "Waiting for DFT on 6 of 6 cells" in first["warnings"][0]
    for path in Path("dft").glob("*/POSCAR"):
        atoms = ase.io.read(path)
        atoms.rotate(40, (1, 2, 0), rotate_cell=True)
        ase.io.write(path.with_name("out.xyz"), label(atoms, model))
    entry = run(*words)["phases"]["TaW"]
    assert entry["labeller"] == pytest.approx({k: entry[k] for k in entry["labeller"]}, rel=1e-4)
    assert "another model" in run("TaW.cif", "--only", "elastic", "--dft", "dft", status=1)


@pytest.mark.parametrize(
    ("atoms", "message"),
    [
        (bulk("Cu"), "but not Cu"),
        (Atoms("W2", [(0, 0, 0), (0, 0, 2.7)], cell=(2.8, 2.8, 20), pbc=True), "it has a vacuum"),
    ],
)
def test_what_is_no_phase_of_the_model_is_refused(run, atoms, message):
    ase.io.write("other.xyz", atoms)
    assert message in run("other.xyz", status=1)


def test_a_pure_element_is_beyond_the_data_of_a_compound(model):
    richest = np.full(4, 0.8)
    probe = Probe(model, True, coverage=Coverage(np.full((4, 4), 2.0), richest))
    sheets = survey_phases(probe, {"TaW": b2(), "W": bulk("W")}, ())
    assert not sheets["TaW"].guesses(np.inf) and "a" in sheets["W"].guesses(np.inf)


def test_the_pairs_of_many_elements_are_measured_only_if_asked_for():
    five = ["Nb", "Mo", "Ta", "V", "W"]
    counts = [len(SurveyPlan(five, all_pairs=asked).systems) for asked in (False, True)]
    assert counts == [6, 16] and len(SurveyPlan(five[:4]).systems) == 11
