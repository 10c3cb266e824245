// The engine that runs the fused kernels on a GPU.
#pragma once

#include <memory>
#include <vector>

#include "common/engine.h"
#include "engines/kernel_tables.h"

namespace ictp {

bool may_have_gpu(Backend backend);
std::vector<Gpu> list_gpus(Backend backend);

// Throws, with the reason, unless the kernels compile and pass their self-check.
std::unique_ptr<Engine> make_gpu_engine(const KernelTables& tables, Backend backend, int gpu,
                                        int64_t workspace);

}  // namespace ictp
