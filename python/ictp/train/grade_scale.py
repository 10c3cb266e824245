"""What a model's grades mean: their quantiles on labelled frames, with the force error at each."""

from collections.abc import Sequence

import numpy as np

from ictp.model import Potential
from ictp.train.domain import grade_atoms
from ictp.train.predict import force_errors
from ictp.train.samples import Sample, labelled_forces, within_atoms

QUANTILES = (0.5, 0.9, 0.99, 0.999)  # then comes the highest grade, as the quantile 1
_FEWEST = 5  # atoms behind an error
_MOST_ATOMS = 200_000


def measure_scale(model: Potential, samples: Sequence[Sample]) -> list[dict[str, float]] | None:
    """The rows of `Grade.scale`, or None without a grade or without forces."""
    samples = within_atoms([sample for sample in samples if sample.weights[1]], _MOST_ATOMS)
    if not samples or not model.grade.is_fitted:
        return None
    components = labelled_forces(samples).sum(axis=1)
    squares = np.sum(force_errors(model, samples) ** 2, axis=1)
    grades = grade_atoms(model, (sample.graph for sample in samples))
    kept = (components > 0) & np.isfinite(grades + squares)
    return scale_rows(grades[kept], squares[kept] / components[kept]) if kept.any() else None


def scale_rows(grades: np.ndarray, squares: np.ndarray) -> list[dict[str, float]]:
    """From each atom's grade and mean squared force error.

    The error at a quantile is that of the atoms around it: half as many as lie above it.
    """
    order, count, rows = np.argsort(grades), len(grades), []
    for quantile in (*(q for q in QUANTILES if count * (1 - q) >= _FEWEST), 1.0):
        width = min(max(round(count * (1 - quantile) / 2), _FEWEST), count)
        first = np.clip(round(quantile * count - width / 2), 0, count - width)
        error = float(np.sqrt(squares[order[first : first + width]].mean()))
        grade = float(np.quantile(grades, quantile))
        rows.append({"quantile": quantile, "grade": grade, "force_error": error})
    return rows
