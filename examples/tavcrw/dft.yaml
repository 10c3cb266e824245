# DFT, as tabulated in GPUMD-Wizard (github.com/Jonsnow-willow/GPUMD-Wizard). GPa and eV.
Ta: {lattice: bcc, c11: 265, c12: 158, c44: 69, vacancy: 2.82}
V: {lattice: bcc, c11: 276, c12: 131, c44: 16, vacancy: 2.28}
Cr: {lattice: bcc, c11: 499, c12: 139, c44: 102, vacancy: 2.54}
W: {lattice: bcc, c11: 510, c12: 201, c44: 143, vacancy: 3.34}
