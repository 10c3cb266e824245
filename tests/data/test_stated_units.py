import numpy as np
import pytest

from data.samples import MOLECULE, assert_same, random_frames, virial, xyz_text
from ictp import ICTPError
from ictp.data.labels.units import parse_unit

HARTREE, BOHR, KCAL, KJ, GPA = 27.211386, 0.52917721, 0.04336410, 0.01036427, 1 / 160.21766
SPELLINGS = [
    ("energy", HARTREE, "Hartree, hartrees, Ha, Eh, E_h, au, a.u., atomic units, [Ha]"),
    ("energy", HARTREE / 2, "Ry, RYDBERG, Ryd"),
    (
        "energy",
        KCAL,
        "kcal/mol, kcal/mole, kcal_per_mol, kcal mol^-1, kcal mol-1, kcal_mol, kcalmol",
    ),
    ("energy", KJ, "kJ/mol, kilojoules_per_mole, kJ·mol⁻¹"),
    ("energy", 1, "eV, electron_volt"),
    ("length", BOHR, "Bohr, bohrs, a0, a.u."),
    ("length", 1, "Å, \u212b, A, AA, Ang, Angstroms"),
    ("forces", HARTREE / BOHR, "hartree/bohr, Ha/a0, au, Eh / Bohr, hartree_per_bohr, Ha bohr^-1"),
    ("forces", HARTREE / 2 / BOHR, "Ry/au, Ry/a.u."),
    ("forces", KCAL, "kcal/mol/A, kcal/(mol*Å), kcal/(Ang mol), kcal/Å/mol, kcal mol^-1 Å^-1"),
    ("forces", KJ / 10, "kJ/mol/nm, kJ/(mol nm)"),
    ("stress", 1, "eV/A^3, eV/Å³, eV/Ang**3, eV/A3, eV/Å/Å/Å, eV Å^-3, eV/angstrom^3"),
    ("stress", HARTREE / BOHR**3, "Ha/Bohr^3, a.u."),
    ("stress", GPA / 10, "kbar, kB, kilobar"),
]


def stating(keys):
    return MOLECULE.replace("energy=-1.5", keys)


@pytest.mark.parametrize(("quantity", "size", "names"), SPELLINGS)
def test_spellings(quantity, size, names):
    for name in names.split(", "):
        assert parse_unit(quantity, name).size == pytest.approx(size, rel=1e-6), name


@pytest.mark.parametrize("name", ["furlong", "eV/atom", "eV/Å", "2 eV", "eV^2", "Bohr", "mol"])
def test_an_unknown_unit_is_named(read, name):
    with pytest.raises(ICTPError, match="frame 1: the file states its units") as error:
        read(stating(f'energy=1 energy-unit="{name}"'))
    assert name in str(error.value)


@pytest.mark.parametrize(
    "keys",
    [
        *(
            f"energy=1 {key}=Ha"
            for key in ("energy-unit", "Energy_Units", "EnergyUnit", "unit_energy", "units")
        ),
        "energy=1 Ha",
        'energy="1 Ha"',
        'energy=1 units="Hartree Angstrom"',
        r'energy=1 units="_JSON {\"energy\": \"Ha\", \"dipole\": \"Debye\"}"',
        "REF_energy=1 REF_energy_unit=Ha energy_unit=eV",
        "energy=1 energy_unit=Ha energy_units=Hartree MACE_energy_unit=eV unit_cell=big",
    ],
)
def test_ways_to_state_a_unit(read, keys):
    dataset = read(stating(keys))
    assert dataset.frames[0].get_potential_energy() == pytest.approx(HARTREE)
    assert "no unit of forces, so Hartree/Å is taken" in dataset.summary()


def test_each_quantity_in_its_own_unit(read):
    rng, frames = np.random.default_rng(0), random_frames()

    def pick(quantity):
        _, size, names = rng.choice(np.array([s for s in SPELLINGS if s[0] == quantity], object))
        return size, rng.choice(names.split(", "))

    for _ in range(20):
        units = {name: pick(name) for name in ("energy", "length", "forces", "stress")}
        units["virial"] = pick("energy")
        text = ""
        for atoms in frames:
            scaled = atoms.copy()
            scaled.set_cell(atoms.cell / units["length"][0], scale_atoms=True)
            labels = atoms.calc.results | {"virial": virial(atoms)}
            labels = {name: value / units[name][0] for name, value in labels.items()}
            forces = {"forces": labels.pop("forces")}
            text += xyz_text([scaled], lambda _, v=labels: v, lambda _, f=forces: f)
        stated = " ".join(f'{name}-unit="{unit}"' for name, (_, unit) in units.items())
        assert_same(read(text.replace("pbc=", f"{stated} pbc=")).frames, frames, 1e-5)


def test_a_flag_beats_the_file_with_a_note(read):
    dataset = read(stating("energy=1 energy_unit=odd"), energy_unit="Ry")
    assert dataset.frames[0].get_potential_energy() == pytest.approx(HARTREE / 2)
    assert "in place of the unit that the file states, odd" in dataset.summary()


def test_units_that_conflict(read):
    with pytest.raises(ICTPError, match="two units of length, Bohr and nm"):
        read(stating("energy=1 pos_unit=Bohr cell_unit=nm"))
    assert (
        "differ in their unit of energy" in read(stating("energy=1 unit=Ha") + MOLECULE).summary()
    )
