"""Noticing files whose energies have different zeros.

A mean energy cannot tell another zero from another phase. But frames with alike pair distributions
must have alike energies. So the energy per atom is taken for a rough function of that distribution,
a Gaussian process, plus a constant for each file and element. Where two files' structures overlap,
the difference of their constants is sharp. Where they do not, it is vague, and nothing is said.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from ictp.train.contacts import pair_distances
from ictp.train.samples import Sample, element_counts

_MOST_FRAMES = 600
_SURE = 5.0  # standard deviations, by which a step must exceed
_LEAST_STEP = 0.015  # this, in eV/atom. Settings such as the k-points differ by as much
_GRID, _WIDTH = np.linspace(0.1, 1.0, 28), 0.035  # of the distribution, as shares of the cutoff
_PAIR_KINDS = 61  # more pairs of elements than this share their distributions
# What a relative change of the distribution by 1 may do to the energy per atom, in eV:
_SMOOTH = 10.0
_BRIDGE = 5.0  # where no frame lies between two files
_ROUGH = (0.05, 0.15, 0.5, 1.5, 5.0)
_NOISE = (0.002, 0.01, 0.05)


class Step(NamedTuple):
    first: str
    second: str
    size: float  # eV/atom by which the second lies higher


def find_steps(sources: Mapping[str, Sequence[Sample]], elements: int, cutoff: float) -> list[Step]:
    """The pairs of sources whose zeros surely differ, the surest first."""
    each = max(_MOST_FRAMES // max(len(sources), 1), 1)
    usable = {
        name: [one for one in samples if one.weights[0] and len(one.graph.senders)]
        for name, samples in sources.items()
    }
    chosen = {name: own[:: -(-len(own) // each)] for name, own in usable.items() if own}
    if len(chosen) < 2:
        return []
    samples = [sample for own in chosen.values() for sample in own]
    places = np.repeat(np.arange(len(chosen)), [len(own) for own in chosen.values()])
    counts = element_counts([sample.graph for sample in samples], elements)
    fractions = counts / counts.sum(axis=1, keepdims=True)
    energies = np.array([sample.energy for sample in samples]) / counts.sum(axis=1)
    design = (np.eye(len(chosen))[places, :, None] * fractions[:, None]).reshape(len(samples), -1)
    used = design.any(axis=0)
    constants, covariance = np.zeros(len(used)), np.diag(np.full(len(used), 1e12))
    shapes = np.array([_distribution(sample, elements, cutoff) for sample in samples])
    shapes = (shapes - shapes.mean(axis=0)) / np.median(np.linalg.norm(shapes, axis=1))
    constants[used], covariance[np.ix_(used, used)] = _fit(shapes, design[:, used], energies)

    names, found = list(chosen), []
    for first, second in combinations(range(len(names)), 2):
        own = [fractions[places == place] for place in (first, second)]
        mixes = np.array([mix for one in own for mix in (one.mean(0), *one[one.argmax(0)])])
        columns = np.add.outer(np.array([first, second]) * elements, range(elements)).ravel()
        contrasts = np.hstack([-mixes, mixes])
        sizes = contrasts @ constants[columns]
        variances = np.sum(contrasts @ covariance[np.ix_(columns, columns)] * contrasts, axis=1)
        least = _LEAST_STEP + _BRIDGE * _gap(shapes[places == first], shapes[places == second])
        sureness = (np.abs(sizes) - least) / np.sqrt(np.abs(variances) + 1e-12)
        if sureness.max() > _SURE:
            step = Step(names[first], names[second], float(sizes[sureness.argmax()]))
            found.append((sureness.max(), step))
    return [step for _, step in sorted(found, reverse=True)]


def _distribution(sample: Sample, elements: int, cutoff: float) -> np.ndarray:
    """The smeared distances of each pair of elements, for each atom. Near ones count most."""
    pairs, distances = pair_distances(sample.graph, elements)
    kinds, x = min(elements**2, _PAIR_KINDS), distances[:, None] / cutoff
    smeared = np.exp(-(((x - _GRID) / _WIDTH) ** 2) / 2) * (1 - x**2) ** 2 / x**2
    by_kind = np.eye(kinds)[pairs % kinds].T @ smeared / len(sample.forces)
    return np.concatenate([by_kind.sum(axis=0), 0.3 * by_kind.ravel()])


def _gap(first: np.ndarray, second: np.ndarray) -> float:
    """How much farther two sets of distributions lie from each other than each from itself."""
    across = cdist(first, second)
    gaps = []
    for own, nearest in ((first, across.min(axis=1)), (second, across.min(axis=0))):
        within = np.sort(cdist(own, own), axis=1)[:, min(1, len(own) - 1)]
        gaps.append(np.quantile(nearest - within, 0.25))
    return max(float(min(gaps)), 0.0)


def _fit(shapes: np.ndarray, design: np.ndarray, energies: np.ndarray) -> tuple[np.ndarray, ...]:
    """The constants and their covariance, at the roughness and the noise that are most likely."""
    distances = cdist(shapes, shapes)
    smooth = _SMOOTH**2 * shapes @ shapes.T
    start = np.linalg.lstsq(design, energies, rcond=None)[0]
    energies, fits = energies - design @ start, []
    for rough, noise in product(_ROUGH, _NOISE):
        kernel = smooth + rough**2 * np.exp(-distances) + noise**2 * np.eye(len(shapes))
        factor = cho_factor(kernel)
        values, vectors = np.linalg.eigh(design.T @ cho_solve(factor, design))
        values = np.where(values > 1e-10 * values.max(), values, 1e-12)
        covariance = vectors / values @ vectors.T
        known = vectors / np.where(values > 1e-12, values, np.inf) @ vectors.T
        constants = known @ (design.T @ cho_solve(factor, energies))
        left = energies - design @ constants
        logs = 2 * np.log(factor[0].diagonal()).sum() + np.log(values[values > 1e-12]).sum()
        fits.append((left @ cho_solve(factor, left) + logs, start + constants, covariance))
    # Of the fits that the data do not rule out, the one that is least sure.
    best = min(fit[0] for fit in fits)
    return [fit for fit in fits if fit[0] <= best + 4][-1][1:]


def describe_steps(steps: Sequence[Step], own_zeros: bool) -> list[str]:
    """A warning that names the files, the step and the remedy."""
    if not steps:
        return []
    told = [
        f"{step.second} lies {abs(step.size):.3f} eV/atom {'above' if step.size > 0 else 'below'} "
        f"{step.first}"
        for step in steps[:3]
    ]
    more = f", and {len(steps) - 3} more pairs of files differ" if len(steps) > 3 else ""
    remedy = "name those files one by one in --train" if own_zeros else "give --energy-zeros file"
    return [
        f"Warning: the energy zeros seem to differ. For alike structures, {'; '.join(told)}{more}. "
        f"One model cannot fit both. If they come from different codes or settings, {remedy}, or "
        "mark their frames with the key energy_zero."
    ]
