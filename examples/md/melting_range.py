"""Solidus and liquidus from runs of in.melting_range. Draws melting_range.png in the first folder.

The solid fraction falls from 1 at the solidus to 0 at the liquidus. It is curved, so a straight
line through the colder half of the runs gives the one, and one through the hotter half the other.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import drawing
import numpy as np
import outputs
from ase import Atoms
from convergence import SIGNIFICANT, Trend

from ictp.errors import ICTPError

METALS = ("Ta", "V", "Cr", "W")
SETTLING = 0.5  # the share of a run that is left out of the averages
SLAB = 3.2  # Å
INTERIOR = (0.15, 0.8)  # a slab with a smaller or larger share of solid atoms is within one phase
NEGLIGIBLE = 0.03  # a smaller drift of the solid fraction passes


class Run(NamedTuple):
    temperature: float
    times: np.ndarray
    fractions: np.ndarray  # of each frame
    trend: Trend | None  # of the settled fraction; None if one phase is gone
    shares: np.ndarray  # (crystal and melt, METALS, mean and error)

    @property
    def drifts(self) -> bool:
        assert self.trend
        return abs(self.trend.drift) > max(SIGNIFICANT * self.trend.drift_error, NEGLIGIBLE)


def interiors(atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
    """Which atoms lie within the crystal, and which within the melt, away from the interfaces."""
    count = max(round(atoms.cell[2, 2] / SLAB), 1)
    slabs = np.minimum(atoms.get_scaled_positions()[:, 2] * count, count - 1).astype(int)
    sizes = np.maximum(np.bincount(slabs, minlength=count), 1)
    solid = np.bincount(slabs, outputs.is_solid(atoms), count) / sizes
    melt, crystal = solid < INTERIOR[0], solid > INTERIOR[1]
    crystal, melt = (part & np.roll(part, 1) & np.roll(part, -1) for part in (crystal, melt))
    return crystal[slabs], melt[slabs]


def analyse(table: outputs.Table, frames: list[Atoms]) -> Run:
    times, counted = outputs.at_frames(table, "time", frames), outputs.solid_fraction(frames)
    first = int(SETTLING * len(frames))
    late = ((atoms, interiors(atoms)) for atoms in frames[first:])
    both = [(atoms, parts) for atoms, parts in late if all(map(np.any, parts))]
    if len(both) < max(0.8 * (len(frames) - first), 3):
        return Run(table["temperature"][0], times, counted, None, np.zeros((2, len(METALS), 2)))
    # Some atoms of a hot crystal count as molten, and a few of the melt as solid.
    high, low = np.mean([[outputs.is_solid(a)[p].mean() for p in parts] for a, parts in both], 0)
    fractions = (counted - low) / (high - low)
    symbols = [[np.array(atoms.symbols)[part] for part in parts] for atoms, parts in both]
    series = np.array([[[np.mean(s == name) for name in METALS] for s in two] for two in symbols])
    shares = np.moveaxis(np.apply_along_axis(outputs.mean_and_error, 0, series), 0, -1)
    return Run(table["temperature"][0], times, fractions, Trend.of(fractions[first:]), shares)


def line_ends(
    temperatures: np.ndarray, fractions: np.ndarray, errors: np.ndarray
) -> list[tuple[float, float]]:
    """The temperatures, with their errors, at which a line through the fractions is 1 and 0.

    The errors grow if the points scatter about the line by more than their own.
    """
    middle = temperatures.mean()
    design = np.vander(temperatures - middle, 2) / errors[:, None]
    covariance = np.linalg.inv(design.T @ design)
    slope, level = line = covariance @ design.T @ (fractions / errors)
    scatter = np.sum((design @ line - fractions / errors) ** 2) / max(len(errors) - 2, 1)
    if slope >= 0:
        raise ICTPError("The solid fraction does not fall with the temperature. Run more steps.")
    ends = []
    for step in ((1 - level) / slope, -level / slope):
        lever = np.array([step, 1]) / slope
        ends.append((middle + step, float(np.sqrt(max(scatter, 1) * lever @ covariance @ lever))))
    return ends


def describe(run: Run) -> None:
    print(f"{run.temperature:.0f} K, {run.times[-1]:.0f} ps:", end=" ")
    if not run.trend:
        lost = "melt" if run.fractions[-1] > 0.5 else "crystal"
        print(f"too little {lost} is left to measure, so this run is not used")
        return
    mean, error, drift, drift_error, _ = run.trend
    print(f"solid fraction {mean:.2f} ± {error:.2f},", end=" ")
    print(f"drifting by {drift:+.2f} ± {drift_error:.2f}" + " (NOT CONVERGED)" * run.drifts)
    for phase, shares in zip(("crystal:", "melt:"), 100 * run.shares, strict=True):
        parts = (f"{name} {m:.1f} ± {e:.1f}" for name, (m, e) in zip(METALS, shares, strict=True))
        print(f"  {phase:9}{', '.join(parts)} atomic percent")


def doubt(end: float, level: int, runs: list[Run]) -> str:
    """What speaks against an end of the range, at which the solid fraction is `level`."""
    for run in runs:
        is_inside = run.temperature > end if level else run.temperature < end
        if not run.trend and round(run.fractions[-1]) == level and is_inside:
            return (
                f" (NOT CONVERGED: the run at {run.temperature:.0f} K lost a phase. A thin slab"
                " vanishes early, so use a longer bar)"
            )
    return " (NOT CONVERGED: a run drifts)" if any(r.trend and r.drifts for r in runs) else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", default=[Path()], help="where LAMMPS ran")
    folders = parser.parse_args().folders
    runs = [analyse(*outputs.read_run(folder, "melting_range")) for folder in folders]
    runs.sort(key=lambda run: run.temperature)
    figure, axes = drawing.panels("tfc", "Crystal and melt of TaVCrW, with swaps", (13, 4.2))
    for run in runs:
        describe(run)
        axes["t"].plot(run.times, run.fractions, linewidth=0.9, label=f"{run.temperature:.0f} K")
    axes["t"].set(xlabel="Time (ps)", ylabel="Solid fraction", ylim=(0, 1))
    drawing.legend_above(axes["t"], columns=3)

    used = [run for run in runs if run.trend]
    temperatures = np.array([run.temperature for run in used])
    fractions, errors = np.reshape([run.trend[:2] for run in used if run.trend], (-1, 2)).T
    axes["f"].errorbar(temperatures, fractions, errors, fmt="o", color=drawing.NEUTRAL, capsize=2)
    axes["f"].set(xlabel="Temperature (K)", ylabel="Solid fraction", ylim=(-0.03, 1.03))
    for index, name in enumerate(METALS):
        for phase, style in enumerate(("o-", "s--")):
            mean, error = np.reshape([100 * run.shares[phase, index] for run in used], (-1, 2)).T
            label = None if phase else name
            axes["c"].errorbar(temperatures, mean, error, fmt=style, color=f"C{index}", label=label)
    axes["c"].set(xlabel="Temperature (K)", ylabel="Atomic % in crystal (solid), melt (dashed)")
    drawing.legend_above(axes["c"], columns=4)
    try:
        if len(set(temperatures)) < 2:
            print("Solidus and liquidus need both phases at two or more temperatures.")
            return
        distinct = np.unique(temperatures)
        half = max(len(distinct) // 2, 2)
        parts = temperatures <= distinct[half - 1], temperatures >= distinct[-half]
        errors = np.maximum(errors, 1e-3)
        lines = (line_ends(temperatures[p], fractions[p], errors[p]) for p in parts)
        ends = [line[end] for end, line in enumerate(lines)]
        for name, (mean, error), level in zip(("Solidus", "Liquidus"), ends, (1, 0), strict=True):
            label, why = f"{name}: {mean:.0f} ± {error:.0f} K", doubt(mean, level, runs)
            print(label + why)
            label += ", not converged" * bool(why)
            axes["f"].errorbar(mean, level, xerr=error, fmt="D", capsize=2, label=label)
        curve = [ends[0][0], *temperatures, ends[1][0]], [1, *fractions, 0]
        axes["f"].plot(*curve, color="black", linewidth=0.6)
        drawing.legend_above(axes["f"])
    finally:
        drawing.save(figure, folders[0] / "melting_range.png")


if __name__ == "__main__":
    outputs.run(main)
