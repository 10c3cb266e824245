"""The errors that a finished model may have on frames that it has not seen."""

from collections.abc import Mapping, Sequence

import numpy as np
from ase import Atoms
from ase.units import GPa

from ictp.train.reports.metrics import describe_errors

FEWEST_UNSEEN = 2
# The most RMSE in eV and Å, or this share of the labels' own root mean square if that is more.
_LIMITS = {"energy": (0.01, 0.0), "forces": (0.05, 0.15), "stress": (1.0 * GPa, 0.1)}


def shortfalls(errors: Mapping[str, float | None] | None, frames: Sequence[Atoms]) -> list[str]:
    """What is still off, given a model's RMSEs on these unseen frames."""
    if errors is None or len(frames) < FEWEST_UNSEEN:
        return [f"fewer than {FEWEST_UNSEEN} frames could be held back to test it"]
    found = []
    for name, (least, share) in _LIMITS.items():
        if (error := errors[name]) is None:
            continue
        labels = [np.ravel(one.calc.results[name]) for one in frames if name in one.calc.results]
        limit = max(least, share * float(np.sqrt(np.mean(np.concatenate(labels) ** 2))))
        if not error <= limit:
            error_text, limit_text = (describe_errors({name: value}) for value in (error, limit))
            found.append(f"the RMSE of its {name} is {error_text}, and the limit {limit_text}")
    return [f"on unseen frames, {'; '.join(found)}"] if found else []
