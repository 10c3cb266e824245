"""The share of the core's multiply-add peak that the native engine turns into useful work."""

import os
import subprocess
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.setting import MESSAGE_RANKS, Setting
from benchmarks.table import Table
from benchmarks.worker import interleave
from benchmarks.workload import CUTOFF, alloy
from ictp.cartesian import coupling
from ictp.deploy import load_model
from ictp.structures.neighbours import neighbour_pairs


def peak(setting: Setting) -> list[Table]:
    repeat, seconds = setting.size((10, 0.3), (4, 0.0))
    atoms = alloy(repeat)
    neighbours = len(neighbour_pairs(atoms, CUTOFF)[0]) / len(atoms)
    bits, most = _fma_peak(setting.out)
    table = Table(
        "Share of the peak",
        f"One core sustains {most / 1e9:.1f}e9 float32 multiply-adds per second with {bits}-bit"
        f" vectors. The useful ones are counted from the model's tables, at {neighbours:.1f}"
        " neighbours: one pass forward and one back, with no geometry and nothing recomputed."
        " The time is that of the whole call through ASE.",
    )
    with setting.worker() as worker:
        work = {"repeat": repeat, "seconds": seconds, "engine": "native"}
        tasks = {
            rank: worker.task("ictp_python.steps", path=setting.model(rank), **work)
            for rank in MESSAGE_RANKS
        }
        interleave(tasks, 1)
        for rank, times in interleave(tasks, setting.rounds).items():
            count = _multiply_adds(setting.model(rank), neighbours)
            share = 100 * count / (1e-6 * median(times)) / most
            table.rows.append(
                {"L": rank, "multiply-adds/atom": count, "µs/atom": times, "% of the peak": share}
            )
    return [table]


def _fma_peak(folder: Path) -> tuple[int, float]:
    """The best vector width in bits, and its multiply-adds per second."""
    source, program = Path(__file__).parents[1] / "fma_peak.cpp", folder / "fma_peak"
    flags = ["-O2", "-march=native", "-mtune=generic", "-ffp-contract=fast"]
    subprocess.run([os.environ.get("CXX", "c++"), *flags, source, "-o", program], check=True)
    rates = np.concatenate([np.loadtxt(_lines(program), ndmin=2) for _ in range(3)])
    bits, rate = rates[rates[:, 1].argmax()]
    return int(bits), float(rate)


def _lines(program: Path) -> list[str]:
    return subprocess.check_output([program], text=True).splitlines()


def _multiply_adds(path: Path, neighbours: float) -> float:
    """For each atom. With its gradients, a linear map costs twice itself and a product thrice."""
    model = load_model(path)
    tables = {name: table.numpy() for name, table in model.tables().items()}
    channels = tables["layers.0.update"].shape[-1]
    per_edge = per_atom = 0
    for layer in range(model.layer_count):
        prefix = f"layers.{layer}."
        for l1, l2, l3 in tables[prefix + "paths"].tolist():
            coefficients = coupling(l1, l2, l3)
            per_edge += 2 * 4  # the value and the slope of a cubic spline
            per_edge += 3 * coefficients.any(axis=2).sum()  # times the harmonics
            if layer > 0:
                per_edge += 3 * (2 * l2 + 1)  # times the sender's features
                per_atom += 2 * (np.count_nonzero(coefficients) + (2 * l3 + 1) * channels)
        per_atom += 3 * len(tables[prefix + "terms"])
        for name in ("update", "send", "keep"):
            if prefix + name in tables:
                per_atom += 2 * tables[prefix + name].shape[-3] ** 2 * channels
    return float(channels * (neighbours * per_edge + per_atom))
