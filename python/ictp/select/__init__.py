"""Choosing the structures most worth labelling. docs/selecting.md describes the method."""

from ictp.select.run import Selection, select_frames

__all__ = ["Selection", "select_frames"]
