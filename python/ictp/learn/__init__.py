"""From a crystal to a potential, by active learning. docs/active-learning.md has the method."""

from ictp.learn.run import Ending, learn

__all__ = ["Ending", "learn"]
