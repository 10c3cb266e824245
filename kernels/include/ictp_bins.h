// Atoms sorted into bins, for a neighbour list among a rank's atoms and ghosts.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <vector>

namespace ictp {

// The bins are cubes of one reach. Their grid wraps around, so a far atom or a wide gap costs no
// memory, and a bin may hold distant atoms too. The 27 bins around an atom's own are all different.
struct Bins {
  // `positions` is [count][3].
  Bins(const double* positions, int64_t count, double reach) : bin_of_atom(count), atoms(count) {
    const auto cube_of = [rate = 0.9999 / reach](double coordinate) -> int64_t {
      const double place = coordinate * rate;
      return std::abs(place) < 1e18 ? int64_t(place) - (place < 0) : 0;  // NaN too
    };
    for (int axis = 0; axis < 3; ++axis) {
      int64_t low = count ? cube_of(positions[axis]) : 0, high = low;
      for (int64_t atom = 0; atom < count; ++atom) {
        const int64_t cube = cube_of(positions[3 * atom + axis]);
        low = std::min(low, cube), high = std::max(high, cube);
      }
      size[axis] = int(std::clamp<int64_t>(high - low + 1, 3, 1 << 20));
    }
    while (int64_t{size[0]} * size[1] * size[2] > std::max<int64_t>(2 * count, 125)) {
      int& longest = *std::max_element(size.begin(), size.end());
      longest = (longest + 1) / 2;
    }

    starts.resize(size[0] * size[1] * size[2] + 2);
    for (int64_t atom = 0; atom < count; ++atom) {
      int bin = 0;
      for (int axis = 2; axis >= 0; --axis) {
        const int place = int(cube_of(positions[3 * atom + axis]) % size[axis]);
        bin = bin * size[axis] + place + (place < 0) * size[axis];
      }
      bin_of_atom[atom] = bin, ++starts[bin + 2];
    }
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    for (int32_t atom = 0; atom < count; ++atom) atoms[starts[bin_of_atom[atom] + 1]++] = atom;
    starts.pop_back();
  }

  // Calls visit(other) for all atoms that may lie within reach of this one, and for itself.
  template <class Visit>
  void each_near(int64_t atom, Visit visit) const {
    const int home = bin_of_atom[atom];
    const int place[3] = {home % size[0], home / size[0] % size[1], home / size[0] / size[1]};
    for (int near = 0; near < 27; ++near) {
      const int step[3] = {near % 3 - 1, near / 3 % 3 - 1, near / 9 - 1};
      int bin = 0;
      for (int axis = 2; axis >= 0; --axis)
        bin = bin * size[axis] + (place[axis] + step[axis] + size[axis]) % size[axis];
      std::for_each(atoms.begin() + starts[bin], atoms.begin() + starts[bin + 1], visit);
    }
  }

  std::array<int, 3> size;           // x changes fastest in a bin's number
  std::vector<int32_t> bin_of_atom;  // [count]
  std::vector<int32_t> starts;       // [bins + 1] in `atoms`
  std::vector<int32_t> atoms;        // [count] bin by bin, and ascending in each
};

}  // namespace ictp
