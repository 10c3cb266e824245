// The extrapolation grade: the length of an atom's descriptor, centred and whitened by its element.
#pragma once

#include <cmath>

#include "linear_map.h"

namespace ictp {

template <class Real>
class Grade {
 public:
  Grade(const TableSet& tables, int elements, int width, int lanes)
      : layout_(Layout::up_to(0, width, lanes)),
        map_("grade.map", {elements, width, width}, elements, 1, layout_, layout_),
        centre_(tables.get<Real>("grade.centre", {elements, width}).copy()) {
    map_.weights.load(tables);
  }

  // Grades the centres [begin, end).
  void apply(const Kernels<Real>& kernels, const int32_t* elements, const Real* descriptors,
             int64_t begin, int64_t end, double* grades) const {
    const int width = layout_.channels;
    AlignedBuffer<Real> scratch;
    Real *centred = scratch.zeros(2 * layout_.width()), *whitened = centred + layout_.width();
    for (int64_t atom = begin; atom < end; ++atom) {
      const Real* centre = centre_.data() + int64_t(elements[atom]) * width;
      for (int k = 0; k < width; ++k) centred[k] = descriptors[atom * width + k] - centre[k];
      map_.apply(kernels, 1, elements + atom, centred, whitened);
      double square = 0;
      for (int k = 0; k < width; ++k) square += double(whitened[k]) * whitened[k];
      grades[atom] = std::sqrt(square);
    }
  }

 private:
  Layout layout_;
  LinearMap<Real> map_;
  std::vector<Real> centre_;
};

}  // namespace ictp
