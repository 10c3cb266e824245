// A map that mixes the channels of each rank by its own matrix, perhaps another for each element.
#pragma once

#include <bit>

#include "kernels.h"
#include "tables.h"

namespace ictp {

// The features of one atom: for each chunk of channels, tensors of the given ranks in turn.
class Layout {
 public:
  Layout() = default;
  Layout(std::vector<int> tensor_ranks, int channel_count, int lane_count)
      : ranks(std::move(tensor_ranks)),
        channels(channel_count),
        lanes(lane_count),
        chunks_((channels + lanes - 1) / lanes),
        components_(start(ranks.size())) {}

  static Layout up_to(int rank, int channels, int lanes) {
    std::vector<int> ranks;
    for (int l = 0; l <= rank; ++l) ranks.push_back(l);
    return {ranks, channels, lanes};
  }
  int chunks() const { return chunks_; }
  int start(size_t tensor) const {
    int sum = 0;
    for (size_t i = 0; i < tensor; ++i) sum += 2 * ranks[i] + 1;
    return sum;
  }
  int components() const { return components_; }
  int64_t width() const { return int64_t(chunks_) * components_ * lanes; }

  std::vector<int> ranks;
  int channels = 0, lanes = 1;

 private:
  int chunks_ = 0, components_ = 0;
};

template <class Real>
class LinearMap {
 public:
  // The table is ([elements,] matrices, input channels, output channels), with one matrix for each
  // of the first input tensors. Each feeds the output tensor of its rank.
  LinearMap(const std::string& name, const Shape& shape, int elements, int matrices,
            const Layout& input, const Layout& output)
      : weights(name, shape, input.lanes),
        transposed(name, shape, input.lanes, output.channels),
        elements_(elements),
        lanes_(input.lanes),
        input_components_(input.chunks() * input.components()),
        output_components_(output.chunks() * output.components()) {
    for (int rank : output.ranks) {
      Part part{2 * rank + 1, weights.size(), {}, {}};
      std::vector<int64_t> rows, columns;  // offsets into the table for each lane; -1 for padding
      for (int matrix = 0; matrix < matrices; ++matrix) {
        if (input.ranks[matrix] != rank) continue;
        for (int c = 0; c < input.chunks() * lanes_; ++c) {
          if (c % lanes_ == 0) {
            part.inputs.push_back(c / lanes_ * input.components() + input.start(matrix));
          }
          const int64_t row = int64_t(matrix) * input.channels + c;
          rows.push_back(c < input.channels ? row * output.channels : -1);
        }
      }
      for (int c = 0; c < output.chunks() * lanes_; ++c) {
        if (c % lanes_ == 0) part.outputs.push_back(c / lanes_ * output.components() + rank * rank);
        columns.push_back(c < output.channels ? c : -1);
      }
      for (int64_t element = 0; element < elements; ++element) {
        const int64_t first = element * matrices * input.channels * output.channels;
        pack(weights, first, rows, columns);
        pack(transposed, first, columns, rows);
      }
      parts_.push_back(part);
    }
  }

  // output (+)= map × input, for `atoms` consecutive atoms of the given elements.
  void apply(const Kernels<Real>& kernels, int atoms, const int32_t* elements, Real* input,
             Real* output, bool add = false) const {
    each_task(atoms, elements, input, output, [&](DenseTask<Real> task, int64_t offset) {
      task.weights = weights.values() + offset;
      task.add = add;
      kernels.dense(task);
    });
  }

  // The gradient of `input` from that of the output. For dual numbers, that of the weights too.
  void pull_back(const Kernels<Real>& kernels, int thread, int atoms, const int32_t* elements,
                 Real* input, Real* output_gradient, Real* input_gradient, bool add = false) const {
    if (kernels.parts == 2) {
      each_task(atoms, elements, input, output_gradient, [&](auto task, int64_t offset) {
        task.weights = weights.gradient(thread) + offset;
        kernels.dense_gradient(task);
      });
    }
    each_task(atoms, elements, input_gradient, output_gradient, [&](auto task, int64_t offset) {
      std::swap(task.input, task.output);
      task.weights = transposed.values() + offset;
      task.add = add;
      kernels.dense(task);
    });
  }

  Packed<Real> weights, transposed;

 private:
  struct Part {
    int width;
    int64_t offset;
    std::vector<int32_t> inputs, outputs;
  };

  void pack(Packed<Real>& packed, int64_t first, const std::vector<int64_t>& from,
            const std::vector<int64_t>& to) const {
    for (auto segment = to.begin(); segment != to.end(); segment += lanes_) {
      const int64_t filled = lanes_ - std::count(segment, segment + lanes_, -1);
      for (int64_t offset : from) packed.append(first + offset + *segment, offset < 0 ? 0 : filled);
    }
  }

  template <class Visit>
  void each_task(int atoms, const int32_t* elements, Real* input, Real* output, Visit visit) const {
    const auto each_part = [&](int64_t element, int count, const int32_t* chosen) {
      for (const Part& part : parts_) {
        const int inputs = part.inputs.size(), outputs = part.outputs.size();
        const Rows<Real> from{input, input_components_, part.inputs.data(), inputs};
        const Rows<Real> to{output, output_components_, part.outputs.data(), outputs};
        visit(DenseTask<Real>{count, chosen, part.width, from, to, nullptr, false},
              part.offset + element * inputs * outputs * lanes_ * lanes_);
      }
    };
    if (elements_ == 1) return each_part(0, atoms, nullptr);
    // Atoms of one element share the reading of its matrices.
    for (uint64_t left = (uint64_t{1} << atoms) - 1; left;) {
      const int32_t element = elements[std::countr_zero(left)];
      int32_t chosen[kMostAtoms + 1];
      int count = 0;
      for (int atom = 0; atom < atoms; ++atom) {
        chosen[count] = atom;
        count += elements[atom] == element;
        left &= ~(uint64_t{elements[atom] == element} << atom);
      }
      each_part(element, count, chosen);
    }
  }

  int elements_, lanes_;
  int64_t input_components_, output_components_;
  std::vector<Part> parts_;
};

}  // namespace ictp
