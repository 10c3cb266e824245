"""The plain records of format 3, as Python writes and reads them."""

import json
import pickle
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import torch

from ictp import ICTPCalculator, ICTPError
from ictp.deploy import deploy, load_model
from ictp.deploy.loading import describe_file
from pt_files import CONTRADICTIONS, DESCRIPTION, rewritten

FORMATS = Path(__file__).parents[1] / "formats"
STORED = FORMATS / "version_3/model.pt"


@pytest.mark.parametrize("version", [1, 2])
def test_a_converted_file_holds_the_old_tables_as_the_manual_says(tmp_path, version):
    """TorchScript gives the old tables, and zipfile, json and NumPy alone the new ones."""
    old = FORMATS / f"version_{version}/model.pt"
    expected = load_model(old).tables()
    with zipfile.ZipFile(deploy(old, tmp_path / "new.pt").path) as archive:
        description = json.loads(archive.read(DESCRIPTION))
        assert (description["format_version"], description["elements"][0]) == (3, "Ta")
        for name, table in expected.items():
            entry, record = description["tables"][name], f"archive/ictp/tables/{name}"
            assert archive.getinfo(record).compress_type == zipfile.ZIP_STORED
            assert zlib.crc32(archive.read(record)) == entry["crc32"]
            found = np.frombuffer(archive.read(record), entry["type"]).reshape(entry["shape"])
            np.testing.assert_array_equal(found, table.numpy(), strict=True)


def test_converting_keeps_what_it_does_not_know(tmp_path):
    with rewritten(STORED, tmp_path / "old.pt") as records:
        records[DESCRIPTION]["metadata"]["note"] = {"by": "Zoë"}
    new = deploy(tmp_path / "old.pt", tmp_path / "new.pt", "float32").path
    assert describe_file(new) == describe_file(STORED) | {"note": {"by": "Zoë"}, "dtype": "float32"}
    assert json.loads(load_model(new).metadata)["note"] == {"by": "Zoë"}
    tables = load_model(new).tables()
    assert (tables["core"].dtype, tables["element_energies"].dtype) == (
        torch.float32,
        torch.float64,
    )


@pytest.mark.parametrize("name", CONTRADICTIONS)
def test_records_that_contradict_each_other(tmp_path, name):
    with rewritten(STORED, tmp_path / "bad.pt") as records:
        CONTRADICTIONS[name](records)
    with pytest.raises(ICTPError, match=r"bad\.pt is damaged"):
        ICTPCalculator(tmp_path / "bad.pt")


@pytest.mark.parametrize("table", ["core", "layers.1.mix", "layers.1.couplings.4", "ladder.1"])
def test_the_torch_engine_gets_no_table_of_the_wrong_shape(tmp_path, table):
    with rewritten(STORED, tmp_path / "bad.pt") as records:
        records[DESCRIPTION]["tables"][table]["shape"].reverse()
    with pytest.raises(ICTPError, match=r"bad\.pt is damaged: .* wrong (type or )?shape"):
        ICTPCalculator(tmp_path / "bad.pt", "torch")


def test_a_newer_format(tmp_path):
    with rewritten(STORED, tmp_path / "new.pt") as records:
        records[DESCRIPTION] = {"format_name": "ictp", "format_version": 4}
    with pytest.raises(ICTPError, match="format version 4, and this ictp reads up to 3"):
        ICTPCalculator(tmp_path / "new.pt")


def test_reading_an_old_file_calls_nothing_that_it_names(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "touched",)

    with rewritten(STORED, tmp_path / "old.pt") as records:
        del records[DESCRIPTION]
        records["archive/data.pkl"] = pickle.dumps(Touch())
    with pytest.raises(ICTPError, match="not one that ictp wrote"):
        ICTPCalculator(tmp_path / "old.pt")
    assert not (tmp_path / "touched").exists()
