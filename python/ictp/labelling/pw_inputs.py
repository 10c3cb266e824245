"""Fitting the user's input of pw.x to frames of other sizes, which run in other folders."""

import io
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from ase import Atoms

from ictp.data.writers import PwTemplate
from ictp.opening.text import read_text


@dataclass(frozen=True)
class PwSettings:
    template: PwTemplate
    spacing: float | None  # of its k-points in 1/Å, if it has a mesh and a cell that ASE can read

    @classmethod
    def read(cls, path: Path, home: Path) -> "PwSettings":
        """`home` is the folder from which the input's relative `pseudo_dir` starts."""
        from ase.io.espresso import read_espresso_in  # ase.io takes a while to import

        template, spacing = PwTemplate.read(path), None
        control = template.namelists.setdefault("control", {})
        if (folder := control.get("pseudo_dir")) and (home / folder).is_dir():
            control["pseudo_dir"] = str(home / folder)
        card = template.cards.get("K_POINTS", [""])
        if "automatic" in card[0].lower():
            with suppress(Exception):  # ASE does not say what it raises
                own = read_espresso_in(io.StringIO(read_text(path)))
                spacing = float((_widths(own) / np.array(card[1].split()[:3], int)).min())
        return cls(template, spacing)

    def for_frame(self, number: int, atoms: Atoms) -> PwTemplate:
        """With the same spacing of k-points, and its own prefix, since jobs may share `outdir`."""
        namelists, cards = dict(self.template.namelists), dict(self.template.cards)
        namelists["control"] = namelists["control"] | {"prefix": f"frame{number:04}"}
        if self.spacing:
            mesh = np.ceil(_widths(atoms) / self.spacing - 0.15).clip(1).astype(int)
            head, line = cards["K_POINTS"][:2]
            row = " ".join([*map(str, mesh), *line.split()[3:6]])
            cards["K_POINTS"] = [head, "1 1 1 0 0 0" if is_lone(atoms) else row]
        return replace(self.template, namelists=namelists, cards=cards)


def is_lone(atoms: Atoms) -> bool:
    return atoms.info.get("config_type") == "isolated_atom"


def _widths(atoms: Atoms) -> np.ndarray:
    return 2 * np.pi * np.linalg.norm(atoms.cell.reciprocal(), axis=1)
