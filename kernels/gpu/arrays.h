// Memory on the device, and pinned memory on the host. Both follow what a step needs, up and down.
#pragma once

#include <algorithm>
#include <cstddef>

#include "queue.h"

namespace ictp::gpu {

// The size that a block should have. Some slack spares the next small change.
inline int64_t fitting_size(int64_t held, int64_t needed) {
  constexpr int64_t kNotWorthFreeing = 64 << 10;
  const bool fits = needed <= held && held <= needed + needed / 4 + kNotWorthFreeing;
  return fits ? held : needed + needed / 32;
}

class Array {
 public:
  Array(Queue& queue) : queue_(queue) {}
  Array(const Array&) = delete;
  ~Array() { release(); }

  operator Argument() const { return address_; }
  int64_t bytes() const { return bytes_; }

  // The old content may be lost.
  void reserve(int64_t needed) {
    const int64_t bytes = fitting_size(bytes_, needed);
    if (bytes == bytes_) return;
    release();
    // OpenCL may allocate at the first use, or page to the host, and not fail here.
    if (queue_.bytes + bytes > queue_.capacity) throw OutOfMemory("its memory is used up");
    if (bytes) queue_.timed([&] { address_ = queue_.device().allocate(bytes); });
    queue_.bytes += bytes_ = bytes;
  }

  // These return at once.
  void write(int64_t offset, const void* from, int64_t bytes, Stream stream = Stream::kWork) {
    if (!bytes) return;
    queue_.submit("upload", stream,
                  [&] { queue_.device().upload(stream, address_, offset, from, bytes); });
  }
  void read(void* to, int64_t bytes, Stream stream = Stream::kWork) const {
    if (!bytes) return;
    queue_.submit("download", stream,
                  [&] { queue_.device().download(stream, address_, to, bytes); });
  }

  // These wait, so they suit what seldom changes.
  template <class T>
  void assign(const T* values, int64_t count) {
    reserve(count * sizeof(T));
    write(0, values, count * sizeof(T));
    queue_.wait(Stream::kWork);
  }
  template <class T>
  void assign(const std::vector<T>& values) {
    assign(values.data(), values.size());
  }

  // Zeroes `rows` rows of `row_bytes`, for which there must be room.
  void clear(int rows, int row_bytes) {
    constexpr int64_t kMostThreads = 1 << 20, kWordsPerThread = 8;
    const int words = row_bytes / 4;
    const int64_t threads = (int64_t(rows) * words + kWordsPerThread - 1) / kWordsPerThread;
    queue_.launch_threads("clear_words", std::min(threads, kMostThreads), {*this, rows, words});
  }

 private:
  void release() {
    if (bytes_) queue_.device().release(address_);
    queue_.bytes -= bytes_;
    address_ = Address::kNull, bytes_ = 0;
  }

  Queue& queue_;
  Address address_ = Address::kNull;
  int64_t bytes_ = 0;
};

// Pinned where the device can do that, since copies of other memory hold up the host. It needs no
// working device.
class HostArray {
 public:
  explicit HostArray(Queue& queue) : queue_(queue) {}
  HostArray(const HostArray&) = delete;
  ~HostArray() { release(); }

  void* data() const { return data_; }

  // The old content may be lost.
  void reserve(int64_t needed) {
    const int64_t bytes = fitting_size(bytes_, needed);
    if (bytes == bytes_) return;
    release();
    if (bytes) queue_.timed([&] { data_ = queue_.device().pin(bytes); });
    is_pinned_ = data_;
    if (bytes && !is_pinned_) data_ = ::operator new(bytes);
    queue_.host_bytes += bytes_ = bytes;
  }

 private:
  void release() {
    if (data_) queue_.device().settle();
    is_pinned_ ? queue_.device().unpin(data_) : ::operator delete(data_);
    queue_.host_bytes -= bytes_;
    data_ = nullptr, bytes_ = 0, is_pinned_ = false;
  }

  Queue& queue_;
  void* data_ = nullptr;
  int64_t bytes_ = 0;
  bool is_pinned_ = false;
};

// An array and its copy on the host, which belongs to the device from a copy to the next wait.
template <class T>
class Mirror {
 public:
  Mirror(Queue& queue) : device(queue), host_(queue) {}

  operator Argument() const { return device; }
  T* host() const { return static_cast<T*>(host_.data()); }

  int64_t size() const { return count_; }

  T* resize(int64_t count) {
    host_.reserve(count * sizeof(T)), count_ = count;
    device.reserve(count * sizeof(T));
    return host();
  }
  void upload(int64_t begin, int64_t end) {
    device.write(begin * sizeof(T), host() + begin, (end - begin) * sizeof(T));
  }
  void upload() { upload(0, count_); }
  void download(Stream stream = Stream::kWork) { device.read(host(), count_ * sizeof(T), stream); }

  Array device;

 private:
  HostArray host_;
  int64_t count_ = 0;
};

}  // namespace ictp::gpu
