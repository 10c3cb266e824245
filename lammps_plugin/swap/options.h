// The arguments of fix atom/swap/ictp.
#pragma once

#include <string>
#include <vector>

#include "lammps.h"

namespace ictp {

// A *kind* is a place in the list of types.
struct SwapOptions {
  int every = 0, trials = 0, seed = 0;
  double temperature = 0;
  std::vector<int> types;
  bool keeps_kinetic_energy = true;
  bool is_semi_grand = false;
  std::vector<double> potentials;  // by kind, in LAMMPS's unit of energy
  double stiffness = 0;            // of the variance constraint
  std::vector<double> targets;     // by kind, its concentrations; empty without one
  std::string region;
};

// `words` begin with the fix's ID. Stops LAMMPS if they are wrong.
SwapOptions parse_swap_options(LAMMPS_NS::LAMMPS* lammps, const std::vector<std::string>& words);

}  // namespace ictp
