// The rows that a batch of trials has changed, on their way between the ranks of a partition.
#pragma once

#include "common/trials.h"
#include "pair/halo_plan.h"

namespace ictp {

class MpiRowPost : public RowPost {
 public:
  MpiRowPost(RoutedPlan plan, MPI_Comm world);

  const HaloPlan& plan() const override { return plan_; }
  void begin(int64_t bytes) override;
  void add(int32_t atom, int32_t trial, const void* content) override;
  void deliver(const Receiver& receive) override;

 private:
  struct Address {
    int32_t target, place;  // among the plan's targets, and among the rows that go there
  };
  struct Label {
    int32_t place, trial;
  };

  RoutedPlan plan_;
  MPI_Comm world_;
  std::vector<int64_t> first_address_;  // of each own atom, and the end
  std::vector<Address> addresses_;
  int64_t bytes_ = 0;
  // A message is labels, each followed by its row.
  std::vector<std::vector<char>> outgoing_;
  std::vector<char> incoming_;
  std::vector<int> outgoing_sizes_;
  std::vector<MPI_Request> requests_;
};

}  // namespace ictp
