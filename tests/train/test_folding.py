"""The recorded folding against autograd, after the parameters have changed."""

import pytest
import torch

from helpers import guarded_model
from ictp.engines.tables import all_learned, by_parameters
from ictp.train.fitting.folding import Folding
from ictp.train.fitting.optimisers import flatten_parameters


@pytest.mark.parametrize(
    "shape",
    [{"layers": 1, "latent_channels": 3}, {"layers": 3, "radial_hidden": ()}, {"correlation": 4}],
)
@pytest.mark.parametrize("has_inner_range", [False, True])
def test_it_follows_the_parameters(shape, has_inner_range):
    model = guarded_model(max_rank=2, **shape)
    for layer in model.layers if has_inner_range else ():
        layer.radial.absorb_fade(2.0, model.config)
    parameters, weights = flatten_parameters(model)
    folding, found = Folding(model, parameters), []
    for _ in range(2):
        weights.normal_()
        tables = model.fold()
        expected = all_learned(tables)
        torch.testing.assert_close(all_learned(folding.engine().tables), expected)
        seeds = {name: torch.randn_like(table) for name, table in expected.items()}
        found.append((folding.gradient(seeds), by_parameters(tables, seeds, parameters)))
    for gradient, by_autograd in found:  # a later call leaves an earlier result alone
        torch.testing.assert_close(gradient, by_autograd)
