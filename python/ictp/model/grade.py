"""The extrapolation grade: how far an atom's descriptor lies from those of the training set.

The descriptor is the rank-0 messages of all layers. The grade is its Mahalanobis distance among the
training atoms of the same element, divided by the largest distance that one of those has.
"""

import torch
from torch import Tensor, nn

from ictp.torch_engine.grade import grade_descriptors as grade_descriptors  # see ictp.old_paths
from ictp.torch_engine.grade import whiten as whiten

UNSEEN = 1000.0  # the grade of every atom of an element without training atoms
_RIDGE = 1e-4  # added to the correlation matrix
_CHUNK = 65_536  # atoms


class Grade(nn.Module):
    centre: Tensor  # (elements, width)
    map: Tensor  # (elements, width, width); zero for an element without training atoms

    def __init__(self, elements: int, width: int, dtype: torch.dtype) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(elements, width, dtype=dtype))
        self.register_buffer("map", torch.zeros(elements, width, width, dtype=dtype))

    @property
    def is_fitted(self) -> bool:
        return bool(self.map.any())

    def fit(self, element: int, descriptors: Tensor) -> None:
        """Take the element's training atoms from their (atoms, width) descriptors."""
        count, width = descriptors.shape
        chunks = descriptors.split(_CHUNK)
        mean = sum(chunk.double().sum(0) for chunk in chunks) / count
        self.centre[element] = mean
        centre = self.centre[element].to(descriptors.device, torch.float64)
        covariance = sum((chunk - centre).t() @ (chunk - centre) for chunk in chunks) / count
        assert isinstance(covariance, Tensor)
        # Atoms that are all alike differ by rounding, which must not set the scale.
        least = 1e-8 * (centre.square().mean() + covariance.diag().mean()) + 1e-30
        variances = covariance.diag() + least
        ridged = covariance + torch.diag(_RIDGE * variances + least)
        factor = torch.linalg.cholesky(ridged)
        identity = torch.eye(width).to(factor)
        whiten = torch.linalg.solve_triangular(factor, identity, upper=False).t()
        edge = max(float(((chunk - centre) @ whiten).norm(dim=1).max()) for chunk in chunks)
        self.map[element] = whiten / max(edge, 1.0)

    def fold(self) -> tuple[Tensor, Tensor]:
        """The tables of the centre and of the map. Both are empty without any training atom."""
        seen = self.map[:, 0, 0] != 0
        if seen.all():
            return self.centre, self.map
        if not seen.any():
            return self.centre.new_empty(0), self.map.new_empty(0)
        centre, whiten = self.centre.clone(), self.map.clone()
        centre[~seen, 0], whiten[~seen, 0, 0] = 1e15, UNSEEN / 1e15
        return centre, whiten
