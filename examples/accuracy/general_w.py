"""Make a general set for W: large cells and liquids, beside small cells of seven lattices.

The ready model of ../tavcrw draws the large cells, and a teacher labels every frame, so the set is
model-labelled. It shows whether a loss serves cells of 1 to 8 atoms as well as those of 54.
"""

import argparse
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.calculator import Calculator
from ase.calculators.singlepoint import SinglePointCalculator
from ase.md.langevin import Langevin

from ictp import ICTPCalculator
from ictp.structures.lattices import lattice
from ictp.structures.neighbours import neighbour_pairs

SAMPLER = Path(__file__).parents[1] / "tavcrw" / "model.ckpt"
CLOSEST = 1.95  # Å; UNEP-v1 is not to be trusted with closer pairs
VOLUMES = (12.5, 26.0)  # Å^3 per atom; bcc W has 16
LATTICES = ("sc", "fcc", "bcc", "hcp", "diamond", "C15", "A15")
PARTS = ("train",) * 4 + ("valid", "test")


def small_cells(name: str, random: np.random.Generator) -> Iterator[Atoms]:
    """Strained and rattled cells. Diamond is an open lattice, and takes larger volumes."""
    while True:
        atoms = lattice(name, "W", 16.0)
        atoms.set_cell(atoms.cell @ (np.eye(3) + random.normal(0, 0.03, (3, 3))), scale_atoms=True)
        volume = len(atoms) * random.uniform(*VOLUMES) * (1.5 if name == "diamond" else 1)
        atoms.set_cell(atoms.cell * (volume / atoms.get_volume()) ** (1 / 3), scale_atoms=True)
        atoms.positions += random.normal(0, 0.04, (len(atoms), 3))
        yield atoms


def large_cells(name: str, random: np.random.Generator) -> Iterator[Atoms]:
    """Snapshots 0.1 ps apart of a crystal, of one with a vacancy, or of a liquid."""
    liquid = name == "liquid"
    atoms = bulk("W", "bcc", a=3.4 if liquid else 3.2, cubic=True).repeat(3)
    if name == "vacancy":
        del atoms[0]
    atoms.calc = ICTPCalculator(SAMPLER)
    dynamics = Langevin(
        atoms, 5 * units.fs, temperature_K=9000 * liquid, friction=0.05, fixcm=False, rng=random
    )
    dynamics.run(300 * liquid)
    while True:
        kelvin = random.uniform(4000, 6000) if liquid else random.uniform(300, 3500)
        dynamics.set_temperature(temperature_K=kelvin)
        dynamics.run(20)
        frame = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True)
        frame.set_cell(frame.cell * random.uniform(0.98, 1.01), scale_atoms=True)
        yield frame


def make_set(teacher: Calculator, count: int, seed: int) -> dict[str, list[Atoms]]:
    """`count` frames of each kind, two thirds of them to train on."""
    random = np.random.default_rng(seed)
    kinds = {name: small_cells(name, random) for name in LATTICES}
    kinds |= {name: large_cells(name, random) for name in ("crystal", "vacancy", "liquid")}
    parts: dict[str, list[Atoms]] = {part: [] for part in PARTS}
    for name, frames in kinds.items():
        safe = (frame for frame in frames if not len(neighbour_pairs(frame, CLOSEST)[0]))
        for index, frame in enumerate(islice(safe, count)):
            labels = {n: teacher.get_property(n, frame) for n in ("energy", "forces", "stress")}
            frame.calc = SinglePointCalculator(frame, **labels)
            frame.info["config_type"] = name
            parts[PARTS[index * len(PARTS) // count]].append(frame)
    return parts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("teacher", help="the file of UNEP-v1, which calorine runs")
    parser.add_argument("--out", type=Path, default=Path("data/general-w"))
    arguments = parser.parse_args()

    from calorine.calculators import CPUNEP

    arguments.out.mkdir(parents=True, exist_ok=True)
    for part, frames in make_set(CPUNEP(arguments.teacher), count=72, seed=0).items():
        ase.io.write(arguments.out / f"{part}.xyz", frames)


if __name__ == "__main__":
    main()
