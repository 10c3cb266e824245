// ictp_in_parallel for C++, in the kernels and in the plugin.
#pragma once

#include <exception>
#include <vector>

#include "ictp_kernels.h"

namespace ictp {

// Calls work(part) for each part, and then throws what the first of those that failed has thrown.
template <class Work>
void in_parallel(int64_t parts, Work work) {
  if (parts == 1) return work(0);
  std::vector<std::exception_ptr> failures(parts);
  auto caught = [&](int64_t part) {
    try {
      work(part);
    } catch (...) {
      failures[part] = std::current_exception();
    }
  };
  const auto call = [](void* it, int64_t part) { (*static_cast<decltype(caught)*>(it))(part); };
  ictp_in_parallel(parts, call, &caught);
  for (auto& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
}

}  // namespace ictp
