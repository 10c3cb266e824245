// libictp_torch.so: the only library of the plugin that links torch.
#include <ATen/detail/CUDAHooksInterface.h>

#include "common/text.h"
#include "common/torch_library.h"
#include "torch_engine/scripted_module.h"
#include "torch_engine/torch_scope.h"

namespace ictp {
namespace {

int visible_gpus() try {
  return at::detail::getCUDAHooks().deviceCount();
} catch (const std::exception& thrown) {
  fail("Cannot count the GPUs: ", cause_of(thrown));
}

}  // namespace
}  // namespace ictp

const ictp::TorchLibrary* ictp_torch_library() {
  static const ictp::TorchLibrary library{ictp::visible_gpus, ictp::open_module};
  return &library;
}
