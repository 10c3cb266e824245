"""Where a model came from. Models get shared, so this holds no path and no name of the user's."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from ase import Atoms

from ictp import __version__
from ictp.data.labels.dft_settings import SETTINGS_KEY
from ictp.train.reports.metrics import Comparison, describe_errors
from ictp.train.samples import LABELS

UNSTATED = "labels that do not state their code"
_MOST_SYSTEMS = 50


def provenance(
    frames: Sequence[Atoms], sets: Mapping[str, Comparison], start: dict[str, Any] | None
) -> dict[str, Any]:
    """`frames` trained it, and `start` is the provenance of a model that was fine-tuned."""
    stated = (str(frame.info.get(SETTINGS_KEY, UNSTATED)) for frame in frames)
    systems = Counter("-".join(sorted(frame.symbols.species())) for frame in frames)
    errors = {name: one.errors() for name, one in sets.items()}
    return {
        "version": __version__,
        "frames": len(frames),
        "atoms": sum(map(len, frames)),
        "sources": dict(Counter(UNSTATED if "/" in text else text for text in stated)),
        "systems": dict(systems.most_common(_MOST_SYSTEMS)),
        "rmse": {
            name: {label: own[f"{label}_rmse"] for label in LABELS} for name, own in errors.items()
        },
        **({"tuned_from": start} if start else {}),
    }


def describe_provenance(facts: Mapping[str, Any]) -> list[str]:
    def counted(name: str) -> str:
        return "; ".join(f"{what} ({count:,})" for what, count in facts[name].items())

    lines = [
        f"Trained by ictp {facts['version']} on {facts['frames']:,} frames"
        f" of {facts['atoms']:,} atoms.",
        f"  Frames by source: {counted('sources')}",
        f"  Frames by elements: {counted('systems')}",
        *(f"  RMSE, {name}: {describe_errors(own)}" for name, own in facts["rmse"].items()),
    ]
    if "temperatures" in facts:
        lines.append("  Explored from {:g} to {:g} K".format(*facts["temperatures"]))
        lines[-1] += " and from {:g} to {:g} GPa".format(*facts["pressures"])
        lines[-1] += (
            f", starting from {', '.join(facts['phases'])}" + ", as alloys" * facts["alloy"]
        )
    if "labeller" in facts:
        lines.append(f"  Labelled through ASE's {facts['labeller']}")
    if checked := facts.get("checked"):
        lines.append("  Values of these phases within tolerance: {} of {} checked".format(*checked))
    if "tuned_from" in facts:
        lines.append("It was fine-tuned from this model:")
        lines += [f"  {line}" for line in describe_provenance(facts["tuned_from"])]
    return lines
