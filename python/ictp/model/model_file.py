"""Reading a checkpoint or a .pt file from disk, once, with its checksums verified."""

import io
import zipfile
from pathlib import Path
from typing import NamedTuple

from ictp.errors import ICTPError


class ModelFile(NamedTuple):
    path: Path
    content: bytes
    is_deployed: bool  # whether it is a .pt file, whatever its name


def read_model_file(path: str | Path) -> ModelFile:
    if not Path(path).is_file():
        raise ICTPError(f"The model file {path} does not exist.")
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise ICTPError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # torch reads an archive without looking at its checksums.
            if archive.testzip() is None:
                is_deployed = any(
                    name.endswith(("/constants.pkl", "/ictp/model.json"))
                    for name in archive.namelist()
                )
                return ModelFile(Path(path), content, is_deployed)
    except Exception:  # zipfile fails in many ways on a damaged archive
        pass
    raise ICTPError(f"{path} is not a model file, or it is damaged or cut short.")
