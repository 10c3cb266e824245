// The atoms that a thread adds to but does not own, for the kernels and for the plugin.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

namespace ictp {

// Numbers such atoms in the order in which they are met. It is a hash table, so that a thread's
// memory follows the surface of its share, and not the number of all atoms.
class ForeignAtoms {
 public:
  int64_t size() const { return atoms_.size(); }
  int32_t atom(int64_t place) const { return atoms_[place]; }
  int64_t bytes() const { return 4 * atoms_.capacity() + sizeof(Slot) * slots_.capacity(); }

  void clear() {
    atoms_.clear();
    std::fill(slots_.begin(), slots_.end(), Slot{});
  }

  // The place of an atom that has one.
  int64_t find(int32_t atom) const { return slots_[slot_of(atom)].place; }

  // The place of any atom. A new one takes the next.
  int64_t place(int32_t atom) {
    Slot& slot = slots_[slot_of(atom)];
    if (slot.atom == atom) return slot.place;
    slot = {atom, static_cast<int32_t>(size())};
    atoms_.push_back(atom);
    if (2 * atoms_.size() > slots_.size()) grow();
    return size() - 1;
  }

 private:
  struct Slot {
    int32_t atom = -1, place = 0;
  };

  // The atom's slot, or the free one that it would take.
  size_t slot_of(int32_t atom) const {
    size_t slot = static_cast<uint64_t>(atom) * 0x9E3779B97F4A7C15 >> (64 - bits_);
    while (slots_[slot].atom != atom && slots_[slot].atom >= 0) {
      slot = (slot + 1) & (slots_.size() - 1);
    }
    return slot;
  }

  void grow() {
    slots_.assign(size_t{1} << ++bits_, Slot{});
    for (int32_t place = 0; place < size(); ++place) {
      slots_[slot_of(atoms_[place])] = {atoms_[place], place};
    }
  }

  int bits_ = 4;
  std::vector<Slot> slots_ = std::vector<Slot>(size_t{1} << bits_);
  std::vector<int32_t> atoms_;
};

}  // namespace ictp
