// The exchange of features between the ranks of a LAMMPS partition.
#pragma once

#include <vector>

#include "common/engine.h"
#include "pair.h"
#include "pair/halo_plan.h"

namespace ictp {

class LammpsHalo : public Halo {
 public:
  static constexpr int kOwnerDoubles = 2;  // in the pair style's forward communication

  LammpsHalo(LAMMPS_NS::LAMMPS* lammps, LAMMPS_NS::Pair* pair) : lammps_(lammps), pair_(pair) {}

  // Call this after each rebuild of the neighbour list.
  void make_plan(const Atoms& atoms, const FindMarks& find_marks = {});

  const HaloPlan& plan() const override { return plan_; }
  void start_forward(const void* sent, void* remote, int64_t row_bytes) override;
  void start_reverse(const void* remote, void* sent, int64_t row_bytes) override;
  void progress() override;
  void finish() override;

  // The pair style passes LAMMPS's callbacks on to these.
  int pack_owners(int count, const int* atoms, double* buffer) const;
  void unpack_owners(int count, int first, const double* buffer);

 private:
  template <typename Post>
  void post(Post post_one, const void* rows, const std::vector<Peer>& peers, int64_t row_bytes);

  LAMMPS_NS::LAMMPS* lammps_;
  LAMMPS_NS::Pair* pair_;
  std::vector<Owner> owners_;
  RoutedPlan plan_;
  std::vector<MPI_Request> requests_;
};

}  // namespace ictp
