"""The pictures of the sections on speed and on accuracy."""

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
    """Force error against time, with a line through the sizes of each code."""
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    panel = figure.subplots()
    for code, rows in groupby(table.rows, lambda row: row["code"]):
        points = []
        for row in rows:
            times, error = row["µs/atom"], row["force MAE"]
            assert isinstance(times, list) and isinstance(error, float)
            points.append((median(times), error))
            panel.annotate(str(row["model"]), points[-1], (5, 5), textcoords="offset points")
        panel.semilogx(*zip(*points, strict=True), "o-", label=code)
    panel.set(xlabel="µs per atom and step, on one core", ylabel="Force MAE on W, meV/Å")
    panel.xaxis.set_major_formatter("{x:,.0f}")
    panel.margins(0.12)
    panel.set_ylim(bottom=0)
    panel.spines[["top", "right"]].set_visible(False)
    panel.legend(frameon=False)
    figure.savefig(path, dpi=130)
