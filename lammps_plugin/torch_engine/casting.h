// A file's tables in another precision than they were written in.
#pragma once

#include <torch/csrc/jit/api/module.h>

#include "common/engine.h"

namespace ictp {

// A module that shares the code of `module`, and whose methods work in `precision`.
torch::jit::Module with_precision(const torch::jit::Module& module, Precision precision);

}  // namespace ictp
