// libictp_engines.so: the reader of model files, and the native engines.
#include "common/engine.h"
#include "common/text.h"
#include "engines/gpu_engine.h"
#include "engines/model_file.h"
#include "engines/torch_loader.h"
#include "ictp_kernels.h"

namespace ictp {
namespace {

int simd_level() {
  const int level = ictp_simd_level();
  if (level < 0) fail("ICTP_SIMD must be baseline, avx2 or avx512");
  return level;
}

}  // namespace
}  // namespace ictp

const ictp::EngineLibrary* ictp_engine_library() {
  static const ictp::EngineLibrary library{
      ictp::torch_has_cuda, ictp::torch_may_have_gpu, ictp::count_torch_gpus, ictp::may_have_gpu,
      ictp::list_gpus,      ictp::simd_level,         ictp::open_model};
  return &library;
}
