"""Warren-Cowley parameters against the temperature, from runs of in.ordering. Draws ordering.png.

Give a run from each start. A temperature has converged if the two agree there.
"""

import argparse
from itertools import combinations_with_replacement
from pathlib import Path
from typing import NamedTuple

import drawing
import numpy as np
import outputs
from ase import Atoms
from convergence import SURE
from matscipy.neighbours import neighbour_list

from ictp.errors import ICTPError

METALS = ("Ta", "V", "Cr", "W")
PAIRS = list(combinations_with_replacement(range(len(METALS)), 2))
NEGLIGIBLE = 0.02  # a smaller difference between two starts passes, however sure it is


class Stage(NamedTuple):
    """The second half of a run's time at one temperature. The arrays run over PAIRS."""

    means: np.ndarray
    errors: np.ndarray
    trials: float  # for each atom, in the whole stage
    accepted: float  # the share of those


def types(atoms: Atoms) -> np.ndarray:
    return np.array([METALS.index(symbol) for symbol in atoms.symbols])


def warren_cowley(frames: list[Atoms]) -> np.ndarray:
    """1 - P(a neighbour of i is j) / (the share of j), as (frame, i, j), for the first bcc shell.

    Heat blurs the first two shells, so the neighbours are those of the perfect first frame.
    """
    lattice_constant = (2 * frames[0].get_volume() / len(frames[0])) ** (1 / 3)
    centres, neighbours = neighbour_list("ij", frames[0], 0.93 * lattice_constant)
    parameters = []
    for atoms in frames:
        kinds = np.eye(len(METALS))[types(atoms)]
        pairs = kinds[centres].T @ kinds[neighbours]
        parameters.append(1 - pairs / pairs.sum(axis=1, keepdims=True) / kinds.mean(axis=0))
    return np.array(parameters)


def read_stages(folder: Path) -> tuple[str, dict[int, Stage]]:
    """The name of a run's start, and its result at each temperature."""
    table, frames = outputs.read_run(folder, "ordering")
    parameters = warren_cowley(frames)[:, *np.transpose(PAIRS)]
    count = min(len(table["T"]), len(frames))
    temperatures, stages = table["T"][:count].round().astype(int), {}
    for temperature in dict.fromkeys(temperatures.tolist()):
        rows = np.flatnonzero(temperatures == temperature)
        late = parameters[rows[len(rows) // 2 :]]
        trials, accepted = table["trials"][rows[-1]], table["accepted"][rows[-1]]
        if len(late) >= 2 and trials:
            means, errors = np.transpose([outputs.mean_and_error(series) for series in late.T])
            stages[temperature] = Stage(means, errors, trials, accepted / trials)
    if not stages:
        raise ICTPError(f"The run in {folder} is too short to average. Run more steps.")
    return "ordered" if parameters[0].max() == 1 else "random", stages


def disagreement(first: Stage, second: Stage) -> float | None:
    """The largest difference of a parameter that is beyond its errors, if there is one."""
    differences = np.abs(first.means - second.means)
    real = differences > np.maximum(SURE * np.hypot(first.errors, second.errors), NEGLIGIBLE)
    return float(differences[real].max()) if real.any() else None


def pair_name(pair: tuple[int, int]) -> str:
    return "-".join(METALS[kind] for kind in pair)


def report(runs: list[tuple[str, dict[int, Stage]]]) -> list[int]:
    """Print the parameters, and return the temperatures at which the runs disagree."""
    print("First-shell Warren-Cowley parameters. A negative one is a favoured pair.")
    print(f"{'K':>5} {'start':8}" + "".join(f"{pair_name(pair):>7}" for pair in PAIRS), end="")
    print(f"{'error':>7}{'trials/atom':>13}{'accepted':>10}")
    open_ones = []
    for temperature in sorted({key for _, stages in runs for key in stages}, reverse=True):
        found = [(start, stages[temperature]) for start, stages in runs if temperature in stages]
        for start, stage in found:
            print(f"{temperature:5} {start:8}" + "".join(f"{m:+7.2f}" for m in stage.means), end="")
            print(f"{stage.errors.max():7.3f}{stage.trials:13.0f}{stage.accepted:10.1%}")
        if len({start for start, _ in found}) < 2:
            print("      Not checked: that needs a run from each start.")
        elif gaps := list(filter(None, (disagreement(found[0][1], one) for _, one in found[1:]))):
            print(f"      NOT CONVERGED: the starts differ by up to {max(gaps):.2f}.")
            open_ones.append(temperature)
        else:
            print("      Converged: the starts agree.")
    return open_ones


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", default=[Path()], help="where LAMMPS ran")
    folders = parser.parse_args().folders
    runs = [read_stages(folder) for folder in folders]
    open_ones = report(runs)

    title = "First-shell order in TaVCrW. Solid: cooled from random. Dashed: heated from ordered"
    figure, axes = drawing.panels("ul", title, (11, 4.5))
    for start, stages in runs:
        means, errors = (np.array([stage[part] for stage in stages.values()]) for part in (0, 1))
        for index, (i, j) in enumerate(PAIRS):
            axes["l" if i == j else "u"].errorbar(
                list(stages),
                means[:, index],
                errors[:, index],
                fmt="o-" if start == "random" else "s--",
                color=f"C{index}",
                markersize=4,
                capsize=2,
                label=pair_name((i, j)) if stages is runs[0][1] else None,
            )
    for panel in axes.values():
        panel.axhline(0, color="black", linewidth=0.5)
        for temperature in open_ones:
            panel.axvspan(temperature - 40, temperature + 40, color="0.9", zorder=0)
        note = "; grey has not converged" if open_ones else ""
        panel.set(xlabel=f"Temperature (K){note}", ylabel="Warren-Cowley parameter")
        drawing.legend_above(panel, columns=6)
    drawing.save(figure, folders[0] / "ordering.png")


if __name__ == "__main__":
    outputs.run(main)
