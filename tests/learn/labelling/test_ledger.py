"""No label is lost or paid for twice, whatever the labeller or the disk does."""

import errno
from contextlib import ExitStack

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT

from full_disk import full_disk
from ictp import ICTPError
from ictp.data.labelling.by_calculator import label_all
from ictp.data.labelling.label import LabelError, label
from ictp.data.labelling.ledger import Ledger, xyz_text


class Counted(EMT):
    """Calls `before` with the number of each calculation."""

    def __init__(self, before=lambda calls: None):
        super().__init__()
        self.calls, self.before = 0, before

    def calculate(self, *arguments):
        self.calls += 1
        self.before(self.calls)
        super().calculate(*arguments)


def frames(count):
    made = {number: bulk("Cu", cubic=True) for number in range(1, count + 1)}
    for number, atoms in made.items():
        atoms.rattle(0.1, number)
    return made


def failing(numbers, error=RuntimeError("SCF did\nnot converge")):  # noqa: B008
    def before(calls):
        if calls in numbers:
            raise error

    return Counted(before)


def test_a_frame_costs_one_calculation_and_reads_back(tmp_path):
    calculator = Counted()
    for _ in range(2):
        label_all(frames(3), calculator, Ledger(tmp_path), print)
    assert calculator.calls == 3
    for atoms, asked in zip(Ledger(tmp_path).frames([1, 2, 3]), frames(3).values(), strict=True):
        assert atoms.get_potential_energy() == pytest.approx(EMT().get_potential_energy(asked))
        assert atoms.get_forces() == pytest.approx(EMT().get_forces(asked), abs=1e-7)
        assert atoms.get_stress() == pytest.approx(EMT().get_stress(asked))


def test_a_failure_is_noted_and_not_tried_again(tmp_path):
    calculator, notes = failing({2}), []
    for _ in range(2):
        label_all(frames(3), calculator, Ledger(tmp_path), notes.append)
    assert calculator.calls == 3 and Ledger(tmp_path).labelled == {1, 3}
    assert len(notes) == 1 and "frame 2" in notes[0] and "SCF did not converge" in notes[0]


@pytest.mark.parametrize("first", [1, 3])
def test_a_broken_labeller_stops_the_run_and_costs_no_frame(tmp_path, first):
    calculator = failing(range(first, 99))
    with pytest.raises(ICTPError, match="fails on one frame after another"):
        label_all(frames(9), calculator, Ledger(tmp_path), print)
    assert calculator.calls == first + 4
    label_all(frames(9), Counted(), Ledger(tmp_path), print)
    assert len(Ledger(tmp_path).labelled) == 9 and not list(tmp_path.glob("*.failed"))


def test_nothing_is_computed_that_a_full_disk_could_not_keep(tmp_path):
    calculator = Counted()
    with full_disk(), pytest.raises(ICTPError, match="No label is lost"):
        label_all(frames(2), calculator, Ledger(tmp_path), print)
    assert calculator.calls == 0 and not list(tmp_path.iterdir())


def test_a_disk_that_fills_during_a_calculation_leaves_the_label_in_the_message(tmp_path):
    with ExitStack() as stack, pytest.raises(ICTPError, match="save the following") as caught:
        calculator = Counted(lambda _: stack.enter_context(full_disk(10)))
        label_all(frames(1), calculator, Ledger(tmp_path), print)
    (tmp_path / "0001.xyz").write_text(str(caught.value).partition("\n")[2])
    (atoms,) = Ledger(tmp_path).frames([1])
    assert atoms.get_forces() == pytest.approx(EMT().get_forces(frames(1)[1]), abs=1e-7)


def test_a_labeller_without_room_has_not_failed_on_its_frame(tmp_path):
    calculator = failing({1}, OSError(errno.ENOSPC, "No space left on device"))
    with pytest.raises(ICTPError, match="No space left"):
        label_all(frames(1), calculator, Ledger(tmp_path), print)
    assert Ledger(tmp_path).is_open(1)


def test_a_kill_before_the_renaming_keeps_a_whole_label_and_no_other(tmp_path):
    text = xyz_text([label(frames(1)[1], EMT())]).encode()
    for number, content in enumerate([text, text[:200] + bytes(900), bytes(900), b""], 1):
        (tmp_path / f"{number:04}.reserved").write_bytes(content)
    assert Ledger(tmp_path).labelled == {1} and not list(tmp_path.glob("*.reserved"))


@pytest.mark.parametrize(
    ("results", "converged", "message"),
    [({"forces": np.full((4, 3), np.nan)}, True, "not finite"), ({}, False, "did not converge")],
)
def test_results_that_are_no_labels(results, converged, message):
    class Faulty(EMT):
        def calculate(self, *arguments):
            super().calculate(*arguments)
            self.results |= results
            self.converged = converged

    with pytest.raises(LabelError, match=message):
        label(frames(1)[1], Faulty())


def test_the_free_energy_is_the_label_and_a_stress_is_optional():
    class Smeared(EMT):
        implemented_properties = ("energy", "free_energy", "forces")

        def calculate(self, *arguments):
            super().calculate(*arguments)
            self.results["free_energy"] = self.results["energy"] - 1

    atoms = frames(1)[1]
    results = label(atoms, Smeared()).calc.results
    assert results["energy"] == pytest.approx(EMT().get_potential_energy(atoms) - 1)
    assert "stress" not in results
