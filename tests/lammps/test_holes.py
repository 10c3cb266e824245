"""A model without a bound stops where it gives an atom an energy that none has."""

import re

import numpy as np
import pytest
import torch
from ase import Atoms
from matscipy.neighbours import neighbour_list

from ictp.deploy import load_model
from lammps_helpers import ELEMENTS, VERSION_1, load, value
from lammps_session import Session, lmp_command

# These tests write TorchScript themselves, which torch has deprecated.
pytestmark = pytest.mark.filterwarnings(r"ignore:(?s).*torch\.jit.*(deprecated|not supported)")

HOLE, SPIKE, SOUND = -1, 30, 1  # factors on the repulsive core
START, PACE = 3.0, 0.1  # Å between the two atoms, and less at each step
APPROACH = ("group mover id 3", f"fix push mover move linear {-PACE * 1000} 0 0 units box")


@pytest.fixture
def lmp(tmp_path):
    with Session(tmp_path, lmp_command(2)) as session:
        yield session


def trio(distance=START):
    """A bystander, and two atoms on either side of the border between the ranks."""
    places = [[1, 1, 1], [9.9, 6, 6], [9.9 + distance, 6, 6]]
    return Atoms("VWW", places, cell=[20, 12, 12], pbc=True)


def start(lmp, options, factor, atoms, style="ictp"):
    """Load the file of format 1 with its core scaled, and return that model."""
    module = load_model(VERSION_1.path)
    module.tables()["core"].mul_(factor)
    module.save(lmp.folder / "model.pt")
    load(lmp, atoms)
    name = "ictp" if "hybrid" in style else ""
    lmp.send(
        f"pair_style {style} {options}", f"pair_coeff * * {name} model.pt {' '.join(ELEMENTS)}"
    )
    return module


def excess(module, atoms):
    """The energy of the last atom above that of its element, from Python."""
    edges = [torch.tensor(array).long() for array in neighbour_list("ijS", atoms, module.cutoff)]
    found = module(*map(torch.tensor, (atoms.numbers, atoms.positions, atoms.cell[:])), *edges)
    return float(found["energies"][-1] - module.tables()["element_energies"][3])


def zbl(distance, number=74):
    x = distance * 2 * number**0.23 / 0.4685
    terms = (0.18175, 3.1998), (0.50986, 0.94229), (0.28022, 0.4029), (0.02817, 0.20162)
    return 14.399645 * number**2 / distance * sum(a * np.exp(-b * x) for a, b in terms)


def first_step(is_bad):
    return next(step for step in range(28) if is_bad(START - PACE * step))


def test_a_hole_names_the_atom_and_the_step(lmp, engine):
    module = start(lmp, engine, HOLE, trio())
    step = first_step(lambda distance: excess(module, trio(distance)) < -25)
    error = lmp.refuse(*APPROACH, "run 28")
    assert step > 0 and re.search(f"at step {step}: atom [23] has fallen into a hole", error)
    assert "ictp upgrade" in error


@pytest.mark.parametrize("other", ["", "fix swap all atom/swap 1 1 1 300 types 2 3"])
def test_a_spike_stops_dynamics(lmp, engine, other):
    atoms = Atoms("Cr", [[1, 1, 7]], cell=trio().cell, pbc=True) + trio()
    module = start(lmp, engine, SPIKE, atoms[[0, 2, 3, 1]])
    step = first_step(lambda distance: excess(module, trio(distance)) > 100 + zbl(distance))
    error = lmp.refuse(*APPROACH, other, "thermo_style custom step pe", "thermo 1", "run 28")
    assert step > 0 and re.search(f"at step {step}: atom [23] is on a spike", error)


def test_true_repulsion_is_no_spike(lmp, engine):
    start(lmp, engine, SOUND, trio())
    lmp.send(*APPROACH, "run 25")
    assert value(lmp, "pe") > 1000


def test_a_minimiser_may_leave_a_spike(lmp):
    module = start(lmp, "device cpu", SPIKE, trio(1.0))
    assert excess(module, trio(1.0)) > 100 + zbl(1.0)
    lmp.send("minimize 0 1e-3 100 300")
    assert value(lmp, "pe") < 0


@pytest.mark.parametrize("style", ["ictp", "hybrid ictp"])
def test_a_minimiser_may_not_end_on_a_spike(lmp, style):
    start(lmp, "device cpu", SPIKE, trio(1.0), style)
    assert "is on a spike" in lmp.refuse("minimize 0 0 1 1")


INSERTIONS = (
    "region near block 1.5 1.8 0.9 1.1 0.9 1.1",
    "compute_modify thermo_temp dynamic/dof yes",
    "group gas type 3",
    "fix exchange gas gcmc 1 10 0 3 7 300 -9 0 region near full_energy",
)


def test_a_rejected_trial_may_be_on_a_spike(lmp):
    start(lmp, "device cpu", SPIKE, trio())
    lmp.send(*INSERTIONS, "run 2")
    assert value(lmp, "f_exchange[3]") > 0 and value(lmp, "atoms") == 3


def test_a_trial_in_a_hole_stops(lmp):
    start(lmp, "device cpu", HOLE, trio())
    assert "has fallen into a hole" in lmp.refuse(*INSERTIONS, "run 2")
