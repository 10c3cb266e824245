# Lattice constants in Å from ASE's table of reference states, and Kittel's cohesive energies in eV.
Ta: {lattice: bcc, a: 3.31, cohesive_energy: 8.10}
V: {lattice: bcc, a: 3.02, cohesive_energy: 5.31}
Cr: {lattice: bcc, a: 2.88, cohesive_energy: 4.10}
W: {lattice: bcc, a: 3.16, cohesive_energy: 8.90}
