import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT

from data.samples import outcar_text
from ictp.data.labelling.by_files import collect, same_structure
from ictp.data.labelling.dft_folders import INPUTS, DftFolders
from ictp.data.labelling.label import label
from ictp.data.labelling.ledger import Ledger


def alloy(seed):
    atoms = bulk("Cu", cubic=True, a=3.8).repeat((2, 1, 1))
    atoms.symbols[[0, 3, 5]] = "Au"
    atoms.rattle(0.05, seed)
    return atoms


@pytest.mark.parametrize("form", sorted(INPUTS.keys() - {"aims"}))
@pytest.mark.filterwarnings("ignore:(?s).*castep")  # ASE looks for the program
def test_an_input_holds_its_frame_and_no_other(tmp_path, form):
    DftFolders(tmp_path, form, None).write_input(1, alloy(1))
    written = ase.io.read(tmp_path / "0001" / INPUTS[form][0], format=form)
    assert same_structure(written, alloy(1)) and not same_structure(written, alloy(2))
    written.numbers = np.roll(written.numbers, 1)
    assert not same_structure(written, alloy(1))


def test_each_kind_of_output_and_a_run_that_is_repeated(tmp_path):
    frames = {number: alloy(number) for number in range(1, 9)}
    dft, ledger, notes = DftFolders(tmp_path / "dft", "vasp", None), Ledger(tmp_path / "l"), []
    done = {}
    for number, atoms in frames.items():
        dft.write_input(number, atoms)
        done[number] = label(ase.io.read(dft.folder(number) / "POSCAR"), EMT())
    outputs = {
        1: outcar_text([done[1]]),
        2: outcar_text([done[2]], iterations=[60]),
        3: outcar_text([done[3]])[:-900],
        4: outcar_text([done[1]]),
        5: "Segmentation fault\n",
    }
    for number, text in outputs.items():
        (dft.folder(number) / "OUTCAR").write_text(text)
    (dft.folder(6) / "skip").touch()
    ase.io.write(dft.root / "all.xyz", done[7])
    for _ in range(2):
        collect(dft, frames, ledger, notes.append)
    assert ledger.labelled == {1, 7} and [n for n in frames if ledger.is_open(n)] == [8]
    causes = ("converge", "OUTCAR", "another structure", "cut short", "gives it up")
    for cause, note in zip(causes, notes, strict=True):
        assert cause in note

    (dft.folder(2) / "OUTCAR").write_text(outcar_text([done[2]]))
    collect(dft, frames, ledger, notes.append)
    (atoms,) = ledger.frames([2])
    assert atoms.get_forces() == pytest.approx(EMT().get_forces(atoms.copy()), abs=1e-3)
    assert ledger.failure(2) is None
