"""The picture of `ictp melt`: both free energies, and the enthalpies and volumes behind them."""

from pathlib import Path
from typing import Any

from ictp.files.writing import atomic_write
from ictp.properties.melting.report import title

_COLOURS = {"crystal": "#2b5fad", "melt": "#c8402f"}
_PANELS = {
    "free_energy": "Free energy, eV/atom",
    "enthalpy": "Enthalpy, eV/atom",
    "volume": "Volume, Å³/atom",
}


def write_plot(path: Path, report: dict[str, Any]) -> None:
    from matplotlib.figure import Figure  # slow to import

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    figure.suptitle(title(report))
    points = {"the model": report["model"]} | (
        {"the labeller": report} if report["correction"] else {}
    )
    for panel, (key, label) in zip(figure.subplots(1, 3), _PANELS.items(), strict=True):
        for phase, curve in report["free_energies"].items():
            panel.plot(curve["temperature"], curve[key], color=_COLOURS[phase], label=phase)
        for (name, values), style in zip(points.items(), ("--", ":"), strict=False):
            point, error = values["melting_point"], values["melting_point_error"]
            panel.axvspan(point - error, point + error, color="grey", alpha=0.25, linewidth=0)
            label_of_line = f"{name} melts: {point:.0f} ± {error:.0f} K"
            panel.axvline(point, color="black", linestyle=style, linewidth=1, label=label_of_line)
        panel.set(title=label, xlabel="Temperature, K")
    cold = report["expansion"]
    panel.plot(
        *([row[key] for row in cold] for key in ("temperature", "volume")),
        "o",
        color=_COLOURS["crystal"],
    )
    figure.axes[1].legend(loc="upper left", fontsize="small")
    with atomic_write(path) as temporary:
        figure.savefig(temporary, format="png", dpi=100)
