"""The result of `ictp melt`, as a record for JSON and as a table."""

from dataclasses import asdict
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import kB
from tabulate import tabulate

from ictp.config.melting import MeltConfig
from ictp.properties.melting.coexistence import Coexistence
from ictp.properties.melting.correction import Correction
from ictp.properties.melting.curves import Curve, Estimate
from ictp.properties.melting.references import momenta
from ictp.properties.melting.sizes import Measurement
from ictp.properties.melting.solid import Solid, mixing_entropy
from ictp.properties.melting.traces import Trace
from ictp.structures.symmetry import Symmetry

_TRUSTED = 0.05  # of the melting point: the most error of a correction that can be used
_POINTS = 21
_ROWS = {  # the title, the unit, its factor and the decimals
    "melting_point": ("Melting point", "K", 1, 0),
    "enthalpy_of_fusion": ("Enthalpy of fusion", "meV/atom", 1e3, 1),
    "entropy_of_fusion": ("Entropy of fusion", "k_B/atom", 1 / kB, 3),
    "volume_of_fusion": ("Volume of fusion", "Å³/atom", 1, 3),
    "crystal_volume": ("Volume of the crystal", "Å³/atom", 1, 3),
    "thermal_expansion": ("Its linear expansion there", "1e-6/K", 1e6, 1),
}


def melting_report(
    solid: Solid,
    config: MeltConfig,
    found: Measurement,
    coexistence: Coexistence | None,
    correction: Correction | None,
    waiting: int,
) -> dict[str, Any]:
    point, faults = found.point, []
    values = own = _values(found, point, Estimate(0, 0))
    if point.error > config.error / 100 * point.value:
        faults.append(
            f"The error is {point.error / point.value:.1%}, and is to be {config.error:g}%. Go on "
            f"with --resume and a larger --error, or with more --atoms than {found.large.atoms}."
        )
    if coexistence and coexistence.fault:
        faults.append(f"Coexistence does not confirm the result: {coexistence.fault}.")
    if correction:
        shift = correction.shift
        moved = Estimate(point.value + shift.value, float(np.hypot(point.error, shift.error)))
        values = _values(found, point, correction.change, moved)
        if shift.error > _TRUSTED * point.value:
            faults.append(
                f"The correction is uncertain by {shift.error:.0f} K, since the model is far from "
                "the labeller. Train it on labelled.xyz too, or raise --max-labels."
            )
    elif waiting:  # so that no script takes the model's values for DFT's
        values = dict.fromkeys(own)
    cell, curves = found.large.crystal.start, (found.large.crystal, found.large.melt)
    kind = "element" if len(cell.symbols.species()) == 1 else "ordered compound"
    return values | {
        "formula": solid.atoms.get_chemical_formula("metal", empirical=True),
        "space_group": Symmetry.of(solid.lattice).group,
        "kind": "random alloy" if solid.given is not None else kind,
        "pressure": config.pressure,
        "entropy_of_mixing": mixing_entropy(cell),
        "model": own,
        "cells": [
            dict(zip(("atoms", "melting_point", "error"), (one.atoms, *one.point()), strict=True))
            for one in (found.small, found.large)
        ],
        "size_error": found.size_error,
        "coexistence": coexistence and _coexistence(coexistence),
        "correction": correction and _correction(correction),
        "waiting": waiting,
        "expansion": _expansion(found),
        "free_energies": dict(
            zip(("crystal", "melt"), (_curve(c, cell, point.value) for c in curves), strict=True)
        ),
        "notes": [],
        "faults": faults,
    }


def _values(
    found: Measurement, point: Estimate, change: Estimate, moved: Estimate | None = None
) -> dict[str, Any]:
    """At the model's melting point, or `moved` by a change of the enthalpy of fusion."""
    crossing, (temperature, error) = found.large, moved or point
    near = float(np.clip(temperature, point.value / 1.15, point.value * 1.15))
    entropy = crossing.entropy(near)
    spread = float(np.hypot(crossing.enthalpy(near).error, change.error))
    volume = crossing.crystal.volume(near)
    estimates = {
        "melting_point": (temperature, error),
        "enthalpy_of_fusion": (temperature * entropy, spread),
        "entropy_of_fusion": (entropy, spread / temperature),
        "volume_of_fusion": crossing.volume(near),
        "crystal_volume": volume,
        "thermal_expansion": np.array(crossing.crystal.volume.slope(near)) / (3 * volume.value),
    }
    return {
        key + ending: float(number)
        for key, estimate in estimates.items()
        for ending, number in zip(("", "_error"), estimate, strict=True)
    }


def _coexistence(found: Coexistence) -> dict[str, Any]:
    value, error = found.point or (None, None)
    return {"atoms": found.atoms, "melting_point": value, "error": error, "agrees": not found.fault}


def _correction(found: Correction) -> dict[str, Any]:
    phases = {phase: asdict(one) for phase, one in found.phases.items()}
    return {"shift": found.shift.value, "error": found.shift.error, "atoms": found.atoms} | phases


def _expansion(found: Measurement) -> list[dict[str, float]]:
    """The crystal's volume and the edges of its conventional cell, by rising temperature."""

    def row(temperature: float, atoms: Atoms, cell: np.ndarray) -> dict[str, float]:
        lengths = np.linalg.norm(atoms.info["axes"] @ cell, axis=2).mean(axis=0).tolist()
        volume = float(np.linalg.det(cell)) / len(atoms)
        return {
            "temperature": temperature,
            "volume": volume,
            **dict(zip("abc", lengths, strict=True)),
        }

    runs: dict[float, Trace] = found.cold | found.large.crystal.runs
    return [row(heat, run.start, run.mean_cell) for heat, run in sorted(runs.items())]


def _curve(curve: Curve, cell: Atoms, melting_point: float) -> dict[str, list[float]]:
    ends = [*curve.runs, 0.92 * melting_point, 1.08 * melting_point]
    temperatures = np.linspace(min(ends), max(ends), _POINTS).tolist()
    return {
        "temperature": temperatures,
        "free_energy": [curve.free_energy(t).value + momenta(cell, t) for t in temperatures],
        "enthalpy": [curve.enthalpy(t).value + 1.5 * kB * t for t in temperatures],
        "volume": [curve.volume(t).value for t in temperatures],
    }


def title(report: dict[str, Any]) -> str:
    article = "a" if report["kind"] == "random alloy" else "an"
    return (
        f"{report['formula']}, {article} {report['kind']} ({report['space_group']}), at "
        f"{report['pressure']:g} GPa"
    )


def melting_text(report: dict[str, Any]) -> str:
    columns = {"The model": report["model"]}
    if correction := report["correction"]:
        columns["The labeller"] = report
    rows = [
        [
            name,
            *(
                " ± ".join(f"{factor * one[key + end]:.{decimals}f}" for end in ("", "_error"))
                for one in columns.values()
            ),
            unit,
        ]
        for key, (name, unit, factor, decimals) in _ROWS.items()
    ]
    small, large = report["cells"]
    lines = [
        title(report) + "\n",
        tabulate(rows, ["", *columns, ""], "plain", disable_numparse=True),
        f"\nErrors are one standard error. The model's holds {large['error']:.0f} K from sampling "
        f"{large['atoms']} atoms, and {report['size_error']:.0f} K for that size, since "
        f"{small['atoms']} atoms melt at {small['melting_point']:.0f} K.",
    ]
    if report["kind"] == "random alloy":
        lines.append(
            "This is the temperature at which crystal and melt of this composition have equal free "
            "energies. It lies between the solidus and the liquidus."
        )
    elif report["kind"] == "ordered compound":
        lines.append(
            f"Only the melt has the entropy of mixing, {report['entropy_of_mixing'] / kB:.2f} "
            "k_B/atom. For a random solution, give --alloy."
        )
    if (bars := report["coexistence"]) and bars["melting_point"]:
        lines.append(
            f"Crystal and melt of {bars['atoms']} atoms coexist at {bars['melting_point']:.0f} ± "
            f"{bars['error']:.0f} K{', which agrees' * bars['agrees']}."
        )
    if correction:
        crystal, melt = correction["crystal"], correction["melt"]
        lines.append(
            f"{crystal['labels'] + melt['labels']} labels of {correction['atoms']} atoms move the "
            f"melting point by {correction['shift']:+.0f} ± {correction['error']:.0f} K. Their "
            f"energies scatter about the model's by {1e3 * crystal['scatter']:.1f} meV/atom in the "
            f"crystal, and by {1e3 * melt['scatter']:.1f} in the melt."
        )
        if wild := sorted(crystal["wild"] + melt["wild"]):
            lines.append(f"Set aside as wild: frame {', frame '.join(map(str, wild))}.")
    if report["waiting"]:
        lines.append(
            f"{report['waiting']} outputs of DFT have not come yet. --resume will add them."
        )
    sizes = [
        [f"{row['temperature']:.0f}", *(f"{row[key]:.4f}" for key in ("a", "b", "c", "volume"))]
        for row in report["expansion"]
    ]
    header = ["The crystal at, K", "a, Å", "b, Å", "c, Å", "Å³/atom"]
    lines += ["", tabulate(sizes, header, "plain", disable_numparse=True), *report["notes"]]
    return "\n".join(lines + [f"NOT TO BE USED: {fault}" for fault in report["faults"]])
