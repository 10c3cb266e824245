"""The radial functions at distances that a model reaches only when it is fine-tuned.

A radial network is free to be huge where it had no data, and the fade hides that range. Before
fine-tuning uncovers it, the network is made to see the faded distance there, so the functions stay
what the old model used. A learned correction, which starts at zero, then gives them their shape.
"""

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from torch import Tensor, nn


class InnerRange(nn.Module):
    """Stands in for the first `count` sample points of a radial network."""

    samples: Tensor  # (count, basis functions): what the network sees
    decay: Tensor  # (count, 1)
    gain: Tensor  # from the weights to second differences of the correction

    def __init__(self, samples: Tensor, decay: Tensor, outputs: int) -> None:
        super().__init__()
        self.register_buffer("samples", samples.clone())
        self.register_buffer("decay", decay.clone())
        self.register_buffer("gain", samples.new_ones(()))
        self.weights = nn.Parameter(samples.new_zeros(len(samples), outputs))

    def complete(self, samples: Tensor, decay: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For all sample points: the network's inputs, its damping, and the correction.

        The weights are curvatures, summed twice from the outer end, so the correction is smooth.
        """
        count = len(self.samples)
        correction = self.weights.flip(0).cumsum(0).cumsum(0).flip(0) * self.gain
        return (
            torch.cat([self.samples, samples[count:]]),
            torch.cat([self.decay, decay[count:]]),
            nn.functional.pad(correction, (0, 0, 0, len(samples) - count)),
        )

    @torch.no_grad()
    def look_at(self, points: Tensor, seen: Tensor, samples: Tensor, decay: Tensor) -> None:
        """Give each of the sample `points` what the functions now have at the distance `seen`."""
        count = len(self.samples)
        samples, decay, correction = (
            part.new_tensor(CubicSpline(points.numpy(), part.numpy(force=True))(seen.numpy()))
            for part in self.complete(samples, decay)
        )
        self.samples.copy_(samples[:count])
        self.decay.copy_(decay[:count])
        padded = np.pad(correction[:count].double().numpy(force=True), ((0, 2), (0, 0)))
        self.weights.copy_(torch.from_numpy(np.diff(padded, 2, axis=0)).to(self.gain) / self.gain)
