"""What a Monte Carlo trial of fix atom/swap/ictp costs, in the time of MD for one atom and step."""

from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.codes.lammps import Simulation
from benchmarks.setting import Setting
from benchmarks.table import Row, Table
from ictp.deploy import deploy

READY = Path(__file__).parents[2] / "examples/tavcrw/model.ckpt"
TEMPERATURE = 1500  # K
WARMING = 30  # steps, in which the atoms find their thermal displacements


class Turns(NamedTuple):
    step: list[float]  # µs of MD for each atom and step
    trial: list[float]  # µs
    accepted: float  # the share of the trials
    memory: float  # resident with the fix, over that without


def swaps(setting: Setting) -> list[Table]:
    trials, repeats = setting.size((2000, (20, 40)), (20, (3, 4)))
    table = Table(
        "Monte Carlo swaps",
        f"The ready model, a random alloy near {TEMPERATURE} K, and {trials:,} canonical trials"
        " before each step of MD. Steps with and without the fix take turns. A trial's time is"
        " their difference over the trials, so it includes renewing the features of all atoms.",
    )
    model = deploy(READY, setting.out / "ready.pt").path
    for repeat, ranks in ((repeats[0], 1), (repeats[1], 1), (repeats[1], 2)):
        found = _measure(model, repeat, ranks, trials, setting.size(2 * setting.rounds + 1, 1))
        costs = [trial / step for trial, step in zip(found.trial, found.step, strict=True)]
        atoms = 2 * repeat**3
        row: Row = {"atoms": atoms, "ranks": ranks, "MD, µs/atom": found.step}
        row |= {"trial, µs": found.trial, "atom-steps": costs, "accepted": found.accepted}
        table.rows.append(row | {"memory over MD's": found.memory})
        if ranks == 1:
            alone = median(found.trial)
            table.at_most(f"Atom-steps for a trial, {atoms:,} atoms", median(costs), 100)
            table.at_most(f"Memory over MD's, {atoms:,} atoms", found.memory, 2)
        else:
            table.at_least("Trials per second, 2 ranks over 1", alone / median(found.trial), 1.7)
    return [table]


def _measure(model: Path, repeat: int, ranks: int, trials: int, turns: int) -> Turns:
    with Simulation(repeat, ranks) as simulation:
        simulation.start(model)
        simulation.send(f"velocity all create {2 * TEMPERATURE} 1", "timestep 0.002")
        simulation.send(f"run {WARMING} post no")
        before = simulation.resident_bytes()
        fix = f"fix swap all atom/swap/ictp 2 {trials} 1 {TEMPERATURE} types 1 2 3 4"
        simulation.send(fix, "neigh_modify every 1000 delay 0 check no", "run 2 post no")
        pairs = [(simulation.run(1), simulation.run(1)) for _ in range(turns)]
        return Turns(
            [plain for _, plain in pairs],
            [(mixed - plain) * simulation.atoms / trials for mixed, plain in pairs],
            simulation.value("f_swap[2]/f_swap[1]"),
            simulation.resident_bytes() / before,
        )
