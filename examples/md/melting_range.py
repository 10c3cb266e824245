"""Solidus and liquidus from runs of in.melting_range. Draws melting_range.png in the first folder.

A run gives a tie line: the compositions of a crystal and a melt that coexist at its temperature.
At the solidus that crystal is the alloy itself, and at the liquidus the melt is. Any run predicts
both, and the prediction is a result once it lies close to its run.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import drawing
import numpy as np
import outputs
from ase import Atoms
from convergence import Trend
from scipy.optimize import approx_fprime, brentq

from ictp.errors import ICTPError

METALS = ("Ta", "V", "Cr", "W")
ALLOY = np.full(len(METALS), 1 / len(METALS))
ENDS = ("Solidus", "Liquidus")  # at which phase 0, the crystal, or phase 1 has the alloy's shares
ENTROPY = 1.04  # of fusion, in k_B for each atom, from `ictp melt`. Most metals have 1 to 1.2
CLOSE = (50.0, 0.03)  # how far a result may lie from its run, in K and in each element's share
SETTLING = 0.3  # the share of a run that is left out of the averages
SLAB = 3.2  # Å
INTERIOR = (0.15, 0.8)  # a slab with a smaller or larger share of solid atoms is within one phase
LONG_RUN = 60_000  # steps


class Run(NamedTuple):
    temperature: float
    times: np.ndarray
    fractions: np.ndarray  # of solid, in each frame
    shares: np.ndarray | None  # (settled frames, crystal and melt, METALS); None if a phase is gone


class End(NamedTuple):
    """The solidus or the liquidus, as one run predicts it."""

    trend: Trend
    tie_line: np.ndarray  # (crystal and melt, METALS)
    step: float  # K, from the run's temperature
    distance: float  # from the run, in units of CLOSE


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
    late = [(atoms, interiors(atoms)) for atoms in frames[int(SETTLING * len(frames)) :]]
    both = [(atoms, parts) for atoms, parts in late if all(map(np.any, parts))]
    if len(both) < max(0.8 * len(late), 3):
        return Run(table["temperature"][0], times, counted, None)
    # Some atoms of a hot crystal count as molten, and a few of the melt as solid.
    high, low = np.mean([[outputs.is_solid(a)[p].mean() for p in parts] for a, parts in both], 0)
    symbols = [[np.array(atoms.symbols)[part] for part in parts] for atoms, parts in both]
    shares = np.array([[[np.mean(s == name) for name in METALS] for s in two] for two in symbols])
    if not shares.mean(axis=0).all():
        raise ICTPError(f"Both phases need each of {', '.join(METALS)}, and one has none.")
    return Run(table["temperature"][0], times, (counted - low) / (high - low), shares)


def follow(temperature: float, tie_line: np.ndarray, phase: int) -> tuple[float, np.ndarray]:
    """The temperature and the tie line at which that phase would have the alloy's shares.

    Both phases are taken as ideal solutions. Then an element's share in the crystal, over that in
    the melt, is exp(ENTROPY × (T_i / T - 1)), and the given tie line fixes its T_i.
    """
    melting_points = temperature * (1 + np.log(tie_line[0] / tie_line[1]) / ENTROPY)

    def at(kelvin: float) -> np.ndarray:
        ratios = np.exp(ENTROPY * (melting_points / kelvin - 1))
        return np.array([ALLOY * ratios, ALLOY] if phase else [ALLOY, ALLOY / ratios])

    try:
        found = brentq(lambda kelvin: at(kelvin).sum() - 2, temperature / 3, 3 * temperature)
    except ValueError:
        raise ICTPError(f"The run at {temperature:.0f} K is too far from the alloy.") from None
    return found, at(found)


def predict(temperature: float, shares: np.ndarray, phase: int) -> End:
    mean = shares.mean(axis=0)
    found, tie_line = follow(temperature, mean, phase)
    # One frame's few atoms would bias the ratios, so each frame only shifts the mean's result.
    slopes = approx_fprime(
        mean.ravel(), lambda flat: follow(temperature, flat.reshape(2, -1), phase)[0], 1e-5
    )
    series = found + (shares - mean).reshape(len(shares), -1) @ slopes
    away = abs(found - temperature), np.abs(mean[phase] - ALLOY).max()
    return End(Trend.of(series), tie_line, found - temperature, max(np.divide(away, CLOSE)))


def describe(run: Run) -> None:
    print(f"{run.temperature:.0f} K, {run.times[-1]:.0f} ps:", end=" ")
    if run.shares is None:
        lost, way = ("melt", "higher") if run.fractions[-1] > 0.5 else ("crystal", "lower")
        print(f"too little {lost} is left, so this run is not used. Try a {way} T.")
        return
    mean, error = outputs.mean_and_error(run.fractions[-len(run.shares) :])
    print(f"solid fraction {mean:.2f} ± {error:.2f}")
    for phase, name in enumerate(("crystal:", "melt:")):
        found = map(outputs.mean_and_error, 100 * run.shares[:, phase].T)
        parts = (f"{metal} {m:.1f} ± {e:.1f}" for metal, (m, e) in zip(METALS, found, strict=True))
        print(f"  {name:9}{', '.join(parts)} atomic percent")


def report(name: str, end: End) -> bool:
    """Print an end of the range, and return whether it has converged."""
    mean, error, drift, drift_error, _ = end.trend
    print(f"{name}: {mean:.0f} ± {error:.0f} K, which is {end.step:+.0f} K from its run.", end=" ")
    print(f"It drifts by {drift:+.0f} ± {drift_error:.0f} K.")
    if end.distance > 1:
        crystal, melt = (",".join(f"{100 * share:.0f}" for share in one) for one in end.tie_line)
        print("  NOT CONVERGED: that is a guess from a distant tie line. Run next with:")
        print(f"  -var T {mean:.0f} -var crystal {crystal} -var melt {melt} -var steps {LONG_RUN}")
    elif objection := end.trend.objection():
        print(f"  NOT CONVERGED: it {objection}. Run more steps.")
    return end.distance <= 1 and not end.trend.objection()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", default=[Path()], help="where LAMMPS ran")
    folders = parser.parse_args().folders
    runs = [analyse(*outputs.read_run(folder, "melting_range")) for folder in folders]
    runs.sort(key=lambda run: run.temperature)
    figure, axes = drawing.panels("tc", "Crystal and melt of TaVCrW, with swaps", (12, 4.5))
    for run, colour in zip(runs, drawing.cold_to_hot(len(runs)), strict=True):
        describe(run)
        label = f"{run.temperature:.0f} K"
        axes["t"].plot(run.times, run.fractions, linewidth=0.7, color=colour, label=label)
    axes["t"].set(xlabel="Time (ps)", ylabel="Solid fraction", ylim=(0, 1))
    drawing.legend_above(axes["t"], columns=4)

    if used := [(run.temperature, run.shares) for run in runs if run.shares is not None]:
        found = np.array([np.apply_along_axis(outputs.mean_and_error, 0, s) for _, s in used])
        for phase, index in np.ndindex(2, len(METALS)):
            means, errors = 100 * found[:, :, phase, index].T
            axes["c"].errorbar(
                [temperature for temperature, _ in used],
                means,
                errors,
                fmt="s--" if phase else "o-",
                color=f"C{index}",
                capsize=2,
                label=None if phase else METALS[index],
            )
        for phase, name in enumerate(ENDS):
            end = min((predict(*one, phase) for one in used), key=lambda end: end.distance)
            mean, error = end.trend[:2]
            doubt = "" if report(name, end) else ", not converged"
            label = f"{name} {mean:.0f} ± {error:.0f} K{doubt}"
            colour = (drawing.CRYSTAL, drawing.MELT)[phase]
            axes["c"].axvspan(mean - error, mean + error, color=colour, alpha=0.2, label=label)
        drawing.legend_above(axes["c"], columns=3)
    axes["c"].set(xlabel="Temperature (K)", ylabel="Atomic % in crystal (solid), melt (dashed)")
    drawing.save(figure, folders[0] / "melting_range.png")


if __name__ == "__main__":
    outputs.run(main)
