"""The benchmark's own logic. Nothing here depends on a measured time."""

import json

import numpy as np
import pytest
from ase.calculators.singlepoint import SinglePointCalculator

from benchmarks.link import private_link
from benchmarks.report import Report
from benchmarks.sections.accuracy import errors
from benchmarks.sections.network import RANK_BANDWIDTH, Overlap
from benchmarks.setting import Unavailable
from benchmarks.table import Table
from benchmarks.worker import Worker, interleave
from benchmarks.workload import ELEMENTS, alloy


def test_the_workload_is_the_stated_alloy():
    atoms = alloy(10)
    assert [atoms.symbols.count(symbol) for symbol in ELEMENTS] == [500] * 4
    half = 3.105 / 2
    moved = atoms.positions - half * np.round(atoms.positions / half)
    assert moved.std() == pytest.approx(0.12, rel=0.03)


def test_a_table_shows_the_spread_and_calls_a_miss_a_miss():
    table = Table("Title", "Method.", [{"code": "a", "time": [1.0, 12345.0, 2.346]}])
    table.at_least("gain", 3.99, 4)
    table.at_most("memory", 6.0, 6)
    table.at_most("broken", float("nan"), 6)
    assert "2.35 (1-12,300)" in table.markdown()
    assert [target[""] for target in table.targets] == ["MISSED", "met", "MISSED"]


def test_tasks_take_turns():
    clock = ([tick] for tick in range(6))
    assert interleave({"a": clock, "b": clock}, 3) == {"a": [0, 2, 4], "b": [1, 3, 5]}


def test_a_section_replaces_only_its_own_results(tmp_path):
    for section, value in (("size", 1.0), ("speed", 2.0), ("size", 3.0)):
        table = Table(section, "", [{"code": "ictp", "L = 0": [value]}])
        Report(tmp_path, ["speed", "size"]).add(section, [table], 1.0)
    results = json.loads((tmp_path / "results.json").read_text())
    values = {name: result["tables"][0]["rows"][0]["L = 0"] for name, result in results.items()}
    assert values == {"size": [3.0], "speed": [2.0]}
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")


def test_errors_are_per_component_and_per_atom(tmp_path):
    atoms = alloy(1)
    atoms.calc = SinglePointCalculator(atoms, energy=-1.0, forces=np.ones((2, 3)))
    row = errors([(-1.004, [[1.012, 1, 1], [1, 1, 0.988]])], [atoms])
    assert row == pytest.approx(
        {"force MAE": 4, "force RMSE": 12 / 3**0.5, "energy MAE": 2, "energy RMSE": 2}
    )
    centred = errors([(e, np.ones((2, 3))) for e in (7.004, 6.996)], [atoms] * 2, centre=True)
    assert centred["energy MAE"] == pytest.approx(2)
    table = Table("", "", [{"set": "W", "code": "ictp fast", "µs/atom": [5.0], **row}])
    Report(tmp_path, ["accuracy"]).add("accuracy", [table], 1.0)
    assert (tmp_path / "accuracy.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_task_names_its_log(tmp_path):
    with Worker(tmp_path / "log") as worker, pytest.raises(RuntimeError, match="log"):
        next(worker.task("memory.no_such_task"))
    assert "no_such_task" in (tmp_path / "log").read_text()


def test_the_hidden_share_is_the_time_on_the_wire_that_a_step_does_not_gain():
    found = Overlap(free=[1.0, 2.0, 1.0], throttled=[9.0, 1.1, 9.0], sent=0.4 * RANK_BANDWIDTH)
    assert found.hidden == pytest.approx(0.75)


def test_the_network_is_skipped_without_root(monkeypatch):
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    with pytest.raises(Unavailable, match="root"), private_link():
        pass
