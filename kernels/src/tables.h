// Checked access to a model's named tables, and their repacking for the kernels.
#pragma once

#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "aligned_buffer.h"
#include "guarded.h"
#include "ictp_kernels.h"

namespace ictp {

using Shape = std::vector<int64_t>;
constexpr int64_t kAny = -1;  // in a shape: any length but 0

inline void require(bool condition, std::string_view otherwise) {
  if (!condition) throw std::runtime_error(std::string(otherwise));
}

inline void require_kernel(bool exists, const std::string& otherwise) {
  if (!exists) throw NoKernel(otherwise);
}

template <class T>
struct Table {
  T* data;
  Shape shape;

  int64_t size() const {
    int64_t product = 1;
    for (int64_t length : shape) product *= length;
    return product;
  }
  std::vector<T> copy() const { return {data, data + size()}; }
};

class TableSet {
 public:
  TableSet(const ictp_table* tables, int64_t count) : begin_(tables), end_(tables + count) {}

  const ictp_table* find(const std::string& name) const {
    const auto* found = std::find_if(begin_, end_, [&](auto& table) { return name == table.name; });
    return found == end_ ? nullptr : found;
  }

  template <class T>
  Table<T> get(const std::string& name, const Shape& shape) const {
    constexpr int type = std::is_integral_v<T> ? ICTP_INT64
                         : sizeof(T) == 4      ? ICTP_FLOAT32
                                               : ICTP_FLOAT64;
    const ictp_table* table = find(name);
    if (!table) throw std::runtime_error("the table " + name + " is missing");
    const Shape found(table->shape, table->shape + table->dimensions);
    const auto fits = [](int64_t is, int64_t want) { return want == kAny ? is > 0 : is == want; };
    if (table->type != type ||
        !std::equal(found.begin(), found.end(), shape.begin(), shape.end(), fits)) {
      throw std::runtime_error("the table " + name + " has the wrong type or shape");
    }
    return {static_cast<T*>(table->data), found};
  }

 private:
  const ictp_table *begin_, *end_;
};

// A table in the order that a kernel reads it, with a gradient for each thread.
template <class Real>
class Packed {
 public:
  // Each vector of `lanes` values takes entries of the table that lie `stride` apart.
  Packed(std::string name, Shape shape, int lanes, int64_t stride = 1)
      : name_(std::move(name)), shape_(std::move(shape)), lanes_(lanes), stride_(stride) {}

  // Appends a vector that begins at entry `first`. Lanes beyond `available` are zero.
  void append(int64_t first, int64_t available) {
    runs_.push_back({first, std::clamp<int64_t>(available, 0, lanes_)});
  }
  int64_t size() const { return runs_.size() * lanes_; }
  Real* values() const { return values_.data(); }
  Real* gradient(int thread) const { return gradients_[thread].data(); }

  void load(const TableSet& tables) {
    const Real* table = tables.get<Real>(name_, shape_).data;
    Real* __restrict value = values_.data() ? values_.data() : values_.zeros(size());
    for (const auto& [first, count] : runs_) {
      for (int64_t lane = 0; lane < count; ++lane) value[lane] = table[first + lane * stride_];
      value += lanes_;
    }
  }
  void count_threads(int threads) { gradients_.resize(threads); }
  void clear_gradient(int thread) { gradients_[thread].zeros(size()); }

  // Writes a part of the sum of the threads' gradients, if `tables` asks for this one. Each entry
  // of the table must lie in one vector.
  void store_gradient(const TableSet& tables, int64_t part, int64_t parts) const {
    if (!tables.find(name_)) return;
    Real* __restrict table = tables.get<Real>(name_, shape_).data;
    const int64_t begin = runs_.size() * part / parts, end = runs_.size() * (part + 1) / parts;
    Real* __restrict sum = gradient(0);
    for (int thread = 1; thread < std::ssize(gradients_); ++thread) {
      const Real* __restrict more = gradient(thread);
      for (int64_t i = begin * lanes_; i < end * lanes_; ++i) sum[i] += more[i];
    }
    for (int64_t run = begin; run < end; ++run) {
      const auto [first, count] = runs_[run];
      for (int64_t lane = 0; lane < count; ++lane) {
        table[first + lane * stride_] = sum[run * lanes_ + lane];
      }
    }
  }

 private:
  std::string name_;
  Shape shape_;
  int lanes_;
  int64_t stride_;
  std::vector<std::pair<int64_t, int64_t>> runs_;
  AlignedBuffer<Real> values_;
  std::vector<AlignedBuffer<Real>> gradients_;
};

}  // namespace ictp
