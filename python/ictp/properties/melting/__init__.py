"""`ictp melt`: the melting point, from the free energies of a crystal and its melt."""
