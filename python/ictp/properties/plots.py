"""A report as one page of plots: a row for each element and phase, and one for the alloys."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ictp.files.writing import atomic_write
from ictp.properties.planes import SLIP_SYSTEMS
from ictp.properties.quantities import QUANTITIES, SERVED, phase_keys, quantity_of
from ictp.properties.report import Report

_ROW = 2.9  # inches
_ALLOY_PANELS = ("mixing_enthalpy", "a", "c11", "c44")
_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C7", "C8", "C9")  # red marks the guesses
_MARKERS = "s^vDP"


def write_plots(path: Path, report: Report) -> None:
    limit = report["guess_above"]
    rows = len(report["phases"]) + len(report["elements"]) + bool(report["alloys"])
    figure = Figure(figsize=(17, _ROW * rows + 0.4), layout="constrained")
    figure.suptitle(
        "Solid lines and dots: the model.   Dashed lines and crosses: the labeller.   "
        "Red rings: guesses, outside the training data."
    )
    panels = figure.subplots(rows, 5, squeeze=False)
    for row, (name, entry) in zip(panels, report["elements"].items(), strict=False):
        _element(row, name, entry, limit)
    for row, (name, entry) in zip(
        panels[len(report["elements"]) :], report["phases"].items(), strict=False
    ):
        _phase(row, name.replace("$", r"\$"), entry, limit)
    if report["alloys"]:
        _alloys(panels[-1], report["alloys"], limit)
    for panel in panels.flat:
        if not panel.lines:
            panel.set_visible(False)
        elif len(panel.get_legend_handles_labels()[0]) in range(2, 11):
            panel.legend(fontsize="small")
    with atomic_write(path) as temporary:
        figure.savefig(temporary, format="png", dpi=100)


def _element(row: Any, name: str, entry: dict[str, Any], limit: float | None) -> None:
    state, jump, fault, phonons, dimer = row
    for lattice, colour in zip(SERVED, _COLOURS, strict=False):
        _curve(state, entry, f"eos_{lattice}", "volume", limit, colour, lattice)
    state.set(title=f"{name}: equation of state", xlabel="Å³/atom", ylabel="eV/atom")
    if bottoms := [min(c["energy"]) for key, c in entry["curves"].items() if key[:4] == "eos_"]:
        span = max(1.0, 1.5 * np.ptp(bottoms))
        state.set_ylim(min(bottoms) - 0.05 * span, min(bottoms) + span)
    _curve(jump, entry, "vacancy_migration", "share", limit, "C0", "between planes")
    _curve(jump, entry, "vacancy_migration_basal", "share", limit, "C1", "basal")
    jump.set(title=f"{name}: vacancy jump", xlabel="share of the jump", ylabel="eV")
    if entry["lattice"]:
        _curve(fault, entry, "stacking_fault", "share", limit)
        title = f"{name}: slip on {SLIP_SYSTEMS[entry['lattice']][0]}"
        fault.set(title=title, xlabel="share of the Burgers vector", ylabel="J/m²")
    _bands(phonons, entry, f"{name}: {entry['lattice']}")
    _dimers(dimer, {name: entry}, limit, f"{name}: dimer")


def _bands(phonons: Axes, entry: dict[str, Any], title: str) -> None:
    for values, style in ((entry.get("labeller", {}), "k--"), (entry, "C0-")):
        if bands := values.get("curves", {}).get("phonons"):
            phonons.plot(bands["share"], bands["frequency"], style, linewidth=1)
            phonons.set_xticks(
                bands["point_shares"], [p.replace("G", "Γ") for p in bands["points"]]
            )
            phonons.axhline(0, color="grey", linewidth=0.5)
    guess = " (a guess)" * ("highest_phonon" in entry["guesses"])
    phonons.set(title=f"{title} phonons{guess}", ylabel="THz", xlim=(0, 1))
    phonons.grid(axis="x")


def _phase(row: Any, name: str, entry: dict[str, Any], limit: float | None) -> None:
    state, phonons, *others = row
    _curve(state, entry, "eos", "volume", limit)
    state.set(title=f"{name}: scaled crystal", xlabel="Å³/atom", ylabel="eV/atom")
    _bands(phonons, entry, f"{name}:")
    for panel, unit in zip(others, ("GPa", "eV", "J/m²"), strict=True):
        keys = [key for key in phase_keys(entry) if quantity_of(key).unit == unit]
        keys = [key for key in keys if not key.startswith("formation_")]
        if keys:
            places = np.arange(len(keys))
            ours, theirs = (
                np.array([own.get(k) for k in keys], float)
                for own in (entry, entry.get("labeller", {}))
            )
            panel.plot(places, ours, "o", places, theirs, "kx")
            guessed = np.isin(keys, entry["guesses"])
            _rings(panel, places[guessed], ours[guessed], 12)
            panel.set_xticks(places, keys, rotation=45, ha="right", fontsize="small")
            panel.set(title=name, ylabel=unit)


def _curve(
    panel: Axes,
    entry: dict[str, Any],
    name: str,
    along: str,
    limit: float | None,
    colour: str = "C0",
    label: str | None = None,
) -> None:
    if curve := entry.get("labeller", {}).get("curves", {}).get(name):
        panel.plot(curve[along], curve["energy"], "--", color=colour, linewidth=1)
    if curve := entry["curves"].get(name):
        x, y = np.array(curve[along]), np.array(curve["energy"])
        panel.plot(x, y, ".-" if len(x) < 15 else "-", color=colour, label=label)
        if limit is not None:
            guessed = np.array(curve["grade"]) > limit
            _rings(panel, x[guessed], y[guessed], 4)


def _rings(panel: Axes, x: Any, y: Any, size: float) -> None:
    panel.plot(x, y, "o", color="red", fillstyle="none", markersize=size, markeredgewidth=0.6)


def _dimers(panel: Axes, entries: dict[str, Any], limit: float | None, title: str) -> None:
    depth = 1.0
    for index, (name, entry) in enumerate(entries.items()):
        _curve(panel, entry, "dimer", "distance", limit, _COLOURS[index % len(_COLOURS)], name)
        for values in (entry, entry.get("labeller", {})):
            depth = max(depth, values.get("dimer_energy") or 0)
    panel.set(title=title, xlabel="Å", ylabel="eV", ylim=(-1.2 * depth, depth))


def _alloys(row: Any, alloys: dict[str, Any], limit: float | None) -> None:
    titles = list(dict.fromkeys(title for each in alloys.values() for title in each["references"]))
    for panel, key in zip(row, _ALLOY_PANELS, strict=False):
        entries = {name: entry for name, entry in alloys.items() if entry.get(key) is not None}
        if not entries:
            continue
        places, found = np.arange(len(entries)), list(entries.values())
        values = _column(found, key)
        panel.plot(places, values, "o")
        panel.plot(places, _column([each.get("labeller", {}) for each in found], key), "kx")
        for index, title in enumerate(titles):
            given = _column([each["references"].get(title, {}) for each in found], key)
            if np.isfinite(given).any():
                marker = _MARKERS[index % len(_MARKERS)]
                panel.plot(places, given, marker, label=" " + title.replace("$", r"\$"))
                panel.legend(fontsize="small")
        guessed = np.array([key in each["guesses"] for each in found])
        _rings(panel, places[guessed], values[guessed], 12)
        # An axis that only spans the points would make a tiny difference look large.
        panel.plot([0, 0], values[0] * np.array([0.98, 1.02] if key == "a" else [0, 1]), " ")
        names = [name if name.count("-") < 4 else "all" for name in entries]
        panel.set_xticks(places, names, rotation=45 if len(names) < 12 else 90, fontsize="small")
        panel.set(title=f"Alloys: {QUANTITIES[key].title}", ylabel=QUANTITIES[key].unit)
    _dimers(row[-1], alloys, limit, "Unlike dimers")


def _column(entries: list[dict[str, Any]], key: str) -> np.ndarray:
    return np.array([entry.get(key) for entry in entries], dtype=float)
