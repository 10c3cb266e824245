"""The folder of a run of `ictp melt`, and what it keeps so that it can resume."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ictp import migrations
from ictp.config.learning import flag
from ictp.config.melting import MeltConfig
from ictp.data.labelling.ledger import parse_frames, xyz_text
from ictp.errors import ICTPError
from ictp.files.folders import check_run_folder
from ictp.files.writing import write_file
from ictp.properties.melting.solid import Solid
from ictp.structures.kinds import bare
from ictp.structures.stiffness import Stiffness

_FIXED = ("alloy", "pressure", "seed")
_FIXED_BY_FRAMES = ("max_atoms",)


@dataclass(frozen=True)
class MeltRecord:
    config: MeltConfig
    solid: Solid  # as it was relaxed, since another machine would round differently
    digests: dict[str, str]  # of the user's files


class MeltFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = path = Path(path)
        self.record, self.model, self.runs = (
            path / "settings.json",
            path / "model.pt",
            path / "runs",
        )
        self.frames, self.labelled = path / "frames.xyz", path / "labelled.xyz"
        self.labels, self.dft = path / "labels", path / "dft"
        self.results = [path / f"melt.{ending}" for ending in ("json", "txt", "png")]

    def check(self, resume: bool) -> None:
        own = (self.model, self.runs, self.frames, self.labelled, self.labels, self.dft)
        check_run_folder(self.path, self.record, [*own, *self.results], resume)

    def save(self, record: MeltRecord) -> None:
        solid = record.solid
        saved = {
            "version": migrations.MELT_VERSION,
            "settings": asdict(record.config),
            "digests": record.digests,
            "cells": xyz_text([solid.lattice] + [solid.atoms] * (solid.given is not None)),
            "stiffness": asdict(solid.stiffness),
        }
        write_file(self.record, json.dumps(saved, indent=1))

    def load(self) -> MeltRecord:
        try:
            saved = migrations.melt_record(json.loads(self.record.read_bytes()), str(self.record))
            lattice, *given = map(bare, parse_frames(saved["cells"]))
            solid = Solid(lattice, given[0] if given else None, Stiffness(**saved["stiffness"]))
            return MeltRecord(MeltConfig(**saved["settings"]), solid, saved["digests"])
        except ICTPError:  # which is a ValueError too
            raise
        except (ValueError, TypeError, KeyError):
            raise ICTPError(f"{self.record} is damaged, or not ours. Give another --out.") from None

    def resumed(self, given: Mapping[str, Any]) -> MeltRecord:
        """The saved run, with the changes that it allows."""
        record = self.load()
        saved, changes = record.config, dict(given)
        if given.get("labeller"):
            changes = {"dft": False, "format": None, "template": None} | changes
        elif given.keys() & {"dft", "format", "template"}:
            changes["labeller"] = ()
        config = replace(saved, **changes)
        fixed = _FIXED + _FIXED_BY_FRAMES * self.frames.exists()
        changed = [flag(name) for name in fixed if getattr(config, name) != getattr(saved, name)]
        changed += [name for name, now in digests(given).items() if now != record.digests[name]]
        if changed:
            raise ICTPError(
                f"The run in {self.path} began with another {changed[0]}. Give another --out."
            )
        if config.labeller != saved.labeller and any(self.labels.glob("*.xyz")):
            raise ICTPError(
                f"{self.labels} holds the labels of another labeller. Move that folder away first."
            )
        return replace(record, config=config)


def digests(settings: Mapping[str, Any]) -> dict[str, str]:
    files = {name: Path(settings[name]) for name in ("model", "structure") if name in settings}
    return {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in files.items()}
