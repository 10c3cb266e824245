"""Active learning on Ta-W: frames picked by `ictp select` against as many drawn at random.

Both start from one model of cool crystals. In each round a model runs its own MD, some of those
frames are labelled, and it is trained again. The test frames come from the same kinds of MD, run by
the ready model.
"""

import argparse
import contextlib
import io
from itertools import islice
from pathlib import Path

import ase.io
import cells
import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from calculators import HELP, load_calculator
from dynamics import BlowUp, langevin
from label import CLOSEST, label

from ictp import ICTPCalculator
from ictp.select import select_frames
from ictp.structures.neighbours import neighbour_pairs
from ictp.train import train
from ictp.train.metrics import Comparison
from ictp.train.predict import predict_with_calculator

READY = Path(__file__).with_name("model.ckpt")
STUDENT = {"channels": 16, "message_rank": 0, "epochs": 60, "valid_size": 0, "threads": 1}
# As in most projects, most of the MD is of the crystal. Each run has its temperature in K.
RUNS = [("crystal", kelvin) for kelvin in (300, 600, 900, 1200, 1600, 2000, 2500)]
RUNS += [("vacancy", 1500), ("surface", 1500), ("liquid", 4500)]
FIRST_RUNS = RUNS[:3]
SPACING = 10  # MD steps between frames


def explore(
    model: Path, runs: list[tuple[str, int]], frames: int, random: np.random.Generator
) -> list[Atoms]:
    """Up to that many frames of each run, each of its own composition."""
    calculator, found = ICTPCalculator(model), []
    for kind, kelvin in runs:
        composition = dict(zip(("Ta", "W"), random.dirichlet([3, 3]), strict=True))
        atoms = cells.crystal(composition, (3, 3, 3), random)
        if kind == "vacancy":
            atoms = cells.with_vacancy(atoms, random)
        elif kind == "surface":
            atoms = cells.slab(composition, random)
        elif kind == "liquid":
            atoms = cells.melt(cells.strained(atoms, 0.05 * np.eye(3)), 1.0, random)
        atoms.calc = calculator
        steps = langevin(atoms, kelvin, None, random)
        with contextlib.suppress(BlowUp):
            for _ in islice(steps, 3 * SPACING, (3 + frames) * SPACING, SPACING):
                if len(neighbour_pairs(atoms, CLOSEST)[0]) == 0:
                    found.append(Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True))
    return found


def fit(frames: list[Atoms], folder: Path, seed: int) -> Path:
    folder.mkdir(parents=True)
    ase.io.write(folder / "train.xyz", frames)
    with contextlib.redirect_stdout(io.StringIO()):
        train(STUDENT | {"train": folder / "train.xyz", "out": folder, "seed": seed})
    return folder / "model.ckpt"


def compare(
    labeller: Calculator, out: Path, rounds: int, count: int, frames: int, seed: int
) -> dict[str, list[dict]]:
    """For each way of picking, the test errors at the start and after each round."""
    random = np.random.default_rng(seed)
    first = [label(frame, labeller) for frame in explore(READY, FIRST_RUNS, 2, random)]
    test = [label(frame, labeller) for frame in explore(READY, RUNS, frames, random)[::2]]
    start = fit(first, out / "start", seed)

    def errors(model: Path) -> dict:
        return Comparison(test, predict_with_calculator(ICTPCalculator(model), test)).errors()

    results = {}
    for way in ("select", "random"):
        model, data, results[way] = start, list(first), [errors(start)]
        for turn in range(1, rounds + 1):
            pool = explore(model, RUNS, frames, np.random.default_rng([seed, turn]))
            if way == "select":
                ase.io.write(out / f"pool-{turn}.xyz", pool)
                picked = select_frames(model, out / f"pool-{turn}.xyz", count).frames
            else:
                picked = [pool[index] for index in random.permutation(len(pool))[:count]]
            data += [label(frame, labeller) for frame in picked]
            model = fit(data, out / f"{way}-{turn}", seed)
            results[way].append(errors(model))
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--labeller", nargs="+", required=True, metavar="WORD", help=HELP)
    parser.add_argument("--out", type=Path, required=True, help="a new folder")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--count", type=int, default=4, help="frames to label in each round")
    parser.add_argument("--frames", type=int, default=12, help="of each MD run")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if given.out.exists():
        parser.error(f"{given.out} exists")
    labeller = load_calculator(given.labeller)
    results = compare(labeller, given.out, given.rounds, given.count, given.frames, given.seed)
    print("Test RMSE     round  meV/atom     meV/Å")
    for way, rows in results.items():
        for turn, row in enumerate(rows):
            energy, forces = 1e3 * row["energy_rmse"], 1e3 * row["forces_rmse"]
            print(f"{way:<14}{turn:>5}{energy:>10.1f}{forces:>10.1f}")


if __name__ == "__main__":
    main()
