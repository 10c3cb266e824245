import shutil
from functools import cache
from pathlib import Path

import pytest
import torch

from helpers import (
    BEYOND_THE_KERNELS,
    DEVICES,
    any_rank,
    guarded_model,
    random_model,
    require_device,
)
from ictp.deploy import deploy
from ictp.model import save_checkpoint
from lammps_helpers import ELEMENTS, Model
from lammps_session import Session, lmp_command

HERE = Path(__file__).parent
USUAL_RANKS = (1, 3)
ENGINES = [(e, d) for d in DEVICES for e in ("native", "torch") if (e, d) != ("torch", "opencl")]
SMALL = {"channels": 4, "max_rank": 2, "message_rank": 1, "correlation": 2, "cutoff": 4.0}
SHAPES = {
    "small": {},
    "single": {
        "channels": 5,
        "max_rank": 3,
        "message_rank": 2,
        "correlation": 3,
        "dtype": "float32",
    },
    "one layer": {"layers": 1, "seed": 1, "cutoff": 3.5},
    "three layers": {"layers": 3},
    "wide": {"layers": 3, "channels": 33, "message_rank": 2},
    "coupled": {"latent_channels": 2},
    "no kernels": BEYOND_THE_KERNELS,
    "guarded": {},  # with a bound and a grade
}


def pytest_collection_modifyitems(items):
    """A test of each engine on one rank and on several takes only the cases that can differ.

    The torch engine shares the native one's halo, and a GPU's ranks matter only to its messages.
    """

    def repeats(item):
        case = item.callspec.params if hasattr(item, "callspec") else {}
        if "engine" not in case or "ranks" not in case or item.get_closest_marker("every_case"):
            return False
        return (*case["engine"], case["ranks"]) in (("torch", "cpu", 1), ("native", "opencl", 3))

    items[:] = [item for item in items if not (HERE in item.path.parents and repeats(item))]


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """Gives a deployed model with random weights, by its name in SHAPES."""

    @cache
    def deployed(name):
        model = Model(tmp_path_factory.mktemp("models") / f"{name}.ckpt")
        make = guarded_model if name == "guarded" else random_model
        with any_rank():
            save_checkpoint(model.checkpoint, make(ELEMENTS, **{**SMALL, **SHAPES[name]}))
            deploy(model.checkpoint, model.path)
        return model

    return deployed


@pytest.fixture(scope="session")
def model(models):
    return models("small")


@pytest.fixture(scope="session")
def ready_model(tmp_path_factory):
    model = Model(tmp_path_factory.mktemp("models") / "ready.ckpt")
    shutil.copy(Path(__file__).parents[2] / "examples/tavcrw/model.ckpt", model.checkpoint)
    deploy(model.checkpoint, model.path)
    return model


@pytest.fixture(scope="session")
def earlier_model(tmp_path_factory):
    """The ready model of earlier releases, which UNEP-v1 has labelled."""
    model = Model(tmp_path_factory.mktemp("models") / "earlier.ckpt")
    shutil.copy(HERE.parent / "models/unep.ckpt", model.checkpoint)
    deploy(model.checkpoint, model.path)
    return model


@pytest.fixture(params=ENGINES, ids="-".join)
def engine(request):
    """The keywords of pair_style."""
    name, device = request.param
    if device != "cpu":
        require_device(device)
    if name == "torch" and device == "cuda" and not torch.cuda.is_available():
        pytest.skip("torch sees no GPU")
    return f"engine {name} device {device}"


@pytest.fixture(scope="module", params=USUAL_RANKS, ids="{} ranks".format)
def ranks(request):
    return request.param


@pytest.fixture(scope="session")
def sessions():
    running = {}
    yield running
    for session in running.values():
        session.__exit__(None)


@pytest.fixture
def lmp(ranks, sessions, tmp_path_factory):
    """A LAMMPS that the tests share. It starts anew if the last test has ended it."""
    for count, session in list(sessions.items()):
        if count not in (ranks, *USUAL_RANKS) or session.process.poll() is not None:
            sessions.pop(count).__exit__(None)
    if ranks not in sessions:
        sessions[ranks] = Session(tmp_path_factory.mktemp("lmp"), lmp_command(ranks))
    return sessions[ranks]
