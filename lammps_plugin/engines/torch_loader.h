// libtorch, which takes hundreds of megabytes, and so is opened only when it is needed.
#pragma once

#include "common/torch_library.h"

namespace ictp {

// These three open no library.
bool is_built_with_torch();
bool torch_has_cuda();
bool torch_may_have_gpu();

// Loads libtorch and libictp_torch.so. Throws if that torch is not the one that it was built for.
const TorchLibrary& open_torch_library();

inline int count_torch_gpus() { return torch_has_cuda() ? open_torch_library().visible_gpus() : 0; }

}  // namespace ictp
