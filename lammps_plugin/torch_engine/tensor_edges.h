// The torch engine's edges: from the neighbour list to padded edges, and from gradients to forces.
// All of it runs on the device, on a bounded number of centres at a time.
#pragma once

#include <ATen/core/Tensor.h>

#include "common/engine.h"
#include "engines/row_order.h"

namespace ictp {

// As in deploy/pt_format.md. The centres are in the order of the rows, and the senders are atoms.
struct PaddedEdges {
  at::Tensor senders;    // (centres, capacity) int64
  at::Tensor vectors;    // (centres, capacity, 3) Real
  at::Tensor gradients;  // as `vectors`, zero at first
};

class TensorEdges {
 public:
  TensorEdges(double cutoff, at::TensorOptions real, int64_t workspace)
      : cutoff_(cutoff), real_(real), workspace_(workspace) {}

  // Keeps the neighbours within the cutoff. The list goes to the device only if it is new.
  PaddedEdges select(const Atoms& atoms, const RowOrder& order);

  // Writes the forces and virials that follow from the gradients.
  void assemble(const Atoms& atoms, const PaddedEdges& edges, const Results& results) const;

  void release_memory() { own_.reset(), candidates_.reset(); }
  int64_t bytes() const { return candidates_.defined() ? candidates_.nbytes() : 0; }

 private:
  void upload_list(const Atoms& atoms, const RowOrder& order);

  // Calls work(first, count) for runs of centres that fit the workspace.
  template <typename Work>
  void in_chunks(int64_t centres, Work work) const;

  double cutoff_;
  at::TensorOptions real_;
  int64_t workspace_;
  at::Tensor own_;         // (centres, 1) int64: each centre's atom
  at::Tensor candidates_;  // (centres, most neighbours) int32; a centre's own atom fills its row
};

}  // namespace ictp
