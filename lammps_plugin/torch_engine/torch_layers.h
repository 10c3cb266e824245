// One evaluation by the sweeps of a .pt file, in the order of ictp_schedule.h.
#pragma once

#include <torch/csrc/jit/api/module.h>

#include "common/engine.h"
#include "engines/row_order.h"
#include "torch_engine/tensor_edges.h"
#include "torch_engine/tensor_halo.h"

namespace ictp {

// All tensors are on the device, with their centres in the order of the rows.
struct TorchLayers {
  // Adds to `energies` and to edges.gradients, and fills `descriptors` if that is defined.
  void run() const;

  const torch::jit::Module& module;
  const RowOrder& order;
  const TensorHalo& exchange;
  Halo& halo;
  const PaddedEdges& edges;
  at::Tensor row_of_atom;  // (atoms,) int64
  at::Tensor elements;     // (rows,) int64
  at::Tensor energies;     // (centres,) float64
  at::Tensor descriptors;  // (centres, layers, width)
  int64_t block;           // centres that fit the workspace
};

}  // namespace ictp
