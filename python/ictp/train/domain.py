"""What a trained model takes from its training atoms: the bound and the extrapolation grade."""

from collections.abc import Iterable, Iterator, Sequence

import torch
from ase import Atoms
from torch import Tensor

from ictp.errors import ICTPError
from ictp.model import Graph, Potential
from ictp.torch_engine.energy import core_halves
from ictp.train.samples import chunks, collate

_OLD_DATA = 2.0  # eV by which the data behind an unbounded model may reach beyond the new


@torch.no_grad()
def fit_domain(
    model: Potential, graphs: Iterable[Graph], bound: bool = True, tuned: bool = False
) -> None:
    """Fit the grade to these structures, and widen the bound to hold them and the free atoms.

    An element that they lack keeps what it had. Without `bound` the model is left with none.
    A `tuned` model knows more than these structures, so an element without a range gets a wide one.
    """
    unbounded = ~model.bound.ranges.isfinite().all(1)
    model.bound.active = False
    elements, learned, core, descriptors = map(torch.cat, zip(*_survey(model, graphs), strict=True))
    numbers, cutoff = model.atomic_numbers, model.config.cutoff
    lone = (Graph.from_atoms(Atoms([number]), numbers, cutoff) for number in numbers)
    free = torch.cat([part[1] for part in _survey(model, lone)]).view(-1, 1)
    model.bound.active = True
    if not (learned.isfinite().all() and descriptors.isfinite().all()):
        raise ICTPError("The model's energy of a training atom is not finite.")
    for element in elements.unique().tolist():
        own = elements == element
        model.grade.fit(element, descriptors[own])
        model.bound.include(element, learned[own], core[own])
        model.bound.include(element, free[element], torch.zeros(1))
    if tuned:
        model.bound.ranges[unbounded] += model.bound.ranges.new_tensor([-1, 1, -1]) * _OLD_DATA
    if not bound:
        model.bound.clear()


def spread(graphs: Sequence[Graph], atoms: int) -> list[Graph]:
    """Evenly spaced structures of about that many atoms in all, which hold every element."""
    step = sum(len(graph.elements) for graph in graphs) // atoms + 1
    chosen = set(range(0, len(graphs), step))
    holders = {
        element: n for n, graph in enumerate(graphs) for element in set(graph.elements.tolist())
    }
    return [graphs[n] for n in sorted(chosen | set(holders.values()))]


def _survey(model: Potential, graphs: Iterable[Graph]) -> Iterator[list[Tensor]]:
    """For the atoms of each chunk: elements, sums of the readouts, core energies, descriptors."""
    tables = model.fold()
    for chunk in chunks(((graph, graph) for graph in graphs), model):
        batch = collate(chunk, model)
        energies, descriptors = model.describe_atoms(batch)
        elements = batch.elements
        pairs = elements[batch.centres] * len(model.atomic_numbers) + elements[batch.senders]
        halves = core_halves(tables, batch.vectors.norm(dim=1), pairs)[0]
        core = torch.zeros_like(energies).index_add(0, batch.centres, halves.double())
        learned = energies - model.element_energies[elements] - core
        yield [part.cpu() for part in (elements, learned, core, descriptors.flatten(1))]
