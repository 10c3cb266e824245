"""From text to numbers, elements and objects, for the readers of all formats."""
