"""Getting labels for structures, from an ASE calculator or through the files of a DFT code."""
