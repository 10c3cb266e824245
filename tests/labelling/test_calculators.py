import sys

import pytest
from ase.calculators.emt import EMT

from ictp import ICTPError
from ictp.labelling.calculators import load_calculator


def test_a_file_in_the_working_folder_gets_its_arguments_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_settings.py").write_text(
        "from ase.calculators.emt import EMT\nready = EMT()\n"
        "def make(word):\n    return EMT(directory=word)\n"
    )
    assert load_calculator(["own_settings:make", "007"]).directory == "007"
    assert isinstance(load_calculator(["own_settings.py:ready"]), EMT)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["EMT"], "as MODULE:NAME"),
        (["ase:Missing"], "Cannot load the calculator ase:Missing: AttributeError"),
        (["no_such_module:X"], "No module named 'no_such_module'"),
        (["ictp:ICTPCalculator", "absent.ckpt"], "absent.ckpt"),
        (["builtins:dict"], "gives a dict, not an ASE calculator"),
    ],
)
def test_what_is_no_calculator_is_named(words, message):
    with pytest.raises(ICTPError, match=message):
        load_calculator(words)
