"""The coexistence temperature from runs of in.coexistence. Draws coexistence.png in the first.

Give several runs, with different seeds and with guesses on both sides of the answer. Each size of
cell gets its own result, which is marked if a run has not converged.
"""

import argparse
from itertools import cycle, pairwise
from pathlib import Path
from typing import TypeVar

import drawing
import numpy as np
import outputs
from ase import Atoms
from convergence import LEAST_SAMPLES, SIGNIFICANT, SURE, Trend, disagree

from ictp.errors import ICTPError

SETTLING = 0.3  # the share of a run that is left out of the averages
BOTH_PHASES = (0.12, 0.85)  # outside these solid fractions, one phase is too thin to be bulk
NEGLIGIBLE_SHARE = 0.005  # of the atoms of a phase: a smaller change of composition passes
POINTS = 150  # in a curve of the temperature

Series = TypeVar("Series", np.ndarray, list[Atoms])


def settled(series: Series) -> Series:
    return series[int(SETTLING * len(series)) :]


def combine(results: list[tuple[float, float]]) -> tuple[float, float]:
    """The mean of the runs, and the larger of its errors from their own and from their scatter."""
    means, errors = np.transpose(results)
    scatter = means.std(ddof=1) / np.sqrt(len(means)) if len(means) > 1 else 0.0
    return means.mean(), max(np.linalg.norm(errors) / len(errors), scatter)


def composition(frames: list[Atoms], solid: bool) -> str:
    """The share of each element in the crystal or in the melt."""
    symbols = np.concatenate(
        [np.array(atoms.symbols)[outputs.is_solid(atoms) == solid] for atoms in frames]
    )
    return ", ".join(f"{name} {np.mean(symbols == name):.1%}" for name in np.unique(symbols))


def parting(frames: list[Atoms]) -> str | None:
    """Which elements are still moving between crystal and melt, if any.

    The temperature follows the compositions, but its own noise hides a slow creep for longer.
    """
    if len(frames) < LEAST_SAMPLES:
        return None
    solid = np.array([outputs.is_solid(atoms) for atoms in frames])
    symbols = np.array([atoms.get_chemical_symbols() for atoms in frames])
    moving: dict[str, list[str]] = {}
    for name in np.unique(symbols):
        crystal, melt = (np.mean(symbols == name, axis=1, where=part) for part in (solid, ~solid))
        trend = Trend.of(crystal - melt)
        if abs(trend.drift) > max(SURE * trend.drift_error, NEGLIGIBLE_SHARE):
            moving.setdefault("crystal" if trend.drift > 0 else "melt", []).append(name)
    moves = [f"{', '.join(names)} into the {phase}" for phase, names in moving.items()]
    return f"is still moving {' and '.join(moves)}" if moves else None


def describe(number: int, table: outputs.Table, frames: list[Atoms]) -> Trend:
    """Print what one run with both phases gave."""
    temperatures = settled(table["temperature"])
    if len(temperatures) < outputs.BLOCKS:
        raise ICTPError(f"Run {number} is too short to average. Run more steps.")
    trend, duration = Trend.of(temperatures), table["time"][-1]
    leak = 1000 * np.polyfit(table["time"], table["enthalpy"], 1)[0] * duration
    solid = outputs.solid_fraction(settled(frames)).mean()
    print(f"Run {number}, {len(frames[0]):,} atoms for {duration:.0f} ps:", end=" ")
    print(f"{trend.mean:.0f} ± {trend.error:.0f} K")
    print(f"  from one half to the next, {trend.drift:+.0f} ± {trend.drift_error:.0f} K")
    print(f"  {solid:.0%} solid; the enthalpy drifted by {leak:.1f} meV/atom")
    if len(frames[0].symbols.species()) > 1:
        print(f"  crystal: {composition(settled(frames), True)}")
        print(f"  melt:    {composition(settled(frames), False)}")
    return trend


def mean_of(trends: dict[int, Trend]) -> tuple[float, float]:
    return combine([(trend.mean, trend.error) for trend in trends.values()])


def conclude(
    atoms: int, trends: dict[int, Trend], partings: dict[int, str | None] | None = None
) -> tuple[float, str, bool]:
    """Print the result of the runs of one size. Returns it, its label, and if it has converged."""
    mean, error = mean_of(trends)
    faults = [f"run {n} {why}" for n, trend in trends.items() if (why := trend.objection())]
    faults += [f"run {n} {why}" for n, why in (partings or {}).items() if why and n in trends]
    if disagree(list(trends.values())):
        faults.append("the runs disagree")
    value = f"{mean:.0f} ± {error:.0f} K"
    print(f"Coexistence temperature: {value} (one standard error), with {atoms:,} atoms")
    if faults:
        print(f"  NOT CONVERGED: {'; '.join(faults)}. Run more steps.")
    else:
        limit = max(abs(trend.drift) + SIGNIFICANT * trend.drift_error for trend in trends.values())
        print(f"  Converged. Any drift from one half to the next is below {limit:.0f} K.")
    mark = ", not converged" if faults else ""
    return mean, f"{atoms:,} atoms: {value}{mark}", not faults


def compare_sizes(sizes: dict[int, dict[int, Trend]]) -> None:
    """Print how the result changes from each size to the next."""
    for small, large in pairwise(sorted(sizes)):
        (before, first), (after, second) = mean_of(sizes[small]), mean_of(sizes[large])
        change = f"{after - before:+.0f} ± {np.hypot(first, second):.0f} K"
        print(f"From {small:,} to {large:,} atoms: {change}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", default=[Path()], help="where LAMMPS ran")
    parser.add_argument("--note", help="a second line for the title, such as the model's origin")
    parser.add_argument("--must-converge", action="store_true", help="fail unless all converged")
    arguments = parser.parse_args()
    runs = [outputs.read_run(folder, "coexistence") for folder in arguments.folders]
    first = runs[0][1][-1]
    if any(frames[0].symbols.species() != first.symbols.species() for _, frames in runs):
        raise ICTPError("These runs are of different materials. Analyse each material on its own.")

    name = "".join(sorted(first.symbols.species(), key=["Ta", "V", "Cr", "W"].index))
    title = f"Crystal and melt of {name} at constant enthalpy"
    title += f"\n{arguments.note}" if arguments.note else ""
    figure, axes = drawing.panels("aa;ts", title, (10, 7))
    drawing.draw_order(axes["a"], first, "The end of run 1")
    axes["a"].set_anchor("C")  # its key would pull it aside
    sizes: dict[int, dict[int, Trend]] = {}
    failed, partings = [], {}
    for number, (table, frames) in enumerate(runs, 1):
        solid = outputs.solid_fraction(frames)
        stretches = min(len(table["time"]), POINTS)
        smooth = [
            [part.mean() for part in np.array_split(table[column], stretches)]
            for column in ("time", "temperature")
        ]
        axes["t"].plot(*smooth, linewidth=0.9)
        label = f"Run {number}, {len(frames[0]):,} atoms"
        axes["s"].plot(outputs.at_frames(table, "time", frames), solid, label=label, linewidth=0.9)
        if settled(solid).min() < BOTH_PHASES[0] or settled(solid).max() > BOTH_PHASES[1]:
            advice = "lower" if solid[-1] < 0.5 else "higher"
            failed.append(f"run {number} ended {solid[-1]:.0%} solid, so guess a {advice} T")
        else:
            sizes.setdefault(len(frames[0]), {})[number] = describe(number, table, frames)
            partings[number] = parting(settled(frames))
    axes["t"].set(xlabel="Time (ps)", ylabel="Temperature (K)")
    axes["s"].set(xlabel="Time (ps)", ylabel="Solid fraction", ylim=(0, 1))
    drawing.legend_above(axes["s"])
    results = [] if failed else [conclude(n, sizes[n], partings) for n in sorted(sizes)]
    for (mean, label, _), style in zip(results, cycle(["--", ":", "-."])):
        axes["t"].axhline(mean, color="black", linestyle=style, label=label)
    if results:
        drawing.legend_above(axes["t"])
        compare_sizes(sizes)
    drawing.save(figure, arguments.folders[0] / "coexistence.png")
    if failed:
        raise ICTPError(f"The two phases did not coexist: {'; '.join(failed)}.")
    if arguments.must_converge and not all(converged for *_, converged in results):
        raise ICTPError("The temperature has not converged.")


if __name__ == "__main__":
    outputs.run(main)
