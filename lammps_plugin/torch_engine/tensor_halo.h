// The exchange of features that live on a device. Only the rows that cross ranks pass through the
// host, and MPI sees host memory alone.
#pragma once

#include <ATen/core/Tensor.h>

#include "common/engine.h"
#include "engines/row_order.h"

namespace ictp {

class TensorHalo {
 public:
  TensorHalo() = default;

  // Serves until the next rebuild of the neighbour list.
  TensorHalo(const RowOrder& order, int64_t width, at::TensorOptions real);

  // `rows` is (rows, width) on the device. A finish changes it in place.
  void start_forward(const at::Tensor& rows, Halo& halo) const;
  void finish_forward(const at::Tensor& rows, Halo& halo) const;
  void start_reverse(const at::Tensor& rows, Halo& halo) const;
  void finish_reverse(const at::Tensor& rows, Halo& halo) const;

  int64_t bytes() const { return sent_.defined() ? sent_.nbytes() + remote_.nbytes() : 0; }

 private:
  at::Tensor remote_part(const at::Tensor& rows) const;
  int64_t row_bytes() const { return sent_.size(1) * sent_.element_size(); }

  at::Tensor sent_rows_;      // indices, on the device
  at::Tensor sent_, remote_;  // on the host
};

}  // namespace ictp
