import os
from pathlib import Path

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("PYTHONWARNINGS", "error")  # for the programs that tests start
os.environ.setdefault("POCL_DEVICES", "basic")  # no threads, as there are more ranks than cores
os.environ.setdefault("POCL_WORK_GROUP_METHOD", "loops")  # compiles in half the time


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public DFT data and real files, which is not part of the project."""
    folder = os.environ.get("ICTP_SHARED_DATA")
    if not folder:
        pytest.skip("set ICTP_SHARED_DATA to the folder of public data sets")
    return Path(folder).resolve()
