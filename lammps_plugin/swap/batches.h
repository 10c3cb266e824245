// Sorting trials into batches that all ranks can evaluate together. The rule sees only sites.
#pragma once

#include <array>
#include <vector>

#include "swap/proposals.h"

namespace ictp {

class Batcher : protected LAMMPS_NS::Pointers {
 public:
  // Two trials may share a batch if their sites are at least `distance` apart.
  Batcher(LAMMPS_NS::LAMMPS* lammps, double distance);

  // The number of trials that `sort` should be given at a time.
  int64_t portion(int sites_per_trial) const;
  // Each batch gives all ranks about as many sites.
  std::vector<std::vector<Trial>> sort(const Trial* trials, int64_t count) const;

 private:
  using Place = std::array<double, 3>;

  bool are_close(const Place& first, const Place& second) const;
  int64_t cell_of(const Place& place) const;
  template <typename Visit>
  void each_near_cell(int64_t cell, Visit visit) const;

  double distance_;
  double sites_per_batch_;
  Place widths_;  // between the opposite faces of the box
  bool has_one_near_image_ = true;
  std::array<int64_t, 3> cells_;
};

}  // namespace ictp
