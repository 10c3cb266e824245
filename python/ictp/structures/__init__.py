"""The geometry of structures, apart from any model or file."""
