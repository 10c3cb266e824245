// The native kernels, for local trials.
#pragma once

#include "common/trials.h"
#include "engines/kernel_tables.h"

namespace ictp {

// Throws, with the reason, for a model that has no native kernels.
std::unique_ptr<TrialEngine> make_trial_engine(KernelTables tables, const ModelInfo& info,
                                               Precision precision, int simd_level, int threads);

}  // namespace ictp
