"""The speed of whole LAMMPS steps on a GPU, and where their time goes."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.codes.lammps import SKIN, Melt, device_megabytes
from benchmarks.setting import CORES, Setting
from benchmarks.table import Row, Table
from ictp.engines.native.device import list_devices

RANKS = (1, 2, 4, 8)
GROWTH = ((1, 1, 1), (2, 2, 2), (2, 2, 2), (2, 2, 1), (2, 1, 2))  # 2,000 to 2,048,000 atoms
MOST_ON_CPU = 128_000  # atoms; more take the same time each, and minutes in all
MOST_WITH_ROUNDS = 1_000_000  # atoms; a larger cell takes one turn
_BYTES_PER_ATOM = 8000  # on the device, at most


def _models(setting: Setting) -> dict[str, Path]:
    return {
        "fast preset": setting.preset_model("fast"),
        "ready model": setting.ready_model(),
        "default": setting.preset_model("materials"),
    }


def _turn(setting: Setting) -> int:
    return setting.size(24, 2)  # steps; the first hold two new neighbour lists


def steps(setting: Setting) -> Iterator[Table]:
    device = list_devices(setting.device)[0]
    table = Table(
        "Whole LAMMPS steps",
        f"µs for an atom and step of NVE in the molten alloy at {Melt.TEMPERATURE} K, in float32,"
        f" with a skin of {SKIN:g} Å and steps of {1e3 * Melt.TIME_STEP:g} fs, in turns of"
        f" {_turn(setting)} steps. The ranks share one {device.name},"
        f" {'with' if device.has_mps else 'without'} MPS."
        " The fast preset and the default have random weights, on which speed does not depend. The"
        " gain is that of the best number of ranks over all of the node's cores, which stop at"
        f" {MOST_ON_CPU:,} atoms. The memory is that of one rank alone.",
    )
    counts = (1,) if device.is_exclusive else [n for n in setting.size(RANKS, (1, 2)) if n <= CORES]
    ways = [(setting.device, ranks, device.memory / _BYTES_PER_ATOM) for ranks in counts]
    rows: dict[tuple[str, int], Row] = {}
    best: dict[tuple[str, int], float] = {}
    on_cpu: dict[str, float] = {}
    for backend, ranks, most in [*ways, ("cpu", CORES, MOST_ON_CPU)]:
        column = f"{ranks} cores" if backend == "cpu" else f"{ranks} rank{'s' * (ranks > 1)}"
        for name, atoms, times, log in _turns(setting, backend, ranks, most):
            row = rows.setdefault((name, atoms), {"model": name, "atoms": atoms})
            if backend != "cpu" and ranks == 1:
                row["MB"] = round(device_megabytes(log))
            row[column] = times
            if backend == "cpu":
                on_cpu[name] = median(times)
                for own in (own for own in best if own[0] == name and own[1] >= atoms):
                    rows[own]["gain"] = on_cpu[name] / best[own]
            else:
                best[name, atoms] = min(best.get((name, atoms), math.inf), median(times))
            table.rows = list(rows.values())
            yield table


def _turns(
    setting: Setting, device: str, ranks: int, most_atoms: float
) -> Iterator[tuple[str, int, list[float], str]]:
    """For each model and size: its name, the atoms, the times, and the output of a first step."""
    with Melt(ranks, (), None, **_first_gpu(setting)) as lmp:
        for name, model in _models(setting).items():
            lmp.start(setting.size(10, 4), model, device)
            for copies in setting.size(GROWTH, ((1, 1, 1), (2, 1, 1))):
                if lmp.atoms * math.prod(copies) > most_atoms:
                    break
                log = lmp.grow(copies)
                rounds = setting.rounds if lmp.atoms <= MOST_WITH_ROUNDS else 1
                yield name, lmp.atoms, [lmp.run(_turn(setting)) for _ in range(rounds)], log


def _first_gpu(setting: Setting) -> dict[str, str]:
    """The environment in which the ranks see one GPU, and so share it on a node that has more."""
    if len(list_devices(setting.device)) == 1:
        return {}
    names = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "ZE_AFFINITY_MASK")
    return {name: os.environ.get(name, "0").split(",")[0] for name in names}


def kernels(setting: Setting) -> Iterator[Table]:
    fits = list_devices(setting.device)[0].memory >= 512_000 * _BYTES_PER_ATOM
    length, rows = _turn(setting), dict[str, Row]()
    with Melt(1, (), ICTP_PROFILE="1") as lmp:
        for name, model in _models(setting).items():
            lmp.start(setting.size(10, 4), model, setting.device)
            before = _profile(lmp.grow(setting.size((8, 8, 4) if fits else (4, 4, 4), (1, 1, 1))))
            log = lmp.send(f"run {length} pre no")
            spent: dict[str, float] = dict(_profile(log) - before)
            whole, pair = (
                1e6 * float(re.findall(pattern, log)[0])
                for pattern in (r"Loop time of (\S+)", r"Pair +\| +(\S+)")
            )
            spent["all on the device"] = on_device = sum(spent.values())
            spent["host: the pair style"] = pair - on_device
            spent["host: the rest of LAMMPS"] = whole - pair
            for part, microseconds in spent.items():
                row = rows.setdefault(part, {"ns for an atom and step": part})
                row[name] = 1e3 * microseconds / length / lmp.atoms
            yield Table(
                "Where the time goes",
                f"That melt with {lmp.atoms:,} atoms on one rank, under `ICTP_PROFILE=1`. The host"
                " then waits for each kernel and copy, so nothing overlaps, and the sum is more"
                " than a step usually takes. A kernel's number is its layer.",
                list(rows.values()),
            )


def _profile(log: str) -> Counter[str]:
    return Counter({name: int(time) for name, time in re.findall(r"^(\w+) (\d+)$", log, re.M)})
