"""Adding elements to a trained model, each as a copy of the most similar one that it knows."""

import math
from collections.abc import Mapping

import numpy as np
import torch
from ase.data import covalent_radii

from ictp.model.coverage import Coverage
from ictp.model.potential import Potential


@torch.no_grad()
def add_elements(model: Potential, donors: Mapping[int, int]) -> Potential:
    """A model that also knows the keys of `donors`, and predicts as before for the others."""
    known = model.atomic_numbers
    numbers = sorted([*known, *donors])
    sources = torch.tensor([known.index(donors.get(number, number)) for number in numbers])
    new = torch.tensor([number in donors for number in numbers])
    wider = Potential(model.config, numbers)
    state, shapes = {}, wider.state_dict()
    for name, tensor in model.state_dict().items():
        sizes = zip(tensor.shape, shapes.get(name, tensor).shape, strict=True)
        for axis, (before, after) in enumerate(sizes):
            if before != after:  # so this axis runs over the elements
                tensor = tensor.index_select(axis, sources)
        state[name] = tensor

    # A new pair repels by its own nuclear charges, from its donors' distance scaled to its size.
    radii = covalent_radii[numbers], covalent_radii[list(known)][sources.numpy()]
    growth = np.add.outer(radii[0], radii[0]) / np.add.outer(radii[1], radii[1])
    wider.fit_core(state["core.fade"].numpy() * growth)
    pairs = new[:, None] | new
    state["core.table"][pairs] = wider.core.table[pairs]
    state["core.fade"][pairs] = wider.core.fade[pairs]
    state["grade.map"][new] = 0  # no atom of theirs has been seen
    wider.load_state_dict(state)
    for layer in wider.layers:  # folding divides these by the root of the number of elements
        layer.residual *= math.sqrt(len(numbers) / len(known))
    coverage = model.coverage or Coverage.unknown(len(known))
    wider.coverage = coverage.widened([numbers.index(number) for number in known], len(numbers))
    wider.provenance = model.provenance
    return wider


@torch.no_grad()
def mute_element(model: Potential, number: int, sending: float) -> None:
    """Take an element's own many-body terms away, and scale what it sends to its neighbours."""
    place = model.atomic_numbers.index(number)
    model.embedding[place] *= sending
    for layer in model.layers:
        layer.products.weights[place] = 0
