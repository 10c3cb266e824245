// The engine that runs the sweeps of the .pt file through libtorch, on any device.
#pragma once

#include <torch/csrc/jit/api/module.h>

#include <memory>

#include "common/engine.h"

namespace ictp {

// `module` must have been loaded onto `device`, and sets the precision.
// `workspace` is in bytes.
std::unique_ptr<Engine> make_torch_engine(const torch::jit::Module& module, const ModelInfo& info,
                                          at::Device device, int threads, int64_t workspace);

}  // namespace ictp
