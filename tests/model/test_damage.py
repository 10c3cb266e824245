"""Damage to a model file gives the same numbers, or a clear error."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch

from ictp.deploy.loading import load_model
from ictp.errors import ICTPError
from ictp.model import load_checkpoint

FILES = sorted((Path(__file__).parents[1] / "formats").glob("version_*/model.*"))


def numbers(path):
    tensors = (
        load_checkpoint(path).model.state_dict()
        if path.suffix == ".ckpt"
        else load_model(path).tables()
    )
    return {name: tensor.numpy(force=True).tobytes() for name, tensor in tensors.items()}


def flips(content, count, rng):
    """(byte, bit): in the attributes of the largest tensor, in the directory, and anywhere."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        tensors = [one for one in archive.infolist() if one.filename.rpartition("/")[2].isdigit()]
        name = max(tensors, key=lambda entry: entry.file_size).filename.encode()
        directory = archive.start_dir
    header = content.index(name, directory) - 46
    yield header + 38, 4  # which says that the entry is a folder
    for start, end in ((header, header + 46), (directory, len(content)), (0, len(content))):
        yield from zip(rng.integers(start, end, count), rng.integers(8, size=count), strict=True)


@pytest.mark.parametrize("source", FILES, ids=lambda path: f"{path.parent.name}{path.suffix}")
def test_flipped_bits(source, tmp_path):
    content, expected, path = source.read_bytes(), numbers(source), tmp_path / source.name
    outcomes = set()
    count = 30 if source.suffix == ".ckpt" else 3  # TorchScript is slow to load
    for byte, bit in flips(content, count, np.random.default_rng(0)):
        damaged = bytearray(content)
        damaged[byte] ^= 1 << bit
        path.write_bytes(damaged)
        torch.rand(100_000)  # so that memory which is left as it is holds nothing right
        try:
            assert numbers(path) == expected, (byte, bit)
            outcomes.add("same")
        except ICTPError as error:
            assert str(path) in str(error)
            outcomes.add("refused")
    assert outcomes == {"same", "refused"}
