// Aligned working memory that only grows, so that a steady run allocates nothing.
#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>

namespace ictp {

template <class T>
class AlignedBuffer {
 public:
  // Room for `count` values. The old ones may be lost.
  T* reserve(int64_t count) {
    if (count > capacity_ || !data_) {
      // Pages that are never touched cost nothing, and the slack spares the next small growth.
      const int64_t wanted = count + count / 8 + 1;
      data_.reset();
      capacity_ = 0;
      data_.reset(static_cast<T*>(allocate(wanted * sizeof(T))));
      capacity_ = wanted;
    }
    return data();
  }
  T* zeros(int64_t count) {
    std::fill_n(reserve(count), count, T{});
    return data();
  }
  T* data() const { return data_.get(); }
  int64_t bytes() const { return capacity_ * sizeof(T); }

 private:
  // Features are read all over, and huge pages spare those reads their misses in the page tables.
  static void* allocate(size_t bytes) {
    constexpr size_t kHugePage = size_t{2} << 20;
    const size_t alignment = bytes < kHugePage ? 64 : kHugePage;
    bytes = (bytes + alignment - 1) / alignment * alignment;
    void* memory = std::aligned_alloc(alignment, bytes);
    if (!memory) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    if (alignment == kHugePage) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
    return memory;
  }

  struct Free {
    void operator()(T* pointer) const { std::free(pointer); }
  };
  std::unique_ptr<T, Free> data_;
  int64_t capacity_ = 0;
};

}  // namespace ictp
