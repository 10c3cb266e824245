"""What can be counted of the GPU kernels without a GPU, and an estimate that follows from it."""

import re
import time
from collections import Counter

import numpy as np

from benchmarks.codes import nvrtc, oclgrind
from benchmarks.codes.lammps import SKIN, Simulation
from benchmarks.setting import MESSAGE_RANKS, Setting, Unavailable
from benchmarks.table import Table
from benchmarks.workload import CUTOFF, alloy
from ictp import ICTPCalculator
from ictp.deploy import load_model
from ictp.model.graph import element_indices
from ictp.native.device import Device, DeviceError, find_gpu, kernel_source, list_devices
from ictp.structures.neighbours import neighbour_pairs

TORCH_TRAFFIC = {
    0: 1.9e6,
    1: 3.8e6,
    2: 6.9e6,
}  # bytes per atom that its operators move
A100_BYTES, A100_FLOPS = 1555e9, 19.5e12  # per second: the 40 GB card's memory, and float32


def counts(setting: Setting) -> list[Table]:
    atoms = alloy(setting.size(2, 1))
    neighbours = len(neighbour_pairs(atoms, CUTOFF)[0]) / len(atoms)
    table = Table(
        "GPU kernels, counted",
        f"Oclgrind counts every load, store and operation of a step on {len(atoms)} atoms with"
        f" {neighbours:.1f} neighbours each. NVRTC compiles for sm_80 and sm_90. The estimate for"
        f" an A100 is a roofline at {A100_BYTES / 1e9:g} GB/s and {A100_FLOPS / 1e12:g} TFLOP/s, in"
        " which no load hits a cache and no latency shows. It is not a measurement.",
    )
    for rank in MESSAGE_RANKS:
        module = load_model(setting.model(rank))
        tables = {name: value.numpy() for name, value in module.tables().items()}
        elements = element_indices(atoms.numbers, module.atomic_numbers)
        kernels = oclgrind.count(tables, atoms, elements)
        total: Counter[str] = sum(kernels.values(), Counter())
        seconds = sum(
            max((own["global"] + own["tables"]) / A100_BYTES, own["flops"] / A100_FLOPS)
            for own in kernels.values()
        )
        source = kernel_source(tables)
        reports = (nvrtc.compile_kernels(source, gpu) for gpu in ("sm_80", "sm_90"))
        compiled = [kernel for report in reports for kernel in report.values()]
        table.rows.append(
            {
                "L": rank,
                "kB/atom without tables": total["global"] / 1e3,
                "kB/atom of tables": total["tables"] / 1e3,
                "MFLOP/atom": total["flops"] / 1e6,
                "most registers": max(kernel.registers for kernel in compiled),
                "A100, µs/atom (estimate)": 1e6 * seconds,
            }
        )
        name, theirs = f"L = {rank}: the torch engine's traffic over ours", TORCH_TRAFFIC[rank]
        table.at_least(f"{name} without tables", theirs / total["global"], 20)
        table.at_least(f"{name} with them", theirs / (total["global"] + total["tables"]), 4)
        table.at_most(f"L = {rank}: bytes spilled", sum(k.spilled_bytes for k in compiled), 0)
        if rank == 1:
            table.at_most("L = 1: estimate for an A100, µs/atom", 1e6 * seconds, 0.5)
    return [table]


def costs(setting: Setting) -> list[Table]:
    device, repeat = _device(), setting.size(40, 4)
    options = f"engine native device {device.backend}"
    # The host's work is the same for any model, and a CPU would take long over a real one.
    light = setting.model(0, channels=8, max_rank=0, correlation=1)
    with Simulation(repeat) as simulation:
        simulation.start(light, options)
        simulation.send("neigh_modify every 10 delay 0 check no")
        before = _device_use(simulation.send("run 0"))[1]
        log = simulation.send("run 10 pre no")
        pair = float(re.findall(r"Pair\s+\|\s+(\S+)", log)[0])
        host = 1e6 * (pair - (_device_use(log)[1] - before)) / 10 / simulation.atoms
    held = []
    for size in setting.size((10, 20), (4, 6)):
        with Simulation(size) as other:
            other.start(setting.model(2), f"{options} workspace {setting.size(16, 1)}")
            held.append((other.atoms, _device_use(other.send("run 0"))[0]))
    per_atom = 1e3 * (held[1][1] - held[0][1]) / (held[1][0] - held[0][0])

    loads: dict[str, list[float]] = {"cpu": [], device.backend: []}
    for name in [*loads] * (1 + setting.rounds):
        start = time.perf_counter()
        calculator = ICTPCalculator(setting.model(2), "native", name)
        loads[name].append(time.perf_counter() - start)
    calculator.get_forces(alloy(3))
    table = Table(
        "GPU engine, on the host",
        f"On {device.name} ({device.driver}). The host's work is LAMMPS's time in the style less"
        f" that in the device's calls, for {simulation.atoms:,} atoms with a skin of {SKIN:g} Å and"
        f" a new list every 10 steps. Memory is the growth from {held[0][0]:,} to {held[1][0]:,}"
        " atoms at L = 2 with a fixed workspace, plus the default workspace's 0.5 kB/atom.",
    )
    table.at_most("The style's work on the host, µs/atom", host, 0.1)
    table.at_most("Device memory at L = 2, kB/atom", per_atom + 0.512, 6)
    table.at_most("Launches for one block", calculator._native.statistics.launches, 20)  # type: ignore[union-attr]
    extra = np.median(loads[device.backend][1:]) - np.median(loads["cpu"][1:])
    table.at_most("Loading with cached kernels, s more than on the CPU", float(extra), 1)
    return [table]


def _device() -> Device:
    try:
        return find_gpu() or list_devices("opencl")[0]
    except DeviceError as error:
        raise Unavailable(f"There is no GPU, and {error}.") from None


def _device_use(log: str) -> tuple[float, float]:
    """MB held, and seconds so far."""
    megabytes, seconds = re.findall(r"holds (\S+) MB on its device, and has spent (\S+) s", log)[-1]
    return float(megabytes), float(seconds)
