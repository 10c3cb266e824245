#pragma once

#include <cstdint>
#include <memory>

namespace ictp {

// An array that is filled anew at every step. It grows with room to spare, never shrinks, and
// neither clears nor copies, so that only the part in use takes up memory.
template <typename Value>
class StepArray {
 public:
  // Room for `size` values. The old ones may be lost.
  Value* hold(int64_t size) {
    if (size >= capacity_) {
      values_.reset();
      capacity_ = 0;
      values_ = std::make_unique_for_overwrite<Value[]>(size + size / 4 + 1);
      capacity_ = size + size / 4 + 1;
    }
    size_ = size;
    return values_.get();
  }

  Value* data() const { return values_.get(); }
  int64_t bytes() const { return size_ * sizeof(Value); }

 private:
  std::unique_ptr<Value[]> values_;
  int64_t size_ = 0;
  int64_t capacity_ = 0;
};

}  // namespace ictp
