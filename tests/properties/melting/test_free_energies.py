"""The free energies, from the real lmp, against exact values and a published melting point."""

from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk
from ase.units import kB
from matscipy.calculators.eam import EAM

from ictp import ICTPError
from ictp.properties.melting import ladder as ladders
from ictp.properties.melting import order, references
from ictp.properties.melting.curves import switching_work
from ictp.properties.melting.inputs import Inputs, PairStyle
from ictp.properties.melting.ladder import CRYSTAL, MELT, Ladder, Setback, Simulation
from ictp.properties.melting.launcher import Hardware, Launcher
from ictp.properties.melting.order import Trouble
from ictp.properties.melting.solid import Solid
from ictp.structures.stiffness import Stiffness

MAGNESIUM = Path(find_spec("lammps").origin).parent / "share/lammps/potentials/Mg_mm.eam.fs"
PUBLISHED = 914  # K, by coexistence: Sun et al., Phys. Rev. B 73, 024116


def test_a_harmonic_crystal_has_the_free_energy_of_its_phonons(tmp_path):
    """So cold a Morse crystal is harmonic. The phonons are those of the endless crystal."""
    depth, decay, bond, kelvin = 0.5, 1.5, 2.5, 2.0
    spring = 2 * depth * decay**2
    bonds = np.array([v for v in product((-1, 0, 1), repeat=3) if np.dot(v, v) == 2])
    waves = np.pi * (2 * np.mgrid[:24, :24, :24].reshape(3, -1).T + 1) / 24
    matrices = np.einsum("wb,bi,bj->wij", 1 - np.cos(waves @ bonds.T), bonds, bonds) * spring / 2
    modes = np.log(np.linalg.eigvalsh(matrices) / (2 * np.pi * kB * kelvin))
    exact = -6 * depth + 1.5 * kB * kelvin * modes.mean()

    sites = bulk("Cu", a=bond * 2**0.5, cubic=True).repeat(4)
    pair = PairStyle("morse", "3.0", f"{depth} {decay} {bond}")
    job = Inputs(pair, Stiffness(bond, 4 * spring, 1), 0, 0).to_springs(sites, kelvin, 8000, 5.0)
    work = switching_work(*Launcher(tmp_path, Hardware(ranks=2)).run([job], ""))
    found = work.value + references.einstein_crystal(5.0, kelvin, len(sites))
    # The term ln N / N alone is 0.022 kT.
    assert (found - exact) / (kB * kelvin) == pytest.approx(0, abs=0.01)
    assert work.error < 0.004 * kB * kelvin


def test_a_soft_gas_has_the_free_energy_of_its_virial_series(tmp_path):
    """The Gaussian gas is the fluid with p = 1. Its coefficients are known exactly."""
    atoms, kelvin, x = bulk("Cu", "sc", a=2.5).repeat(5), 1000, references.PACKING
    series = x + 4 / 3**2.5 * x**2 / 2 - 0.12546 * x**3 / 3 + 0.01333 * x**4 / 4
    width = 2.5 * np.cbrt(2 * x) / np.sqrt(np.pi)
    pair = PairStyle("ufm", f"{4 * width}", f"{kB * kelvin} {width}")
    job = Inputs(pair, Stiffness(2.5, 1, 1), 0, 0).to_fluid(atoms, kelvin, 12_000)
    work = switching_work(*Launcher(tmp_path, Hardware(ranks=1)).run([job], ""))
    found = (work.value + references.fluid(atoms, kelvin)) / (kB * kelvin)
    assert found == pytest.approx(np.log(2.5**-3) - 1 + series, abs=0.04)


@pytest.fixture(scope="module")
def isotopes(tmp_path_factory):
    """Makes ladders for two kinds of atom that both are magnesium. They share their runs."""
    solid = Solid.of(bulk("Mg"), EAM(str(MAGNESIUM), kind="eam/fs"), None, 0)
    cell, notes = solid.cell(180, 0), []
    cell.symbols[np.random.default_rng(0).permutation(180)[:90]] = "Al"
    inputs = Inputs(PairStyle("eam/fs", "", f'"{MAGNESIUM}" Mg Mg'), solid.stiffness, 0, 0)
    launcher = Launcher(tmp_path_factory.mktemp("runs"), Hardware(ranks=2))
    simulation = Simulation(inputs, launcher, notes.append)
    starts = {CRYSTAL: cell, MELT: simulation.molten(cell, 1100)[0]}
    return lambda is_alloy=True: Ladder(simulation, starts, is_alloy, 2000), notes


def test_a_mixture_of_isotopes_melts_at_the_published_point_of_the_element(isotopes):
    crossing = isotopes[0]().cross(900)
    point = crossing.point()
    assert point.error < 20 and point.value == pytest.approx(PUBLISHED, abs=3.5 * point.error)
    assert crossing.free_energy(point.value).value == pytest.approx(0, abs=1e-9)
    assert 1.1 < crossing.entropy(point.value) / kB < 1.45 and crossing.volume(900).value > 0.5


def test_the_same_atoms_in_a_fixed_order_lack_the_entropy_of_mixing(isotopes, monkeypatch):
    for limit in ("_NEAR", "_REACH"):  # so that the ladder need not follow the melting point
        monkeypatch.setattr(ladders, limit, 9)
    alloy = isotopes[0]().cross(900)
    ordered = isotopes[0](is_alloy=False).cross(900)
    assert ordered.entropy(900) - alloy.entropy(900) == pytest.approx(kB * np.log(2))
    assert ordered.enthalpy(900) == alloy.enthalpy(900)


def test_a_crystal_whose_atoms_hop_is_switched_at_a_lower_temperature(isotopes, monkeypatch):
    usual = isotopes[0]().cross(900)
    monkeypatch.setattr(order, "has_hops", lambda run: f"{usual.crystal.anchor:g}K" in str(run))
    colder = isotopes[0]().cross(900)
    assert colder.crystal.anchor < 0.85 * usual.crystal.anchor
    assert "leave their sites" in isotopes[1][-1]
    one, other = (found.crystal.free_energy(900) for found in (usual, colder))
    assert one.value == pytest.approx(other.value, abs=4 * np.hypot(one.error, other.error))


@pytest.mark.parametrize(("limit", "is_enough"), [(900, True), (780, False)])
def test_a_crystal_must_last_until_near_its_melting_point(isotopes, monkeypatch, limit, is_enough):
    judged = ladders.judged

    def transforming(phase, kelvin, run, sites):
        if phase == CRYSTAL and kelvin > limit:
            return Setback(phase, kelvin, run, Trouble.TRANSFORMS)
        return judged(phase, kelvin, run, sites)

    monkeypatch.setattr(ladders, "judged", transforming)
    if is_enough:
        assert isotopes[0]().cross(900).point().value == pytest.approx(PUBLISHED, abs=60)
    else:
        with pytest.raises(ICTPError, match=r"point to \d+ K.* At 809 K the crystal turns into"):
            isotopes[0]().cross(900)
