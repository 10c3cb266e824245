"""How a LAMMPS run starts, and whether its memory stays flat."""

import time
from statistics import median

from benchmarks.codes.lammps import Simulation
from benchmarks.setting import Setting
from benchmarks.table import Table

ENGINES = ("native", "torch")


def start(setting: Setting) -> list[Table]:
    repeat, steps = setting.size(10, 3), 10
    table = Table(
        "Start",
        f"A new LAMMPS process with {2 * repeat**3:,} atoms, L = 1. The start runs from"
        f" `pair_style` to the end of `run 0`, and for the torch engine loads libtorch."
        f" {steps} steps follow.",
    )
    model = setting.model(1)
    for engine in ENGINES:
        with Simulation(repeat) as simulation:
            before = time.perf_counter()
            simulation.start(model, f"engine {engine}")
            seconds = time.perf_counter() - before
            times = [simulation.run(1) for _ in range(steps)]
        table.rows.append({"engine": engine, "start, s": seconds, "later steps, µs/atom": times})
        table.at_most(f"Model load and first step, {engine}, s", seconds, 3)
        table.at_most(
            f"Slowest later step over the median, {engine}", max(times) / median(times), 2
        )
    return [table]


def liquid(setting: Setting) -> list[Table]:
    marks = setting.size((100, 500, 1000, 1500, 2000), (5, 10))
    table = Table(
        "Memory over time",
        "Resident MB of LAMMPS at some steps of a liquid at 20,000 K, L = 1, with a 2 fs step."
        " The last column is the root mean square distance that the atoms have moved.",
    )
    for engine, repeat in zip(ENGINES, (5, 3), strict=True):
        with Simulation(repeat) as simulation:
            simulation.send("velocity all create 20000 1", "fix heat all langevin 20000 20000 1 1")
            simulation.send("timestep 0.002", "compute moved all msd")
            simulation.send("thermo_style custom step pe press c_moved[4]")
            simulation.start(setting.model(1), f"engine {engine}")
            resident = {}
            for last, mark in zip((0, *marks), marks, strict=False):
                simulation.run(mark - last)
                resident[f"step {mark:,}"] = simulation.resident_bytes() / 1e6
            moved = simulation.value("sqrt(c_moved[4])")
        table.rows.append({"engine": engine, "atoms": simulation.atoms, **resident, "Å": moved})
        first, *later = resident.values()
        growth = 100 * (max(later) / first - 1)
        table.at_most(f"Growth of memory from step {marks[0]}, {engine}, %", growth, 1)
    return [table]
