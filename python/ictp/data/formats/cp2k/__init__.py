"""CP2K: the output of a single point, and the files of MD and of an optimisation."""

from ictp.data.formats.cp2k.log import recognise_log
from ictp.data.formats.cp2k.single_point import log_parts, read_log
from ictp.data.formats.cp2k.trajectory import read_trajectory, trajectory_parts
from ictp.data.formats.cp2k.trajectory_files import recognise_trajectory

__all__ = [
    "log_parts",
    "read_log",
    "read_trajectory",
    "recognise_log",
    "recognise_trajectory",
    "trajectory_parts",
]
