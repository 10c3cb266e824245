"""Errors of predictions against labels, in all and by config_type."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import GPa
from tabulate import tabulate

from ictp.data.labels.fixed_atoms import known_forces
from ictp.errors import ICTPError
from ictp.train.samples import LABELS, UNTYPED, source_of, type_of

Results = dict[str, Any]

# How tables and plots show each quantity: the unit, and the factor from eV and Å.
SHOWN = {
    "energy": ("meV/atom", 1e3),
    "forces": ("meV/Å", 1e3),
    "stress": ("GPa", 1 / GPa),
    "total_energy": ("meV", 1e3),
}


@dataclass(frozen=True)
class Comparison:
    frames: Sequence[Atoms]
    predictions: Sequence[Results]

    def __post_init__(self) -> None:
        for frame, results in zip(self.frames, self.predictions, strict=True):
            if not all(np.isfinite(value).all() for value in results.values()):
                raise ICTPError(f"{source_of(frame)}: the model's prediction is not finite.")

    def values(self, quantity: str) -> np.ndarray:
        """(2, components): the labels and the predictions, over the frames that have both."""
        name = quantity.removeprefix("total_")
        pairs = []
        for frame, results in zip(self.frames, self.predictions, strict=True):
            if name in frame.calc.results and name in results:
                pair = np.reshape([frame.calc.results[name], results[name]], (2, -1))
                if name == "forces" and (known := known_forces(frame)) is not None:
                    pair = pair[:, known.ravel()]
                pairs.append(pair / (len(frame) if quantity == "energy" else 1))
        return np.concatenate(pairs, axis=1) if pairs else np.zeros((2, 0))

    def errors(self) -> dict[str, Any]:
        """MAE and RMSE in eV and Å, or None for a label that no frame has."""
        groups = defaultdict(list)
        for index, frame in enumerate(self.frames):
            groups[type_of(frame)].append(index)
        by_type = {
            name: Comparison(
                [self.frames[i] for i in members], [self.predictions[i] for i in members]
            )._overall()
            for name, members in sorted(groups.items())
        }
        return self._overall() | {"by_config_type": by_type}

    def _overall(self) -> dict[str, Any]:
        errors: dict[str, Any] = {"frames": len(self.frames)}
        for quantity in SHOWN:
            error = np.subtract(*self.values(quantity))
            errors[f"{quantity}_mae"] = float(np.abs(error).mean()) if error.size else None
            errors[f"{quantity}_rmse"] = float(np.sqrt(np.mean(error**2))) if error.size else None
        return errors


def error_table(sets: Mapping[str, dict[str, Any]]) -> str:
    """A row for each set of `Comparison.errors`, and under it one for each config_type."""
    rows = []
    for name, errors in sets.items():
        rows.append((name or "all", errors))
        if set(errors["by_config_type"]) != {UNTYPED}:
            rows += [(f"  {kind}", part) for kind, part in errors["by_config_type"].items()]
    names = [name for name in LABELS if any(row[f"{name}_mae"] is not None for _, row in rows)]
    columns = [(name, kind) for name in names for kind in ("mae", "rmse")]
    header = ["", "frames", *(f"{name} {kind.upper()}\n{SHOWN[name][0]}" for name, kind in columns)]
    cells = [
        [title, row["frames"], *(_figure(name, row[f"{name}_{kind}"]) for name, kind in columns)]
        for title, row in rows
    ]
    sides = ["left", *["right"] * (len(header) - 1)]
    return tabulate(
        cells, header, "plain", colalign=sides, disable_numparse=True, preserve_whitespace=True
    )


def _figure(name: str, value: float | None) -> str:
    return "-" if value is None else f"{value * SHOWN[name][1]:.{3 if name == 'stress' else 2}f}"


def describe_errors(errors: Mapping[str, float | None]) -> str:
    shown = ((value, *SHOWN[name]) for name, value in errors.items())
    return ", ".join(
        f"{value * factor:.{2 if unit == 'GPa' else 1}f} {unit}"
        for value, unit, factor in shown
        if value is not None
    )
