"""All that a user can set. Free of torch and ASE, so that the command line starts at once."""

from ictp.config.model import ModelConfig
from ictp.config.reading import ReadOptions
from ictp.config.training import TrainConfig

__all__ = ["ModelConfig", "ReadOptions", "TrainConfig"]
