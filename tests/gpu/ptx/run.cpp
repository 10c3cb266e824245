// Running a kernel: one group after another, and in a group one warp at a time up to its barrier.
#include <climits>
#include <utility>

#include "kernel.h"

namespace ptx {
namespace {

// Lanes that have parted go on from the lowest address, which brings them together again.
class Warp {
 public:
  Warp(const Kernel& kernel, int first_thread, int threads, int groups)
      : kernel_(kernel),
        registers_(kernel.slots.size()),
        all_(~Lanes{0} >> std::max(first_thread + kLanes - threads, 0)) {
    for (const auto& [slot, value] : kernel.constants) registers_[slot].fill(value);
    for (int lane = 0; lane < kLanes; ++lane)
      registers_[Kernel::kThread][lane] = first_thread + lane;
    registers_[Kernel::kGroups].fill(groups);
  }

  void begin(int group) {
    registers_[Kernel::kGroup].fill(group);
    places_.fill(0), alive_ = all_;
  }

  // Up to the next barrier. False if the warp has ended instead.
  bool advance(Scope scope) {
    scope.registers = registers_.data();
    at_barrier_ = at_collective_ = 0;
    while (const Lanes ready = alive_ & ~at_barrier_ & ~at_collective_) {
      int place = INT_MAX, limit = INT_MAX;
      each_lane(ready, [&](int lane) { place = std::min(place, places_[lane]); });
      const Lanes lanes = lanes_at(place) & ready;
      each_lane(ready & ~lanes, [&](int lane) { limit = std::min(limit, places_[lane]); });
      run_together(scope, lanes, place, limit);
    }
    require(!at_collective_, "a part of a warp waits at a collective for ever");
    return alive_;
  }

 private:
  Lanes lanes_at(int place) const {
    Lanes found = 0;
    each_lane(alive_, [&](int lane) { found |= Lanes(places_[lane] == place) << lane; });
    return found;
  }

  void move(Lanes lanes, int place) {
    each_lane(lanes, [&](int lane) { places_[lane] = place; });
  }

  Lanes chosen(const Instruction& instruction, Lanes lanes) const {
    if (instruction.predicate < 0) return lanes;
    Lanes set = 0;
    const Register& predicate = registers_[instruction.predicate];
    for (int lane = 0; lane < kLanes; ++lane) set |= Lanes(predicate[lane] & 1) << lane;
    return lanes & (instruction.is_negated ? ~set : set);
  }

  // Until the lanes part, wait, end, or reach the others at `limit`.
  void run_together(const Scope& scope, Lanes lanes, int place, int limit) {
    while (place < limit) {
      const Instruction& instruction = kernel_.code[place];
      if (instruction.kind == Instruction::kCollective && lanes != alive_) {
        move(lanes, place), at_collective_ |= lanes;
        if (lanes_at(place) == alive_) at_collective_ = 0;
        return;
      }
      ++place;
      const Lanes active = chosen(instruction, lanes);
      if (!active) continue;
      if (instruction.operation) {
        instruction.operation(scope, active);
      } else if (instruction.kind == Instruction::kBranch && active == lanes) {
        place = instruction.target;
      } else {
        move(lanes, place);
        if (instruction.kind == Instruction::kBranch) move(active, instruction.target);
        if (instruction.kind == Instruction::kBarrier) at_barrier_ |= active;
        if (instruction.kind == Instruction::kReturn) alive_ &= ~active;
        return;
      }
    }
    move(lanes, place);
  }

  const Kernel& kernel_;
  std::vector<Register> registers_;
  std::array<int, kLanes> places_{};
  Lanes all_, alive_ = 0, at_barrier_ = 0, at_collective_ = 0;
};

}  // namespace

void run(const Kernel& kernel, int groups, int threads, const uint64_t* arguments, Memory& memory) {
  std::vector<Warp> warps;
  for (int first = 0; first < threads; first += kLanes)
    warps.emplace_back(kernel, first, threads, groups);
  std::vector<char> shared;
  memory.begin_launch();
  try {
    for (int group = groups - 1; group >= 0; --group) {  // no kernel may count on their order
      shared.assign(kernel.shared_bytes, -1);
      for (Warp& warp : warps) warp.begin(group);
      for (bool any_waits = true; std::exchange(any_waits, false);) {
        for (Warp& warp : warps) any_waits |= warp.advance({nullptr, arguments, shared, memory});
      }
    }
  } catch (const std::runtime_error& fault) {
    throw std::runtime_error(std::string(fault.what()) + " in " + kernel.name);
  }
}

}  // namespace ptx
