// A kernel of PTX, decoded so that it can run a warp at a time.
#pragma once

#include <array>
#include <cstring>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "memory.h"

namespace ptx {

constexpr int kLanes = 32;
using Lanes = uint32_t;  // a bit for each
using Register = std::array<uint64_t, kLanes>;

template <class Work>
void each_lane(Lanes lanes, Work work) {
  if (lanes == ~Lanes{0}) {
    for (int lane = 0; lane < kLanes; ++lane) work(lane);
  } else {
    for (; lanes; lanes &= lanes - 1) work(__builtin_ctz(lanes));
  }
}

// What the instructions of one warp can reach.
struct Scope {
  Register* registers;
  const uint64_t* arguments;
  std::vector<char>& shared;
  Memory& memory;
};

using Operation = std::function<void(const Scope&, Lanes)>;

struct Instruction {
  enum Kind { kPlain, kCollective, kBranch, kBarrier, kReturn };  // a collective needs a whole warp

  Kind kind = kPlain;
  Operation operation;
  int predicate = -1, target = 0;
  bool is_negated = false;
};

// One line, such as `ld.global.v2.f32 {%f1, %f2}, [%rd1+8];`.
struct Statement {
  std::vector<std::string> opcode;    // split at the dots
  std::vector<std::string> operands;  // with the braces of vectors dropped
  bool begins_with_vector = false;

  bool has(const char* word) const { return std::ranges::count(opcode, word) > 0; }
};

struct Kernel {
  enum { kThread, kGroup, kGroups };  // the first registers

  // The register of an operand. A constant gets one too.
  int slot(const std::string& operand);

  std::string name;
  std::vector<Instruction> code;
  std::map<std::string, int> slots{
      {"%tid.x", kThread}, {"%ctaid.x", kGroup}, {"%nctaid.x", kGroups}};
  std::map<int, uint64_t> constants;
  std::map<std::string, int> parameters, shared_offsets;
  std::vector<int> parameter_bytes;
  int shared_bytes = 0, most_threads = 1024;
};

using Module = std::map<std::string, Kernel>;

std::vector<std::string> split(const std::string& text, const char* separators);

// These throw at anything that they do not know, and name it.
Module parse(const char* text);
Operation decode_transfer(Kernel& kernel, const Statement& statement);    // empty if it is none
Operation decode_arithmetic(Kernel& kernel, const Statement& statement);  // the same

void run(const Kernel& kernel, int groups, int threads, const uint64_t* arguments, Memory& memory);

template <class T>
T from_bits(uint64_t bits) {
  T value;
  std::memcpy(&value, &bits, sizeof(T));
  return value;
}

// Integers are extended by their sign, as a load into a wider register does it.
template <class T>
uint64_t to_bits(T value) {
  if constexpr (std::is_integral_v<T>) return value;
  uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof(T));
  return bits;
}

// Returns what `make` gives for a value of the type that has this name.
template <class Make>
Operation with_type(const std::string& name, Make make) {
  if (name == "f32") return make(float{});
  if (name == "f64") return make(double{});
  if (name == "s32") return make(int32_t{});
  if (name == "s64") return make(int64_t{});
  if (name == "u32" || name == "b32" || name == "pred") return make(uint32_t{});
  if (name == "u64" || name == "b64") return make(uint64_t{});
  if (name == "s16") return make(int16_t{});
  if (name == "u16" || name == "b16") return make(uint16_t{});
  return {};
}

}  // namespace ptx
