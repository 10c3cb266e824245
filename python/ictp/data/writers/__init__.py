"""Writing structures: as data, and as the inputs of DFT codes."""

from ictp.data.writers.espresso import PwTemplate
from ictp.data.writers.names import format_of
from ictp.data.writers.structures import FORMATS, write_structures
from ictp.data.writers.xyz import write_xyz

__all__ = ["FORMATS", "PwTemplate", "format_of", "write_structures", "write_xyz"]
