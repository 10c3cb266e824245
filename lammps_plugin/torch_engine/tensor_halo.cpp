#include "torch_engine/tensor_halo.h"

#include <ATen/ops/empty.h>

#include "torch_engine/transfer.h"

namespace ictp {

TensorHalo::TensorHalo(const RowOrder& order, int64_t width, at::TensorOptions real)
    : sent_rows_(upload_indices(order.sent, real.device())) {
  const at::TensorOptions host = real.device(at::kCPU).pinned_memory(real.device().is_cuda());
  sent_ = at::empty({sent_rows_.size(0), width}, host);
  remote_ = at::empty({order.rows() - order.centres, width}, host);
}

at::Tensor TensorHalo::remote_part(const at::Tensor& rows) const {
  return rows.narrow(0, rows.size(0) - remote_.size(0), remote_.size(0));
}

void TensorHalo::start_forward(const at::Tensor& rows, Halo& halo) const {
  sent_.copy_(rows.index_select(0, sent_rows_));
  halo.start_forward(sent_.data_ptr(), remote_.data_ptr(), row_bytes());
}

void TensorHalo::finish_forward(const at::Tensor& rows, Halo& halo) const {
  halo.finish();
  remote_part(rows).copy_(remote_);
}

void TensorHalo::start_reverse(const at::Tensor& rows, Halo& halo) const {
  remote_.copy_(remote_part(rows));
  halo.start_reverse(remote_.data_ptr(), sent_.data_ptr(), row_bytes());
}

void TensorHalo::finish_reverse(const at::Tensor& rows, Halo& halo) const {
  halo.finish();
  rows.index_add_(0, sent_rows_, sent_.to(rows.device()));
}

}  // namespace ictp
