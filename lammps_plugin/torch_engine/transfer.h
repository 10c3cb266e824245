// Copies between host and device. They are real copies on the CPU too, which so runs the same code.
#pragma once

#include <ATen/core/Tensor.h>
#include <ATen/ops/empty.h>
#include <ATen/ops/from_blob.h>

#include <vector>

namespace ictp {

template <typename Value>
at::Tensor upload(const Value* values, at::IntArrayRef shape, at::Device device) {
  const at::TensorOptions options(c10::CppTypeToScalarType<Value>::value);
  at::Tensor result = at::empty(shape, options.device(device));
  if (result.numel() > 0) result.copy_(at::from_blob(const_cast<Value*>(values), shape, options));
  return result;
}

// As int64, which is what torch indexes with.
inline at::Tensor upload_indices(const std::vector<int32_t>& indices, at::Device device) {
  return upload(indices.data(), {std::ssize(indices)}, device).to(at::kLong);
}

inline void download(const at::Tensor& tensor, double* values) {
  if (tensor.numel() > 0) at::from_blob(values, tensor.sizes(), at::kDouble).copy_(tensor);
}

}  // namespace ictp
