"""The figures of docs/active-learning.md: `ictp learn` beside two other ways to choose frames.

`own-md` compares it, on Cu-Au, with as many frames of the labeller's own MD. `random` compares it,
on Ta-W, with the same loop picking its frames at random. Test frames come from ASE's dynamics.
"""

import argparse
import contextlib
import io
import time
from collections.abc import Sequence
from pathlib import Path
from unittest import mock

import ase.io
import numpy as np
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.md.nptberendsen import NPTBerendsen
from ase.md.nvtberendsen import NVTBerendsen

from ictp import ICTPCalculator, read_frames
from ictp.config.labeller import HELP, load_calculator
from ictp.data.labelling.label import label
from ictp.learn import learn
from ictp.learn.fitting import errors
from ictp.train import train
from ictp.train.reports.metrics import describe_errors

CU_AU = Path(__file__).with_name("CuAu.xyz")
READY = Path(__file__).parents[1] / "tavcrw/model.ckpt"


def md_frames(
    seed: Atoms,
    driver: Calculator,
    runs: Sequence[tuple[str, float]],
    count: int,
    random: np.random.Generator,
) -> list[Atoms]:
    """`count` frames of each run, 0.15 ps apart. A run has its own composition, and no pressure.

    A vacancy or a surface is put into the crystal once that is warm.
    """
    frames = []
    for kind, kelvin in runs:
        atoms, share = seed.copy(), random.uniform(0.2, 0.8)
        atoms.numbers = random.choice(np.unique(seed.numbers), len(seed), p=[share, 1 - share])
        atoms.calc, hottest = driver, 2 * max(kelvin for _, kelvin in runs)
        spread = np.sqrt(2 * units.kB * kelvin * atoms.get_masses())[:, None]
        atoms.set_momenta(spread * random.normal(size=(len(atoms), 3)))
        atoms.set_momenta(atoms.get_momenta() - atoms.get_momenta().mean(axis=0))
        for heat, softness, steps in [(hottest, 0.0, 150)] * (kind == "melt") + [(kelvin, 1, 120)]:
            dynamics: NVTBerendsen = NPTBerendsen(
                atoms,
                5 * units.fs,
                temperature_K=heat,
                pressure_au=0.0,
                taut=50 * units.fs,
                taup=150 * units.fs,
                compressibility_au=softness / (150 * units.GPa),
            )
            dynamics.run(steps)
        if kind == "vacancy":
            del atoms[0]
        if kind == "surface":
            atoms.center(vacuum=5.0, axis=2)
        if kind in ("vacancy", "surface"):
            dynamics = NVTBerendsen(atoms, 5 * units.fs, temperature_K=kelvin, taut=50 * units.fs)
        for _ in range(count):
            dynamics.run(30)
            frames.append(Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True))
            frames[-1].info["config_type"] = kind
    return frames


def saved(
    path: Path, seed: Atoms, driver: Calculator, labeller: Calculator, runs: list, count: int
) -> list[Atoms]:
    if not path.exists():
        frames = md_frames(seed, driver, runs, count, np.random.default_rng(len(runs)))
        ase.io.write(path, [label(atoms, labeller) for atoms in frames])
    return read_frames(path)


def show(title: str, model: Path, test: list[Atoms], seconds: float) -> None:
    for kind in (*dict.fromkeys(atoms.info["config_type"] for atoms in test), "all"):
        frames = [atoms for atoms in test if kind in ("all", atoms.info["config_type"])]
        print(f"{title:<16}{kind:<9}{describe_errors(errors(model, frames) or {})}")
    print(f"{title:<16}took {seconds:.0f} s of CPU time", flush=True)


def against_own_md(out: Path, seed: int) -> None:
    (crystal,) = read_frames(CU_AU)
    runs = [("crystal", kelvin) for kelvin in (300, 500, 700, 900)]
    runs += [("melt", kelvin) for kelvin in (1200, 1450, 1700, 2000)]
    test = saved(out / "test.xyz", crystal.repeat(2), EMT(), EMT(), runs, 6)
    settings = {"structures": CU_AU, "temperatures": (300, 2000), "alloy": True}
    start, folder = time.process_time(), out / f"learn-{seed}"
    learn(settings | {"max_labels": 120, "seed": seed}, folder, calculator=EMT(), resume=True)
    show("ictp learn", folder / "model.ckpt", test, time.process_time() - start)

    saved(out / "own.xyz", crystal.repeat(2), EMT(), EMT(), runs * 2 + runs[::2], 6)
    start, folder = time.process_time(), out / f"own-{seed}"
    with contextlib.redirect_stdout(io.StringIO()):  # for as many steps as the loop's last training
        train({"train": out / "own.xyz", "out": folder, "epochs": 315, "seed": seed}, resume=True)
    show("own MD", folder / "model.ckpt", test, time.process_time() - start)


def against_random(out: Path, seed: int, teacher: Calculator) -> None:
    crystal = bulk("W", cubic=True, a=3.24)
    crystal.symbols[0] = "Ta"
    ase.io.write(out / "TaW.xyz", crystal)
    runs = [("crystal", kelvin) for kelvin in (300, 1000, 1800, 2600)]
    runs += [("melt", kelvin) for kelvin in (3500, 4000, 4500, 5000)]
    runs += [("vacancy", 2000), ("surface", 1500)]
    test = saved(out / "test.xyz", crystal.repeat(3), ICTPCalculator(READY), teacher, runs, 6)
    settings = {
        **{"structures": out / "TaW.xyz", "temperatures": (300, 5000), "alloy": True},
        **{"max_labels": 32, "md_steps": 240, "defects": False, "seed": seed},
        "training": {"channels": 16, "message_rank": 0},
    }
    random = np.random.default_rng(seed)

    def at_random(candidates: Sequence, count: int) -> list:
        return [candidates[index] for index in random.permutation(len(candidates))[:count]]

    ways: dict[str, contextlib.AbstractContextManager] = {
        "learn": contextlib.nullcontext(),
        "random": mock.patch("ictp.learn.run.pick", at_random),
    }
    for name, way in ways.items():
        start, folder = time.process_time(), out / f"{name}-{seed}"
        with way:
            learn(settings, folder, calculator=teacher, resume=True, say=lambda _: None)
        title = f"{name}, {len(ase.io.read(folder / 'labelled.xyz', ':'))}"
        show(title, folder / "model.ckpt", test, time.process_time() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=("own-md", "random"))
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--labeller", nargs="+", metavar="WORD", help=f"for random: {HELP}")
    given = parser.parse_args()
    if (given.peer == "random") != bool(given.labeller):
        parser.error("random needs --labeller, and own-md takes none")
    given.out.mkdir(parents=True, exist_ok=True)
    for seed in given.seeds:
        if given.peer == "random":
            against_random(given.out, seed, load_calculator(given.labeller))
        else:
            against_own_md(given.out, seed)


if __name__ == "__main__":
    main()
