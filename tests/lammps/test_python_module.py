"""LAMMPS's Python module, in a process that has its own torch."""

import json
import sys

import numpy as np
from numpy.testing import assert_allclose

from lammps_helpers import alloy, write_data
from lammps_session import Session, launcher

SCRIPT = """
import ctypes, json, sys
ctypes.CDLL(f"{sys.prefix}/lib/libmpi.so.12", ctypes.RTLD_GLOBAL)
import torch
from lammps import lammps

torch.set_num_threads(2)
results = []
for pair in sys.argv[1:]:
    lmp = lammps(cmdargs=["-log", "none", "-screen", "none"])
    lmp.commands_string(f"units metal\\natom_modify map yes\\nread_data atoms.data\\n{pair}")
    try:
        lmp.command(pair.splitlines()[1].replace("Ta V Cr W", "W V Cr Xx"))
    except Exception as error:
        message = str(error)
    lmp.command("run 0")  # the model of the last pair_coeff that worked
    results.append([message, lmp.get_thermo("pe"), list(lmp.gather_atoms("f", 1, 3))])
    is_first = lmp.extract_setting("world_rank") == 0
    if pair != sys.argv[-1]:
        lmp.close()
assert torch.is_grad_enabled() and not torch.is_inference_mode_enabled()
if is_first:
    with open("results.json", "w") as file:
        json.dump(results, file)
lmp.finalize()
"""


def test_both_engines_work_and_survive_an_error(tmp_path, model):
    write_data(tmp_path / "atoms.data", alloy())
    pairs = [model.pair(f"engine {engine} device cpu") for engine in ("native", "torch")]
    command = [launcher(), "-n", "2", sys.executable, "-c", SCRIPT, *pairs]
    with Session(tmp_path, command, LAMMPS_PLUGIN_PATH="") as python:  # the module finds it
        python.wait()
    expected = model.predict(alloy())
    results = json.loads((tmp_path / "results.json").read_text())
    assert len(results) == 2
    for message, energy, forces in results:
        assert "has no element 'Xx'" in message
        assert_allclose(energy, expected.energy, rtol=0, atol=1e-9)
        assert_allclose(np.reshape(forces, (-1, 3)), expected.forces, rtol=0, atol=1e-9)
