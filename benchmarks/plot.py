"""The pictures of the sections on speed and on accuracy."""

import math
from itertools import groupby
from pathlib import Path
from statistics import median

from matplotlib.figure import Figure

from benchmarks.table import Table


def plot_speed(table: Table, path: Path) -> None:
    """A panel for each message rank with a bar for each code. The whiskers span all samples."""
    columns = [name for name in table.rows[0] if name != "code"]
    figure = Figure(figsize=(11, 1.2 + 0.33 * len(table.rows)), layout="constrained")
    panels = figure.subplots(1, len(columns), sharex=True, sharey=True, squeeze=False)[0]
    for panel, column in zip(panels, columns, strict=True):
        for place, row in enumerate(table.rows):
            samples = row[column]
            assert isinstance(samples, list)
            middle = median(samples)
            whiskers = [[middle - min(samples)], [max(samples) - middle]]
            colour = "tab:blue" if str(row["code"]).startswith("ictp") else "silver"
            bar = panel.barh(place, middle, xerr=whiskers, color=colour, log=True)
            panel.bar_label(bar, [f"{middle:,.{int(middle < 100)}f}"], padding=4)
        panel.set(title=column, xlabel="µs per atom (less is faster)")
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_yticks(range(len(table.rows)), [str(row["code"]) for row in table.rows])
    panels[0].invert_yaxis()
    panels[0].set_xlim(1, 6 * panels[0].get_xlim()[1])
    figure.savefig(path, dpi=130)


def plot_accuracy(table: Table, path: Path) -> None:
    """A panel for each set, with the force error of each code against its time."""
    sets = [(str(name), list(rows)) for name, rows in groupby(table.rows, lambda row: row["set"])]
    figure = Figure(figsize=(9, 2.7 * math.ceil(len(sets) / 3)), layout="constrained")
    panels = figure.subplots(math.ceil(len(sets) / 3), 3, sharex=True).ravel()
    for panel, (name, rows) in zip(panels, sets, strict=False):
        for row in rows:
            times, error, code = row["µs/atom"], row["force MAE"], str(row["code"])
            assert isinstance(times, list) and isinstance(error, float)
            point = median(times), error
            panel.semilogx(*point, "o", color="tab:blue" if code.startswith("ictp") else "grey")
            shift = (5, -12) if code == "ictp default" else (5, 4)
            panel.annotate(code.removeprefix("ictp "), point, shift, textcoords="offset points")
        panel.set(title=name, xlim=(0.5, 800), ylim=(0, 1.15 * panel.get_ylim()[1]))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("µs per atom and step, on one core")
    figure.supylabel("Force MAE, meV/Å")
    figure.savefig(path, dpi=110)
