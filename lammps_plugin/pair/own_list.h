// The neighbour list that the style builds on a GPU, in the place of LAMMPS's.
#pragma once

#include <vector>

#include "common/engine.h"
#include "pair/lammps_halo.h"
#include "pointers.h"

namespace ictp {

// LAMMPS still decides when to rebuild. The host builds the same list only on demand: to name the
// cause of a fault, or for an engine on the CPU that takes over some of the steps.
class OwnList : protected LAMMPS_NS::Pointers, private ListSource {
 public:
  using Pointers::Pointers;

  // At the start of a run. False if the style must ask LAMMPS for a list.
  bool decide(const LAMMPS_NS::Pair& pair, const Engine& engine, double cutoff);
  bool is_used() const { return is_used_; }

  // Readies the list and the halo's plan for a step of `engine`. All ranks must call this together.
  void prepare(Atoms& atoms, Engine& engine, bool is_other_engine, LammpsHalo& halo);

 private:
  bool has_exclusions() const;
  Neighbours on_host() override;

  bool is_used_ = false, is_on_host_ = false;
  double cutoff_ = 0;
  Search search_{};
  std::vector<double> positions_;  // at the last rebuild, from which LAMMPS measures the moves
  std::vector<int> counts_, entries_;
  std::vector<const int*> rows_;
};

}  // namespace ictp
