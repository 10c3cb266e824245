"""Whether a GPU gives the CPU's numbers."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import numpy as np

from benchmarks.codes.lammps import Simulation
from benchmarks.setting import Setting, Unavailable
from benchmarks.table import Row, Table, verbatim
from benchmarks.workload import ELEMENTS, alloy
from ictp import ICTPCalculator
from ictp.config.model import DTYPES
from ictp.engines.native.device import list_devices
from ictp.plugin.doctor.run import examine

Results = dict[str, np.ndarray]

# Of a difference over the largest value, or over 1 eV/atom for the energy of a run.
LIMITS = {"float32": 1e-4, "float64": 1e-9}
GRADE_FACTOR = 100  # the grade's whitening magnifies rounding
_IN_ASE = {
    "energies": "energies",
    "forces": "forces",
    "stress/atom": "stresses",
    "grade": "extrapolation",
}
_IN_LAMMPS = {  # the columns of a dump, and how many numbers they are
    "energies": ("c_energy", 1),
    "forces": ("fx fy fz", 3),
    "stress/atom": ("c_stress[*]", 6),
    "centroid": ("c_centroid[*]", 9),
    "grade": ("f_grade", 1),
}
_SANITIZERS = ("memcheck", "racecheck", "synccheck")


def doctor(setting: Setting) -> Iterator[Table]:
    table = Table("The doctor", f"The output of `ictp doctor --device {setting.device}`.")
    output = ""
    with chdir(setting.out):
        for line in examine(device=setting.device):
            output += f"{line}\n"
            table.appendix = verbatim(output)
            yield table


def agreement(setting: Setting) -> Iterator[Table]:
    device, steps = list_devices(setting.device)[0], setting.size(200, 10)
    dtypes = DTYPES if device.has_float64 else DTYPES[:1]
    table = Table(
        "Agreement with the CPU",
        "The ready model on a rattled crystal, against the CPU in float64. A figure is the largest"
        " difference over the largest value. For a run it is the difference of the last energy in"
        f" eV/atom: after {steps} steps of NVE, and after 40 trials of `fix atom/swap` or"
        " `atom/swap/ictp` among a few steps. The drift is the change of the total energy in NVE,"
        f" in eV/atom. The limits are {LIMITS['float32']:g} in float32 and {LIMITS['float64']:g} in"
        f" float64, and {GRADE_FACTOR} times that for the grade.",
    )
    faults = []

    def compare(where: str, dtype: str, found: Results, expected: Results) -> Table:
        row: Row = {"where": where, "precision": dtype}
        for name, values in expected.items():
            if name == "drift":
                row |= {name: float(found[name]), "the CPU's": float(values)}
                continue
            scale = np.abs(values).max() if values.ndim else 1.0
            row[name] = difference = float(np.abs(found[name] - values).max() / scale)
            if not difference <= LIMITS[dtype] * (GRADE_FACTOR if name == "grade" else 1):
                faults.append(f"{name} in {where}, {dtype}")
        table.rows.append(row)
        return table

    for ranks in (1,) if device.is_exclusive else (1, setting.size(3, 2)):
        expected = _in_lammps(setting, ranks, "cpu", "float64", steps)
        for dtype in dtypes:
            found = _in_lammps(setting, ranks, setting.device, dtype, steps)
            yield compare(f"LAMMPS, {ranks} rank{'s' * (ranks > 1)}", dtype, found, expected)
    # Last, since this process then holds the GPU.
    expected = _in_ase(setting, "cpu", "float64")
    for dtype in dtypes:
        yield compare("ASE", dtype, _in_ase(setting, setting.device, dtype), expected)
    if faults:
        raise RuntimeError(f"Do not use this device. These are wrong: {'; '.join(faults)}.")


def _in_ase(setting: Setting, device: str, dtype: str) -> Results:
    calculator = ICTPCalculator(setting.ready_model(), "native", device, dtype=dtype)
    atoms = alloy(setting.size(10, 3))
    return {name: calculator.get_property(key, atoms) for name, key in _IN_ASE.items()}


def _in_lammps(setting: Setting, ranks: int, device: str, dtype: str, steps: int) -> Results:
    # The cell is long enough for each rank to have an interior.
    with Simulation(setting.size(6, 3), ranks, (4, 1, 1)) as lmp:
        results = _atom_values(lmp, setting.ready_model(), device, dtype)
        before = lmp.value("etotal/atoms:%.17g")
        lmp.send(f"run {steps} post no")
        results["NVE"] = np.array(lmp.value("etotal/atoms:%.17g"))
        results["drift"] = results["NVE"] - before
        # Trials are drawn rank by rank, so atoms must change their ranks at the same steps.
        lmp.send("neigh_modify every 1 delay 0 check no")
        for style in ("atom/swap", "atom/swap/ictp"):
            lmp.send(f"fix swap all {style} 2 20 7 3000 types 1 4", "run 4 post no")
            if not lmp.value("f_swap[2]") > 0:
                raise RuntimeError(f"fix {style} accepted no trial on {device}.")
            results[style] = np.array(lmp.value("pe/atoms:%.17g"))
            lmp.send("unfix swap")
    return results


def _atom_values(lmp: Simulation, model: Path, device: str, dtype: str) -> Results:
    columns, widths = zip(*_IN_LAMMPS.values(), strict=True)
    with tempfile.TemporaryDirectory() as folder:
        dump = Path(folder, "values")
        lmp.send(
            f"pair_style ictp engine native device {device} precision {dtype}",
            f'pair_coeff * * "{model}" {" ".join(ELEMENTS)}',
            "compute energy all pe/atom",
            "compute stress all stress/atom NULL pair",
            "compute centroid all centroid/stress/atom NULL pair",
            "fix grade all pair 1 ictp extrapolation 1",
            f'dump values all custom 1 "{dump}" {" ".join(columns)}',
            "dump_modify values sort id format float %.17g",
            "thermo_style custom step etotal",
            "run 0 post no",
            "undump values",
            "unfix grade",
        )
        values = np.split(np.loadtxt(dump, skiprows=9), np.cumsum(widths)[:-1], axis=1)
    return dict(zip(_IN_LAMMPS, values, strict=True))


def sanitizer(setting: Setting) -> Iterator[Table]:
    if setting.device != "cuda" or not shutil.which("compute-sanitizer"):
        raise Unavailable("It needs the device cuda, and NVIDIA's compute-sanitizer on the PATH.")
    table = Table(
        "compute-sanitizer",
        "LAMMPS loads a model of the default shape, whose check at loading has a halo and several"
        " blocks. It computes all values of each atom, and takes three steps.",
    )
    for tool in _SANITIZERS:
        prefix = ["compute-sanitizer", "--tool", tool, "--error-exitcode", "9"]
        with Simulation(setting.size(5, 3), prefixes=[[*prefix, "--target-processes=all"]]) as lmp:
            _atom_values(lmp, setting.preset_model("materials"), "cuda", "float32")
            output = lmp.send("run 3 post no")
            status, ending = lmp.quit()
        if status or "SUMMARY" not in ending:
            raise RuntimeError(f"{tool} ended with status {status}:\n{output}{ending}")
        table.rows.append({"tool": tool, "finding": ending.strip().splitlines()[-1].strip("= ")})
        yield table
