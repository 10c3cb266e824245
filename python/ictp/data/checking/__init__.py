"""Whether a structure and its labels can be right."""
