import sys

import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.calculators.mixing import MixedCalculator, SumCalculator

from ictp import ICTPError
from ictp.config.labeller import load_calculator
from ictp.data.labelling.label import LabelError, label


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


class Stuck(EMT):
    converged = False


class Corrected(EMT):
    def __init__(self, dft):
        super().__init__()
        self.dft, dft.owner = dft, self


@pytest.mark.parametrize(
    "wrap",
    [
        lambda dft: dft,
        lambda dft: SumCalculator([LennardJones(), dft]),
        lambda dft: MixedCalculator(EMT(), SumCalculator([dft]), 0.5, 0.5),
        Corrected,
    ],
)
def test_a_run_that_did_not_converge_is_no_label_however_it_is_wrapped(wrap):
    with pytest.raises(LabelError, match="it did not converge"):
        label(bulk("Cu"), wrap(Stuck()))
    assert "energy" in label(bulk("Cu"), wrap(EMT())).calc.results
