"""What a run tells its user: each round's errors, their plot, and what to do next."""

import re
import shlex
from collections.abc import Mapping, Sequence

from tabulate import tabulate

from ictp.files.writing import atomic_write
from ictp.learn.folder import LearnFolder, LearnRecord
from ictp.learn.phases import Finding, PhaseChecks
from ictp.properties.phases.holes import DEPTH, PREFIX
from ictp.properties.quantities import quantity_of
from ictp.train.reports.metrics import SHOWN

_KINDS = {
    "cell and energy": r"([abc]|volume|above_hull|distortion)$",
    "elastic constants": r"c\d",
    "vacancies, antisites": r"vacancy|[A-Z]",
    "interstitials": "interstitial",
    "planar faults": "antiphase|stacking|unstable",
    "surfaces": "surface",
}


def describe_exploration(found: Mapping[str, int]) -> str:
    return (
        f"{found['runs']} MD runs, {found['melts']} of them melts; {found['stopped']} left the "
        f"data. Of {found['frames']} frames, {found['new']} are new."
    )


def describe_checks(findings: Sequence[Finding], checks: PhaseChecks) -> list[str]:
    """For each phase and kind of value: how many were checked, and the one that is most off."""
    rows, notes, sheets = [], [], checks.sheets()
    for name, sheet in sheets.items():
        own = [one for one in findings if one.phase == name]
        for kind, pattern in _KINDS.items():
            found = [one for one in own if re.match(pattern, one.key)]
            checked = [one for one in found if one.labeller is not None]
            row = [name, kind, f"{len(checked)} of {len(found)}"]
            if worst := max(checked, key=lambda one: one.miss, default=None):
                _, unit, decimals = quantity_of(worst.key)
                off = worst.model - (worst.labeller or 0), worst.check.tolerance
                row += [worst.key, *(f"{x:z.{decimals + 1}f} {unit}" for x in off)]
            rows += [row] * bool(found)
        notes += [f"{name}: {text}" for text in sheet.warnings]
        if (
            (lows := [one.model for one in own if one.is_hole])
            and min(lows) >= -DEPTH
            and sheet.values.get(f"{PREFIX}40")
        ):
            notes.append(
                f"{name}: no state was found below the crystal, down to 0.4 of its volume."
            )
    if not sheets:
        return ["No defect or elastic constant was checked against the labeller."]
    lacking = [f"{f.key} of {f.phase}" for f in findings if f.labeller is None and not f.is_hole]
    if lacking := lacking + [name for name in checks.given if name not in sheets]:
        notes.append(
            f"Not checked, for lack of labels or of room in a frame: {', '.join(lacking)}."
        )
    header = ["phase", "values", "checked", "the worst", "is off by", "tolerance"]
    rows = [row + [""] * (len(header) - len(row)) for row in rows]
    title = "The final model's values, against labels of their cells, which it has trained on:"
    return [title, tabulate(rows, header, "simple", disable_numparse=True), *notes]


def resume_command(folder: LearnFolder) -> str:
    return shlex.join(["ictp", "learn", "--resume", "--out", str(folder.path)])


def plot_rounds(folder: LearnFolder, record: LearnRecord) -> None:
    from matplotlib.figure import Figure  # slow to import

    figure = Figure(figsize=(11, 3.4), layout="constrained")
    *panels, last = figure.subplots(1, 3, sharex=True)
    series = {"new_errors": "new frames, before training", "fit_errors": "training frames"}
    for panel, name in zip(panels, ("energy", "forces"), strict=True):
        unit, factor = SHOWN[name]
        for key, title in series.items():
            rows = [(one.numbers[-1], getattr(one, key)) for one in record.rounds]
            if points := [(x, row[name] * factor) for x, row in rows if row and row[name]]:
                panel.semilogy(*zip(*points, strict=True), "o-", label=title)
        panel.set(title=f"RMSE of the {name}, {unit}", xlabel="labels")
    explored = [(one.numbers[-1], one.explored) for one in record.rounds if one.explored]
    parts = (
        ("new", "frames", "frames that were new"),
        ("stopped", "runs", "runs that were stopped"),
    )
    for part, whole, title in parts:
        shares = [100 * found[part] / max(found[whole], 1) for _, found in explored]
        last.plot([x for x, _ in explored], shares, "o-", label=title)
    last.set(title="Exploration, %", xlabel="labels", ylim=(-3, 103))
    for panel in (panels[0], last):
        if panel.lines:
            panel.legend()
    with atomic_write(folder.plot) as temporary:
        figure.savefig(temporary, format="png", dpi=100)
