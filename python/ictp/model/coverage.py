"""Which elements the training atoms had around them. The grade cannot tell that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ictp.model.graph import Graph

_MARGIN = 0.05  # of a share: about two neighbours


@dataclass(frozen=True, eq=False)
class Coverage:
    closest: np.ndarray  # (elements, elements) Å; infinite for a pair never met within the cutoff
    richest: np.ndarray  # (elements,) the highest share among any atom and its neighbours

    @classmethod
    def of(cls, graphs: Sequence[Graph], elements: int) -> "Coverage":
        closest, richest = np.full((elements, elements), np.inf), np.zeros(elements)
        for graph in graphs:
            centres, senders = graph.centres, graph.elements[graph.senders]
            pairs = graph.elements[centres] * elements + senders
            np.minimum.at(closest.ravel(), pairs, np.linalg.norm(graph.vectors, axis=1))
            own = np.eye(elements)[graph.elements]
            around = np.bincount(centres * elements + senders, minlength=own.size)
            counts = (own + around.reshape(own.shape))[np.diff(graph.offsets) > 0]
            shares = counts / counts.sum(axis=1, keepdims=True)
            richest = np.maximum(richest, shares.max(axis=0, initial=0))
        return cls(closest, richest)

    @classmethod
    def unknown(cls, elements: int) -> "Coverage":
        """That of a model whose file does not say, and which may so have seen anything."""
        return cls(np.zeros((elements, elements)), np.ones(elements))

    def __or__(self, other: "Coverage") -> "Coverage":
        closest = np.minimum(self.closest, other.closest)
        return Coverage(closest, np.maximum(self.richest, other.richest))

    def holds(self, other: "Coverage") -> bool:
        is_richer = other.richest > self.richest + _MARGIN
        return not (is_richer.any() or (np.isinf(self.closest) & np.isfinite(other.closest)).any())

    def widened(self, places: Sequence[int], elements: int) -> "Coverage":
        """For a model of more elements, among which the present ones have these places."""
        wider = Coverage.of([], elements)
        wider.closest[np.ix_(places, places)] = self.closest
        wider.richest[list(places)] = self.richest
        return wider

    def record(self) -> dict[str, Any]:
        """As JSON can hold it, with None for a pair that never met."""
        rows = self.closest.round(3).tolist()
        closest = [[None if np.isinf(length) else length for length in row] for row in rows]
        return {"closest": closest, "richest": self.richest.round(3).tolist()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Coverage":
        closest = np.array(record["closest"], dtype=float)
        return cls(np.where(np.isnan(closest), np.inf, closest), np.array(record["richest"]))

    def describe(self, symbols: Sequence[str]) -> list[str]:
        gaps = np.argwhere(np.triu(np.isinf(self.closest)))
        names = ", ".join(f"{symbols[first]}-{symbols[second]}" for first, second in gaps)
        return [f"These pairs never met in the training data: {names}."] if names else []
