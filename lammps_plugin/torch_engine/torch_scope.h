// The state that torch runs in, and its errors as sentences.
#pragma once

#include <ATen/Parallel.h>
#include <c10/core/DeviceGuard.h>
#include <c10/core/GradMode.h>
#include <omp.h>
#include <torch/csrc/jit/runtime/graph_executor.h>

#include <exception>
#include <string>

namespace ictp {

// Sets torch up for the lifetime of the object, and leaves the process as it found it.
class TorchScope {
 public:
  TorchScope(at::Device device, int threads) : device_(device) { at::set_num_threads(threads); }
  ~TorchScope() { omp_set_num_threads(lammps_threads_); }  // the /omp styles share this setting

 private:
  int lammps_threads_ = omp_get_max_threads();
  c10::DeviceGuard device_;
  c10::NoGradGuard no_gradients_;  // a sweep turns them on where it needs them
  // The optimiser would stall the first steps, and later ones whenever a shape changes.
  torch::jit::GraphOptimizerEnabledGuard optimiser_{false};
};

// The cause of an error of torch, without the C++ and TorchScript stacks around it.
inline std::string cause_of(const std::exception& thrown) {
  const auto* own = dynamic_cast<const c10::Error*>(&thrown);
  std::string message = own ? own->what_without_backtrace() : thrown.what();
  const std::string marker = "\nRuntimeError: ";
  if (const size_t at = message.rfind(marker); at != std::string::npos) {
    message.erase(0, at + marker.size());
  }
  message.erase(0, message.find_first_not_of("\n "));
  return message.substr(0, message.find('\n'));
}

}  // namespace ictp
