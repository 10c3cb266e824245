"""Every engine takes the same request, and gives the same answer."""

import numpy as np
import pytest
import torch
from ase import Atoms
from numpy.testing import assert_allclose

from helpers import GPUS, guarded_model, rattled_alloy, require_device
from ictp.engines.choice import open_engine
from ictp.engines.interface import AtomsBatch, Found, Seeds, Wanted
from ictp.engines.native import PairList
from ictp.engines.tables import by_parameters, map_tensors
from ictp.model import Graph
from ictp.model.graph import element_indices, join_graphs

EVERYTHING = Wanted(virials=True, grades=True, descriptors=True)


@pytest.fixture(scope="module")
def model():
    return guarded_model(max_rank=1, message_rank=1)


@pytest.fixture(scope="module")
def tables(model):
    return map_tensors(model.fold(), torch.Tensor.detach)


def alone(model, atoms):
    elements = element_indices(atoms.numbers, model.atomic_numbers)
    return AtomsBatch(atoms, elements, PairList(model.config.cutoff, 0.5, float))


def together(model, structures):
    numbers, cutoff = model.atomic_numbers, model.config.cutoff
    return join_graphs([Graph.from_atoms(one, numbers, cutoff) for one in structures], float)


@pytest.mark.parametrize("device", ["cpu", *GPUS])
def test_the_native_engine_finds_all_that_torch_does(model, tables, device):
    if device != "cpu":
        require_device(device)
    atoms = rattled_alloy()
    expected = open_engine(tables, "torch").evaluate(alone(model, atoms), EVERYTHING)
    found = open_engine(tables, "native", device).evaluate(alone(model, atoms), EVERYTHING)
    for name, part, other in zip(Found._fields, found, expected, strict=True):
        assert part.shape == other.shape
        assert_allclose(part, other, rtol=1e-9, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("name", ["native", "torch"])
def test_a_batch_gives_what_its_structures_do_alone(model, tables, name):
    structures = [rattled_alloy(), Atoms("W"), rattled_alloy((1, 2, 2), 1)]
    engine = open_engine(tables, name)
    found = engine.evaluate(together(model, structures), EVERYTHING)
    singles = [engine.evaluate(alone(model, one), EVERYTHING) for one in structures]
    for part, *pieces in zip(found, *singles, strict=True):
        assert_allclose(part, np.concatenate(pieces), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("threads", [1, 5])
@pytest.mark.parametrize(
    "shape",
    [
        {"max_rank": 1},
        {"channels": 3},
        {"latent_channels": 3},
    ],  # the last two have compiled products
)
def test_both_engines_pull_back_to_the_same_gradient_by_the_parameters(shape, threads):
    model = guarded_model(message_rank=1, **shape)
    tables = map_tensors(model.fold(), torch.Tensor.detach)
    batch = together(model, [rattled_alloy(), rattled_alloy((1, 2, 2), 1)])
    shapes = (2, (len(batch.elements), 3), (2, 3, 3))
    seeds = Seeds(*map(np.random.default_rng(0).standard_normal, shapes))
    gradients = []
    for name in ("native", "torch"):
        by_tables = open_engine(tables, name, threads=threads, trainable=True).pull_back(
            batch, seeds
        )
        gradients.append(by_parameters(model.fold(), by_tables, [*model.parameters()]))
    torch.testing.assert_close(*gradients)
