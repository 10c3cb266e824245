"""Selection of frames by their atoms, in one pass and in bounded memory.

Two rules take turns. One picks the most novel frame. An atom's novelty is its grade, or its
distance from the nearest atom of its element in the frames picked so far, whichever is less. A
frame's is the RMS over its few atoms of highest grade, so that one defect in a large cell counts,
and a cell gains nothing by its size.

That alone would spend every pick on the kind of structure that lies farthest out. So the other rule
looks only at the direction in which a frame leaves the data, and picks the one that best stands for
the new frames which no pick resembles yet.
"""

from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

JUDGED = 8  # atoms by which a frame is judged
KNOWN = 64  # atoms that count as known once their frame is picked
_SAME = 1e-3  # atoms closer than this, per unit of grade above 1, differ by rounding
_LEAST_KEPT = 64  # frames
_WHOLLY_NEW = 3.0  # the grade from which a frame is no more in need of a pick like it

Item = TypeVar("Item")


@dataclass(frozen=True)
class _Entry(Generic[Item]):
    item: Item
    numbers: np.ndarray  # (atoms,), for at most KNOWN atoms by falling grade
    grades: np.ndarray
    points: np.ndarray  # (atoms, width)
    frames: float = 1.0  # itself, and those like it that a thinning dropped


class Shortlist(Generic[Item]):
    """Whenever the list is full, the same selection thins it to half."""

    def __init__(self, count: int) -> None:
        self._count, self._kept = count, max(2 * count, _LEAST_KEPT)
        self._entries: list[_Entry[Item]] = []

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, item: Item, numbers: np.ndarray, grades: np.ndarray, points: np.ndarray) -> None:
        top = np.argsort(-grades, kind="stable")[:KNOWN]
        self._entries.append(_Entry(item, numbers[top], grades[top], points[top].astype("float32")))
        if len(self._entries) == 2 * self._kept:
            self._thin()

    def picks(self) -> list[tuple[Item, float]]:
        """The best frames, each with its novelty after those before it. Copies are left out."""
        picks = _pick(self._entries, self._count)
        return [(self._entries[index].item, novelty) for index, novelty in picks]

    def _thin(self) -> None:
        entries = self._entries
        kept = [index for index, _ in _pick(entries, self._kept)]
        likeness = _likeness(entries)[:, kept]
        shares = np.array([entry.frames for entry in entries]) * likeness.max(axis=1)
        shares[kept] = 0
        gained = np.bincount(likeness.argmax(axis=1), shares, len(kept))
        self._entries = [
            replace(entries[index], frames=entries[index].frames + more)
            for index, more in zip(kept, gained, strict=True)
        ]


def _likeness(entries: list[_Entry[Item]]) -> np.ndarray:
    """For each two frames: 1 if they leave the data in one direction, and 0 from 60° apart."""
    elements = np.unique(np.concatenate([entry.numbers[:JUDGED] for entry in entries]))
    directions = np.array(
        [((e.numbers[:JUDGED] == elements[:, None]) @ e.points[:JUDGED]).ravel() for e in entries]
    )
    directions /= np.linalg.norm(directions, axis=1, keepdims=True).clip(1e-30)
    return (2 * directions @ directions.T - 1).clip(0, 1)


class _Coverage:
    """By how much a pick would raise the new frames' likeness to the pick most like each."""

    def __init__(self, entries: list[_Entry[Item]], grades: np.ndarray) -> None:
        need = np.minimum(grades, min(_WHOLLY_NEW, grades.max() / 2)) ** 2
        self._weights = need * [entry.frames for entry in entries]
        self._likeness, self._covered = _likeness(entries), np.zeros(len(entries))
        self.gains = self._weights @ self._likeness

    def add(self, pick: int) -> None:
        closer = np.flatnonzero(self._likeness[pick] > self._covered)
        before, after = self._covered[closer, None], self._likeness[pick, closer, None]
        self.gains -= self._weights[closer] @ (self._likeness[closer].clip(before, after) - before)
        self._covered[closer] = after[:, 0]


def _pick(entries: list[_Entry[Item]], count: int) -> list[tuple[int, float]]:
    """The index and the novelty of each pick."""
    if not entries:
        return []
    numbers = np.concatenate([entry.numbers[:JUDGED] for entry in entries])
    grades = np.concatenate([entry.grades[:JUDGED] for entry in entries])
    points = np.concatenate([entry.points[:JUDGED] for entry in entries], dtype=float)
    sizes = np.array([min(len(entry.grades), JUDGED) for entry in entries])
    starts, lengths = np.cumsum(sizes) - sizes, (points**2).sum(axis=1)
    rounding = _SAME**2 * np.maximum(lengths, 1)
    nearest = np.full(len(points), np.inf)  # squared distances
    coverage = _Coverage(entries, np.sqrt(np.add.reduceat(grades**2, starts) / sizes))
    least_gain = 1e-6 * coverage.gains.max()
    picks: list[tuple[int, float]] = []
    while len(picks) < count and (new := np.logical_or.reduceat(nearest > rounding, starts)).any():
        squares = np.add.reduceat(np.minimum(nearest, grades**2), starts) / sizes
        by_novelty = not picks or len(picks) % 3 == 1 or coverage.gains[new].max() <= least_gain
        best = int(np.where(new, squares if by_novelty else coverage.gains, -np.inf).argmax())
        picks.append((best, float(np.sqrt(squares[best]))))
        coverage.add(best)
        known = entries[best].points.astype(float)
        distances = lengths[:, None] + (known**2).sum(axis=1) - 2 * points @ known.T
        distances[numbers[:, None] != entries[best].numbers] = np.inf
        nearest = np.minimum(nearest, distances.min(axis=1).clip(0))
    return picks
