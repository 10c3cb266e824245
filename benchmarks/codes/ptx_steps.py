"""Steps of the GPU engine, for a worker whose driver is the interpreter of PTX."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from benchmarks.codes import ptx
from benchmarks.codes.lammps import SKIN
from benchmarks.workload import alloy, with_dense_spot
from ictp import ICTPCalculator


def count(model: str, repeat: int) -> Iterator[dict[str, Any]]:
    """What each kernel does in a step that builds the list, and the bytes that the next copies."""
    calculator, atoms = ICTPCalculator(model, "native", "cuda", skin=SKIN), alloy(repeat)
    with ptx.recorded() as first:
        calculator.calculate(atoms)
    with ptx.recorded() as second:
        calculator.calculate(atoms)
    kernels = {
        name: Counter({what: value / len(atoms) for what, value in own.items()})
        for name, own in ptx.by_kernel(first).items()
    }
    yield {"kernels": kernels, "copied": sum(e.get("bytes", 0) for e in second) / len(atoms)}


def held_bytes(model: str, repeat: int) -> Iterator[list[int]]:
    """The device's memory for the alloy, with one dense spot, and for the alloy again."""
    calculator, atoms, held = ICTPCalculator(model, "native", "cuda"), alloy(repeat), []
    for structure in (atoms, with_dense_spot(atoms), atoms):
        calculator.calculate(structure)
        held.append(calculator._native.statistics.device_bytes)  # type: ignore[union-attr]
    yield held
