"""Warren-Cowley short-range order from a run of in.ordering. Draws ordering.png."""

import argparse
from itertools import combinations_with_replacement
from pathlib import Path

import drawing
import numpy as np
import outputs
from ase import Atoms
from matplotlib.colors import ListedColormap
from matscipy.neighbours import neighbour_list

METALS = ("Ta", "V", "Cr", "W")
COLOURS = ListedColormap(["#2b5fad", "#e8a33d", "#c8402f", "#9fc5e8"])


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


def later_half_means(series: np.ndarray) -> list[float]:
    """At each point, the mean over the later half of the run so far. It forgets the start."""
    return [series[end // 2 : end].mean() for end in range(1, len(series) + 1)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path(), help="where LAMMPS ran")
    folder = parser.parse_args().folder
    table, frames = outputs.read_run(folder, "ordering")
    parameters = warren_cowley(frames)
    trials = outputs.at_frames(table, "trials", frames)

    title = f"First-shell order in {len(frames[0]):,} atoms of TaVCrW"
    figure, axes = drawing.panels("wma", title, (13, 4))
    trials[0] = 0  # the table starts after the first frame
    means = parameters[len(parameters) // 2 :].mean(axis=0)
    axes["m"].imshow(means, cmap="RdBu_r", clim=(-0.7, 0.7))
    axes["m"].set_title("Mean of the second half; blue pairs are favoured", fontsize="medium")
    axes["m"].set_xticks(range(len(METALS)), METALS)
    axes["m"].set_yticks(range(len(METALS)), METALS)
    for (i, j), value in np.ndenumerate(means):
        axes["m"].text(j, i, f"{value:+.2f}", ha="center", va="center")
    print("Warren-Cowley parameters over the second half; a negative one is a favoured pair:")
    for i, j in combinations_with_replacement(range(len(METALS)), 2):
        pair, series = f"{METALS[i]}-{METALS[j]}", parameters[:, i, j]
        late = series[len(series) // 2 :]
        error = f" ± {outputs.mean_and_error(late)[1]:.2f}" if len(late) >= outputs.BLOCKS else ""
        print(f"  {pair:6}{late.mean():+.2f}{error}")
        if i != j:
            axes["w"].plot(trials, later_half_means(series), label=pair)
    axes["w"].axhline(0, color="black", linewidth=0.5)
    axes["w"].set(xlabel="Trial swaps per atom", ylabel="Warren-Cowley parameter, running mean")
    drawing.legend_above(axes["w"], columns=3)
    discs = drawing.draw_atoms(axes["a"], frames[-1], types(frames[-1]), COLOURS, (-0.5, 3.5))
    figure.colorbar(discs, ax=axes["a"], shrink=0.6).set_ticks(range(len(METALS)), labels=METALS)
    print(f"{table['accepted'][-1] / table['trials'][-1]:.0%} of the swaps were accepted.")
    drawing.save(figure, folder / "ordering.png")


if __name__ == "__main__":
    outputs.run(main)
