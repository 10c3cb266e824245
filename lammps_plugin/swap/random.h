// Random numbers that all ranks draw alike.
#pragma once

#include <cstdint>

namespace ictp {

// SplitMix64 (Steele, Lea and Flood, 2014). Its state is one number, which a restart file can hold.
struct Random {
  uint64_t state;

  static uint64_t mix(uint64_t bits) {
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
    return bits ^ bits >> 31;
  }
  uint64_t next() { return mix(state += 0x9E3779B97F4A7C15); }
  double uniform() { return (next() >> 11) * 0x1p-53; }  // in [0, 1)
  int64_t below(int64_t count) { return static_cast<int64_t>(next() % count); }
};

}  // namespace ictp
