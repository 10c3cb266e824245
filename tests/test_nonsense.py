import pytest
from ase import Atoms
from ase.build import bulk, molecule

from helpers import guarded_model
from holes import CLUSTERS, UNBOUNDED
from ictp import ICTPCalculator, ICTPError
from ictp.model import save_checkpoint


@pytest.fixture(scope="module", params=["bounded", "unbounded"])
def calculator(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("nonsense") / "model.ckpt"
    save_checkpoint(path, guarded_model())
    return ICTPCalculator(path if request.param == "bounded" else UNBOUNDED)


def test_lengths_in_nm_are_refused(calculator):
    crystal = bulk("W", a=0.318, cubic=True) * 3
    slab = bulk("W", a=0.318, cubic=True) * (6, 6, 1)
    slab.pbc = False
    ring = molecule("C6H6")
    for atoms in (crystal, slab, Atoms("V12", ring.positions / 10)):
        for _ in range(2):
            with pytest.raises(ICTPError, match="in nm"):
                calculator.get_potential_energy(atoms)


def test_a_collision_is_no_nonsense(calculator):
    assert calculator.get_potential_energy(Atoms("W2", [[0, 0, 0], [0.2, 0, 0]])) > 1e4


@pytest.mark.parametrize("engine", ["native", "torch"])
def test_a_hole_and_a_spike_name_their_atom(engine):
    calculator = ICTPCalculator(UNBOUNDED, engine)
    hole = Atoms("Cr", [[20, 0, 0]]) + Atoms("Cr4", 1.3 * CLUSTERS["tetrahedron"])
    with pytest.raises(ICTPError, match=r"Atom [1-4] has fallen into a hole.*ictp upgrade"):
        calculator.get_potential_energy(hole)
    with pytest.raises(ICTPError, match=r"atom 0 is .* no repulsion explains|hole"):
        calculator.get_potential_energy(bulk("W", a=1.0))
