"""`ictp properties` beside LAMMPS's own lattices and minimiser."""

import re
from pathlib import Path

import pytest

from ictp.deploy import deploy
from ictp.properties.report import make_report
from lammps_session import Session, lmp_command


def test_lammps_finds_the_same_properties(tmp_path):
    deploy(Path(__file__).parents[2] / "examples/tavcrw/model.ckpt", tmp_path / "model.pt")
    script = Path(__file__).parent / "inputs/in.properties"
    with Session(tmp_path, [*lmp_command(), "-in", script]) as session:
        words = " ".join(re.findall(r"^R: (.*)", session.wait(), re.M)).split()
    expected = dict(zip(words[::2], map(float, words[1::2]), strict=True))
    groups = ["elastic", "vacancy", "interstitials", "surfaces"]
    found = make_report(tmp_path / "model.pt", elements=["W"], groups=groups)["elements"]["W"]
    assert len(expected) == 7 and found["a"] == pytest.approx(expected["a"], abs=1e-4)
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=2e-3)
