// The engine that runs the fused SIMD kernels.
#pragma once

#include <memory>

#include "common/engine.h"
#include "engines/kernel_tables.h"

namespace ictp {

// `precision` is that of the tables. Throws, with the reason, if there are no kernels for them.
std::unique_ptr<Engine> make_native_engine(KernelTables tables, double cutoff, Precision precision,
                                           int simd_level, int threads);

}  // namespace ictp
