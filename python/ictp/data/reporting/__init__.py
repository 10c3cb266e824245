"""Telling the user what was read, and what stands out in it."""
