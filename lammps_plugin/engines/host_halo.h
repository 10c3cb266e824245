// The kernels' exchange of features, through a Halo. Remote rows travel from where they lie.
#pragma once

#include <algorithm>

#include "common/engine.h"
#include "engines/row_order.h"
#include "engines/step_array.h"
#include "ictp_kernels.h"

namespace ictp {

template <typename Real>
class HostHalo {
 public:
  // The callbacks, for rows of at most `width`. They hold on to this object and its arguments.
  ictp_exchange connect(Halo& halo, const RowOrder& order, int64_t width) {
    halo_ = &halo, order_ = &order;
    packed_.hold(std::ssize(order.sent) * width);
    return {this,
            order.boundary,
            call<&HostHalo::start_forward>,
            call<&HostHalo::finish_forward>,
            call<&HostHalo::start_reverse>,
            call<&HostHalo::finish_reverse>,
            [](void* self) { static_cast<HostHalo*>(self)->halo_->progress(); }};
  }

  int64_t bytes() const { return packed_.bytes(); }

 private:
  template <void (HostHalo::*kStep)(Real*, int64_t)>
  static int call(void* self, void* rows, int64_t width) {
    (static_cast<HostHalo*>(self)->*kStep)(static_cast<Real*>(rows), width);
    return 0;
  }

  void start_forward(Real* rows, int64_t width) {
    Real* next = packed_.data();
    for (const int32_t row : order_->sent) next = std::copy_n(rows + row * width, width, next);
    halo_->start_forward(packed_.data(), rows + order_->centres * width, width * sizeof(Real));
  }

  void finish_forward(Real*, int64_t) { halo_->finish(); }

  void start_reverse(Real* rows, int64_t width) {
    halo_->start_reverse(rows + order_->centres * width, packed_.data(), width * sizeof(Real));
  }

  void finish_reverse(Real* rows, int64_t width) {
    halo_->finish();
    const Real* next = packed_.data();
    for (const int32_t row : order_->sent) {
      for (int64_t column = 0; column < width; ++column) rows[row * width + column] += *next++;
    }
  }

  Halo* halo_ = nullptr;
  const RowOrder* order_ = nullptr;
  StepArray<Real> packed_;  // the sent rows, or their gradients
};

}  // namespace ictp
