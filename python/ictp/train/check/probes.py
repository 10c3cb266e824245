"""Probes: tiny models that learn the forces alone, and so predict the other labels.

They have no repulsive core and no scale of their own, so they learn forces of any sign and unit
equally well. Where the forces leave a label open, the probes disagree about it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch

from ictp.config.model import ModelConfig
from ictp.config.training import TrainConfig
from ictp.engines.interface import Seeds, Wanted
from ictp.model import Graph, Potential
from ictp.model.graph import join_graphs
from ictp.model.potential import current_engine
from ictp.train.calibrate import neighbour_norm
from ictp.train.fitting.folding import Folding
from ictp.train.fitting.optimisers import SOAP, flatten_parameters
from ictp.train.fitting.sharing import Sharing
from ictp.train.samples import Sample, chunks, labelled_forces, within_atoms

SHAPE = ModelConfig(
    channels=16,
    max_rank=2,
    message_rank=0,
    layers=1,
    radial_hidden=(),
    spline_intervals=32,
    zbl=False,
)
_PROBES = 3
_STEPS = (30, 150)  # the fewest, for large frames, and the most
_BATCH_ATOMS = 80
_WORK = 40_000  # atoms in all steps of one probe
_RATE = 0.05
_NOISE = 0.01  # of the larger forces. A frame with less is at rest, and teaches nothing
_NUDGE = 0.003  # Å


class Predictions(NamedTuple):
    """The first axis runs over the probes."""

    energies: np.ndarray  # (probes, frames), eV
    forces: np.ndarray  # (probes, atoms, 3), eV/Å
    virials: np.ndarray  # (probes, frames, 3, 3), eV
    stiffnesses: np.ndarray  # (probes, atoms), eV/Å²: on average the energy's curvature


def _force_sizes(samples: Sequence[Sample]) -> np.ndarray:
    """Each frame's root mean square force component, or 0 if its forces are no labels."""
    return np.array([np.sqrt(np.mean(one.forces**2)) * (one.weights[1] > 0) for one in samples])


def moving(samples: Sequence[Sample]) -> np.ndarray:
    """Which frames have forces to learn from."""
    sizes = _force_sizes(samples) * [len(one.graph.senders) > 0 for one in samples]
    return sizes > _NOISE * np.quantile(sizes, 0.8, method="lower")


def survey(
    samples: Sequence[Sample], numbers: Sequence[int], taught: np.ndarray, nudged: np.ndarray
) -> Predictions:
    """Fit the probes to the frames `taught`, and predict all. The `nudged` get a stiffness."""
    sizes = [len(sample.forces) for sample in samples]
    stiffnesses = np.zeros((_PROBES, sum(sizes)))
    if not taught.any():
        shapes = ((len(samples),), (sum(sizes), 3), (len(samples), 3, 3), (sum(sizes),))
        return Predictions(*(np.zeros((_PROBES, *shape)) for shape in shapes))
    with torch.random.fork_rng([]):
        probes = [_fit([*compress(samples, taught)], numbers, seed) for seed in range(_PROBES)]
    energies, forces, virials = _predict(probes, (sample.graph for sample in samples))
    if graphs := [sample.graph for sample in compress(samples, nudged)]:
        random, atoms = np.random.default_rng(0), nudged.repeat(sizes)
        moves = [random.choice([-_NUDGE, _NUDGE], (len(one.elements), 3)) for one in graphs]
        moved = (
            replace(one, vectors=one.vectors + move[one.senders] - move[one.centres])
            for one, move in zip(graphs, moves, strict=True)
        )
        changes = forces[:, atoms] - _predict(probes, moved)[1]
        stiffnesses[:, atoms] = np.mean(changes / np.concatenate(moves), axis=2)
    return Predictions(energies, forces, virials, stiffnesses)


def _fit(samples: Sequence[Sample], numbers: Sequence[int], seed: int) -> Potential:
    torch.manual_seed(seed)
    model = Potential(SHAPE, numbers)
    model.bound.active = False
    model.choose_engine("native")
    some = within_atoms(samples, 2_000)
    model.neighbour_norm.fill_(neighbour_norm(some, TrainConfig(model=SHAPE)))
    sizes = np.array([len(one.forces) for one in samples])
    scale = float(np.median(_force_sizes(samples)))
    model.scale.fill_(scale)
    parameters, weights = flatten_parameters(model)
    sharing = Sharing(model, weights, True)
    sharing.start_alike()
    folding = Folding(model, parameters)
    optimiser = SOAP(weights, [parameter.shape for parameter in parameters])
    count = max(round(_BATCH_ATOMS / sizes.mean()), 1)
    steps = int(np.clip(_WORK / (count * sizes.mean()), *_STEPS))
    order = np.random.default_rng(seed).permutation(len(samples))
    for step, chosen in enumerate(np.resize(order, (steps, min(count, len(order))))):
        batch = [samples[index] for index in chosen]
        engine, edges = folding.engine(), join_graphs([s.graph for s in batch], SHAPE.dtype)
        found = engine.evaluate(edges, Wanted(pull_back=True))
        errors = found.forces - np.concatenate([one.forces for one in batch])
        errors *= labelled_forces(batch) / scale
        # The slope of the errors' lengths, so that a wild atom pulls no harder than any other.
        errors /= np.sqrt(np.sum(errors**2, axis=1, keepdims=True) + 0.03) * scale
        by_tables = engine.pull_back(edges, Seeds(0 * found.energy, errors, 0 * found.virial))
        gradient = torch.nn.functional.normalize(folding.gradient(by_tables), dim=0)
        with sharing.in_modes(gradient, _RATE * steps / 2):
            optimiser.step(gradient, _RATE * min((step + 1) / 10, 1) * (1 - step / steps))
    return model


@torch.no_grad()
def _predict(probes: Sequence[Potential], graphs: Iterable[Graph]) -> list[np.ndarray]:
    engines, parts = [current_engine(probe) for probe in probes], []
    for chunk in chunks(((graph, graph) for graph in graphs), probes[0]):
        edges = join_graphs(chunk, SHAPE.dtype)
        found = (engine.evaluate(edges, Wanted()) for engine in engines)
        parts.append([*zip(*((one.energy, one.forces, one.virial) for one in found), strict=True)])
    return [np.concatenate(part, axis=1) for part in zip(*parts, strict=True)]
