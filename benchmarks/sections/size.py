"""Time and memory in LAMMPS, from thousands of atoms to a million."""

from contextlib import ExitStack
from statistics import median

from benchmarks.codes.lammps import SKIN, Simulation
from benchmarks.setting import Setting
from benchmarks.table import Table
from benchmarks.worker import interleave

WORKSPACE = 64  # MB, for the torch engine


def size(setting: Setting) -> list[Table]:
    table = Table(
        "Size",
        f"Whole LAMMPS steps, native engine, L = 1, one rank, skin {SKIN:g} Å. The sizes take"
        " turns. The memory is the peak resident size of the whole process, libraries included.",
    )
    with ExitStack() as stack:
        tasks = {}
        for repeat in setting.size((10, 20, 40, 80), (4, 6)):
            simulation = stack.enter_context(Simulation(repeat))
            simulation.start(setting.model(1))
            tasks[simulation] = simulation.steps(setting.size(0.5, 0.0))
        samples = interleave(tasks, setting.rounds)
        for simulation, times in samples.items():
            peak, atoms = simulation.peak_bytes(), simulation.atoms
            table.rows.append(
                {"atoms": atoms, "µs/atom": times, "MB": peak / 1e6, "kB/atom": peak / 1e3 / atoms}
            )
    medians = [median(times) for times in samples.values()]
    spread = 100 * (max(medians) / min(medians) - 1)
    table.at_most(f"Spread of the time per atom up to {atoms:,} atoms, %", spread, 25)
    table.at_most(f"Peak memory at {atoms:,} atoms, kB/atom", peak / 1e3 / atoms, 6)
    return [table]


def torch_memory(setting: Setting) -> list[Table]:
    model, options = setting.model(2), f"engine torch workspace {WORKSPACE}"
    with Simulation(1) as simulation:
        simulation.start(model, options)
        fixed = simulation.peak_bytes() + WORKSPACE * 2**20
    with Simulation(setting.size(40, 4)) as simulation:
        simulation.start(model, options)
        peak, atoms = simulation.peak_bytes(), simulation.atoms
    table = Table(
        "Memory of the torch engine",
        "Peak resident size of the whole LAMMPS process over one evaluation, L = 2. The fixed"
        f" part is the same for two atoms, plus the workspace of {WORKSPACE} MB.",
        [{"atoms": atoms, "MB": peak / 1e6, "fixed part, MB": fixed / 1e6}],
    )
    rest = (peak - fixed) / 1e3 / atoms
    table.at_most(f"Torch engine above the fixed part at {atoms:,} atoms, kB/atom", rest, 12)
    return [table]
