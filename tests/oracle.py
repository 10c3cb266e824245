"""The paper's model, literally: 3^l components, one product at a time, nothing folded.

It shares with the package only the parameters, the NLH coefficients and the literal tensor
formulas. The core follows docs/mathematics.md, with no spline.
"""

from functools import cache
from itertools import product as combinations
from pathlib import Path

import numpy as np
from ase.data import covalent_radii
from ase.neighborlist import neighbor_list
from scipy.interpolate import BSpline

import ictp
from ictp.cartesian import irreducible_tensor, product


def silu(x):
    return 1.679 * x / (1 + np.exp(-x))


def radial_network(weights, config, r):
    r = np.maximum(np.abs(r), 1e-12)[:, None]
    x, p = r / config.cutoff, config.envelope_power
    envelope = 1 - (p + 1) * (p + 2) / 2 * x**p + p * (p + 2) * x ** (p + 1)
    envelope -= p * (p + 1) / 2 * x ** (p + 2)
    orders = np.arange(1, config.bessel_functions + 1)
    values = np.sqrt(2 / config.cutoff) * np.sin(orders * np.pi * x) / r * envelope
    for weight in weights[:-1]:
        values = silu(values @ weight / np.sqrt(len(weight)))
    return values @ weights[-1] / np.sqrt(len(weights[-1]))


def radial_spline(weights, config, r):
    n, h = config.spline_intervals, config.cutoff / config.spline_intervals
    f = radial_network(weights, config, np.arange(-2, n) * h)
    coefficients = np.pad((8 * f[1:-1] - f[:-2] - f[2:]) / 6, ((0, 3), (0, 0)))
    return BSpline(np.arange(-3, n + 4) * h, coefficients, 3)(r)


@cache
def nlh_rows():
    lines = (Path(ictp.__file__).parent / "model/nlh_coefficients.txt").read_text().splitlines()
    rows = [[float(word) for word in line.split()] for line in lines if line[0] != "#"]
    return {(row[0], row[1]): row[2:] for row in rows}


def repulsion(kind, z1, z2, r):
    if kind == "nlh":
        a1, b1, a2, b2, a3, b3 = nlh_rows()[min(z1, z2), max(z1, z2)]
        screening = a1 * np.exp(-b1 * r) + a2 * np.exp(-b2 * r) + a3 * np.exp(-b3 * r)
    else:
        x = r * (z1**0.23 + z2**0.23) / 0.4685
        screening = 0.18175 * np.exp(-3.1998 * x) + 0.50986 * np.exp(-0.94229 * x)
        screening += 0.28022 * np.exp(-0.4029 * x) + 0.02817 * np.exp(-0.20162 * x)
    return 14.399645 * z1 * z2 / r * screening


def core(config, z1, z2, a, r):
    """A pair's repulsion, and the distance that the learned part sees, for the fade distance a."""
    if not config.zbl:
        return 0.0, r
    kind = config.core if max(z1, z2) <= 92 else "zbl"
    reach = min(max(covalent_radii[z1] + covalent_radii[z2], 1.25 * a), config.cutoff)
    x = np.clip((r - a / 2) / (reach - a / 2) if kind == "nlh" else r / reach, 0, 1)
    energy = repulsion(kind, z1, z2, r) * (1 - 21 * x**5 + 35 * x**6 - 15 * x**7)
    x = min((a - r) / (0.15 * a), 1)
    return energy, a - 0.15 * a * (x - x**3 + x**4 / 2) if r < a else r


def even(l1, l2, l3):
    return abs(l1 - l2) <= l3 <= l1 + l2 and (l1 + l2 + l3) % 2 == 0


def each_channel(x, y, rank):
    return np.array([product(np.array(a), np.array(b), rank) for a, b in zip(x, y, strict=True)])


def linear(matrix, features):
    return np.tensordot(matrix, features, axes=(0, 0)) / np.sqrt(len(matrix))


def product_basis(two_body, config, highest):
    """(rank, tensor) of every path, in the order of the weights."""
    ranks = range(config.max_rank + 1)
    level = list(enumerate(two_body))
    for order in range(1, config.correlation + 1):
        if order > 1:
            level = [
                (l3, each_channel(tensor, two_body[l2], l3))
                for (l1, tensor), l2, l3 in combinations(level, ranks, ranks)
                if even(l1, l2, l3)
                and not (order == 2 and config.basis == "sym" and l1 > l2)
                and (order < config.correlation or l3 <= highest)
            ]
        yield from sorted((item for item in level if item[0] <= highest), key=lambda item: item[0])


def energies(model, atoms, radial=radial_spline):
    """Each atom's energy, for a model without a bound."""
    config, state = model.config, {k: v.numpy() for k, v in model.state_dict().items()}
    elements = [model.atomic_numbers.index(z) for z in atoms.numbers]
    centres, senders, vectors = neighbor_list("ijD", atoms, config.cutoff)
    lengths = np.linalg.norm(vectors, axis=1)
    direction = cache(lambda edge, l: irreducible_tensor(vectors[edge] / lengths[edge], l))
    repelled, seen = np.zeros(len(atoms)), lengths.copy()
    for edge, (u, v) in enumerate(zip(centres, senders, strict=True)):
        fade = state["core.fade"][elements[u], elements[v]]
        energy, seen[edge] = core(config, *atoms.numbers[[u, v]], fade, lengths[edge])
        repelled[u] += energy / 2
    ranks = range(config.max_rank + 1)
    features = [[state["embedding"][z]] for z in elements]
    total = np.zeros(len(atoms))
    for t in range(config.layers):
        w = {k.split(".", 2)[2]: v for k, v in state.items() if k.startswith(f"layers.{t}.")}
        last = t == config.layers - 1
        highest = 0 if last else config.message_rank
        paths = [p for p in combinations(ranks, range(len(features[0])), ranks) if even(*p)]
        network = [w[f"radial.weights.{k}"] for k in range(len(config.radial_hidden) + 1)]
        functions = radial(network, config, seen).reshape(len(lengths), len(paths), -1)
        updated = []
        for u, z in enumerate(elements):
            convolved = [np.zeros((config.channels,) + (3,) * l3) for _, _, l3 in paths]
            for edge in np.flatnonzero(centres == u):
                for p, (l1, l2, l3) in enumerate(paths):
                    filters = np.multiply.outer(functions[edge, p], direction(edge, l1))
                    sent = linear(w["input"][l2], features[senders[edge]][l2])
                    convolved[p] += each_channel(filters, sent, l3) / state["neighbour_norm"]
            two_body = []
            for l in ranks:
                own = [p for p, path in enumerate(paths) if path[2] == l]
                stacked = np.concatenate([convolved[p] for p in own])
                two_body.append(linear(np.concatenate(w["mix"][own]), stacked))

            messages = [0.0] * (highest + 1)
            products = product_basis(two_body, config, highest)
            for weight, (l, tensor) in zip(w["products.weights"][z], products, strict=True):
                matrix = weight if config.latent_channels else np.diag(weight)
                messages[l] += np.tensordot(matrix, tensor, axes=(0, 0))
            new = [linear(w["update"][l], message) for l, message in enumerate(messages)]
            for l in range(min(len(new), len(features[u]))):
                new[l] += linear(w["residual"][z, l], features[u][l]) / len(model.symbols) ** 0.5
            updated.append(new)
            hidden = linear(w["readout"], new[0])
            total[u] += linear(w["output"], silu(hidden)) if last else hidden[0]
        features = updated
    return state["element_energies"][elements] + state["scale"] * total + repelled
