// The exchange of rows with other ranks, of which one at a time is under way.
#pragma once

#include <stdexcept>
#include <string>
#include <utility>

#include "ictp_kernels.h"

namespace ictp {

class Exchange {
 public:
  Exchange() = default;  // of a graph without ghosts
  explicit Exchange(const ictp_exchange& calls) : calls_(calls), exists_(true) {}

  bool exists() const { return exists_; }
  int64_t boundary() const { return calls_.boundary; }
  bool is_under_way() const { return finish_; }

  void start_forward(void* rows, int64_t width) {
    start(calls_.start_forward, calls_.finish_forward, rows, width, "features");
  }
  void start_reverse(void* rows, int64_t width) {
    start(calls_.start_reverse, calls_.finish_reverse, rows, width, "gradients");
  }
  void progress() const {
    if (calls_.progress) calls_.progress(calls_.context);
  }
  void finish() { call(std::exchange(finish_, nullptr)); }

 private:
  using Call = int (*)(void* context, void* rows, int64_t width);

  void start(Call start, Call finish, void* rows, int64_t width, const char* content) {
    finish_ = finish, rows_ = rows, width_ = width, content_ = content;
    call(start);
  }
  void call(Call function) const {
    if (!function || function(calls_.context, rows_, width_) == 0) return;
    throw std::runtime_error(std::string("the exchange of ") + content_ + " failed");
  }

  ictp_exchange calls_{};
  bool exists_ = false;
  Call finish_ = nullptr;
  void* rows_ = nullptr;
  int64_t width_ = 0;
  const char* content_ = "";
};

}  // namespace ictp
