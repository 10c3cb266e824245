"""Whether a correlated time series has stopped drifting."""

from typing import NamedTuple

import numpy as np

from ictp.properties.melting.traces import standard_error

SIGNIFICANT = 2.0  # standard errors
SURE = 3.0  # the same, where several comparisons each get a chance
NEGLIGIBLE = 0.002  # of the mean: a smaller drift passes, however sure it is
RESOLVED = 0.01  # of the mean: with a larger standard error, a drift could hide in the noise
# A short series has not seen its own slow swings, and so looks steadier than it is.
LEAST_SAMPLES = 50
LEAST_NOISY_SAMPLES = 700  # if its error is not negligible


class Trend(NamedTuple):
    mean: float
    error: float
    drift: float  # the mean of the second half less that of the first
    drift_error: float
    samples: int

    @classmethod
    def of(cls, series: np.ndarray) -> "Trend":
        early, late = map(np.mean, np.array_split(series, 2))
        # The noise is taken about a straight line, or a drift would widen its own error.
        steps = np.arange(len(series))
        noise = series - np.polyval(np.polyfit(steps, series, 1), steps)
        errors = standard_error(series), 2 * standard_error(noise)
        return cls(float(series.mean()), errors[0], float(late - early), errors[1], len(series))

    def objection(self) -> str | None:
        """Why the series has not converged, if so."""
        if abs(self.drift) > max(SIGNIFICANT * self.drift_error, NEGLIGIBLE * self.mean):
            return f"is still {'rising' if self.drift > 0 else 'falling'}"
        least = LEAST_NOISY_SAMPLES if self.drift_error > NEGLIGIBLE * self.mean else LEAST_SAMPLES
        if self.drift_error > RESOLVED * self.mean or self.samples < least:
            return "is too short to show a drift"
        return None
