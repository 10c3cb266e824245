"""What loading a model costs a small LAMMPS run, with and without libtorch."""

import time
import zipfile
from pathlib import Path
from statistics import median

from benchmarks.codes.lammps import Simulation
from benchmarks.setting import Setting
from benchmarks.table import Table
from benchmarks.workload import ELEMENTS

REPEAT = 5
OWN, RECORDS, TORCHSCRIPT = "LAMMPS alone", "format 3", "TorchScript only"


def loading(setting: Setting) -> list[Table]:
    table = Table(
        "Loading",
        f"A new LAMMPS process with {2 * REPEAT**3} atoms, L = 1, and the native engine. The time"
        " runs from `pair_style` to the end of the first step, and the memory is what is resident"
        " then. LAMMPS alone has `pair_style zero`. TorchScript only is the same file without its"
        " plain records, which loads through libtorch as formats 1 and 2 do.",
    )
    model, elements = setting.model(1), " ".join(ELEMENTS)
    files = {RECORDS: model, TORCHSCRIPT: _without_records(model)}
    commands = {OWN: ("pair_style zero 5.0", "pair_coeff * *")} | {
        name: ("pair_style ictp device cpu", f'pair_coeff * * "{path}" {elements}')
        for name, path in files.items()
    }
    times: dict[str, list[float]] = {name: [] for name in commands}
    sizes: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(setting.size(3 * setting.rounds, 1)):
        for name, pair in commands.items():
            with Simulation(REPEAT) as simulation:
                before = time.perf_counter()
                simulation.send(*pair, "run 1 post no")
                times[name].append(1e3 * (time.perf_counter() - before))
                sizes[name].append(simulation.resident_bytes() / 1e6)
    table.rows = [{"file": name, "ms": times[name], "MB": sizes[name]} for name in commands]
    for measure, values in (("Time", times), ("Memory", sizes)):
        own, new, old = (median(values[name]) for name in (OWN, RECORDS, TORCHSCRIPT))
        ratio = (new - own) / (old - own)
        table.at_most(f"{measure} over LAMMPS's own, format 3 over TorchScript only", ratio, 0.2)
    return [table]


def _without_records(model: Path) -> Path:
    path = model.with_suffix(".torchscript.pt")
    with zipfile.ZipFile(model) as source, zipfile.ZipFile(path, "w") as target:
        for record in source.infolist():
            if not record.filename.startswith("archive/ictp/"):
                target.writestr(record, source.read(record))
    return path
