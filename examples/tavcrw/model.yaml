# The shape: 16 channels send only scalars, and 32 are coupled in the many-body products.
channels: 16
latent_channels: 32
message_rank: 0
batch_atoms: 1500

# The four DFT sets have their own energy zeros.
energy_zeros: file

# Half of the DFT frames are cells of one atom, and few are melts. Atoms in a vacuum fit badly, and
# must not crowd out the metal.
least_atoms: 8
config_type_weights:
  {liquid: 4, surf_liquid: 2, cluster: 0.3, dimer: 0.3, stretched: 0.2, squeezed: 0.5, packed: 0.5}
