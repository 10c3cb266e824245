"""What training gains from more threads, and what another process on the machine costs it."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from statistics import median
from typing import Any

from benchmarks.codes.lammps import Session
from benchmarks.sections.accuracy import METALS, PRESETS, choose_ictp, fitted, hot_crystal, turns
from benchmarks.setting import CORES, EXAMPLES, Setting, Unavailable
from benchmarks.table import Row, Table
from benchmarks.worker import ONE_THREAD, Worker, interleave

NODES = (16, 64)  # cores


def cores(setting: Setting) -> list[Table]:
    if CORES < 2:
        raise Unavailable("This needs two cores.")
    table = Table(
        "Training on more cores",
        "µs for an atom in an epoch on the Ta set, with the batch that each number of threads takes"
        " by default, beside a LAMMPS step of hot Ta. The serial share is the time outside the"
        " kernels on one thread, with the batch of a whole node. The speed-ups on"
        f" {NODES[0]} and {NODES[1]} cores are estimates from it by Amdahl's law.",
    )
    metal = METALS["Ta"]
    data = {"path": setting.data(f"{metal.files}train.xyz"), "stride": setting.size(1, 30)}
    for code, preset in PRESETS.items():
        commands = choose_ictp(fitted(setting, metal, preset), metal)
        with Session() as session, setting.worker() as worker:
            tasks = {
                name: worker.task("ictp_training.shares", **data, preset=preset, **threads)
                for name, threads in {
                    "1 thread": {"threads": 1},
                    "2 threads": {"threads": 2},
                    "node": {"threads": 1, "batch_for": NODES[-1]},
                }.items()
            }
            tasks["MD"] = turns(session, hot_crystal(setting, metal, commands), commands)
            times = interleave(tasks, setting.size(3 * setting.rounds, 1))
        whole = {name: times[name][::2] for name in ("1 thread", "2 threads", "node")}
        one, node = median(whole["1 thread"]), median(whole.pop("node"))
        serial = median(times["node"][1::2])
        row: Row = {"model": code, "MD": times["MD"], **whole, "serial share": serial}
        row |= {f"{n} cores": one / (node * (serial + (1 - serial) / n)) for n in NODES}
        table.rows.append(row)
        table.at_most(f"{code}: training over MD", one / median(times["MD"]), 6)
        table.at_least(f"{code}: two threads over one", one / median(whole["2 threads"]), 1.6)
    return [table, _busy(setting)]


def _busy(setting: Setting) -> Table:
    table = Table(
        "Beside a busy process",
        f"On one thread and on all {CORES} cores, while another process keeps a core busy: seconds"
        " for an epoch on the demo's frames and for a short run of `ictp learn`, and µs for an atom"
        " in the calculator.",
    )
    calls = {"repeat": setting.size(10, 3), "seconds": 1.0, "engine": "native"}
    jobs: dict[str, tuple[str, dict[str, Any]]] = {
        "training": ("ictp_training.epochs", {"path": EXAMPLES / "tavcrw/demo_train.xyz"}),
        "calculator": ("ictp_python.steps", {"path": setting.ready_model(), **calls}),
        "learn": ("ictp_training.learning", {"labels": setting.size(16, 4)}),
    }
    with ExitStack() as stack:
        workers = {n: stack.enter_context(_worker(setting, n)) for n in (1, CORES)}
        stack.enter_context(_busy_process())
        for name, (task, work) in jobs.items():
            tasks = {n: worker.task(task, **work, threads=n) for n, worker in workers.items()}
            times = interleave(tasks, setting.size(setting.rounds, 1) + 1)
            table.rows.append({"job": name, "1 thread": times[1], "all cores": times[CORES]})
            table.at_most(f"{name}: all over one", median(times[CORES]) / median(times[1]), 1.25)
    return table


def _worker(setting: Setting, threads: int) -> Worker:
    return setting.worker(**dict.fromkeys(ONE_THREAD, str(threads)))


@contextmanager
def _busy_process() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()
