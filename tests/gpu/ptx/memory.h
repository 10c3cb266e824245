// The device's memory. It checks every access.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

namespace ptx {

inline void require(bool condition, const char* fault) {
  if (!condition) throw std::runtime_error(fault);
}

enum class Access { kLoad, kReadOnlyLoad, kStore };

class Memory {
 public:
  static constexpr int kSector = 32;  // bytes that a GPU moves at a time

  int64_t used = 0;

  // New memory is all ones, which is NaN, or -1.
  uint64_t allocate(size_t bytes) {
    blocks_.push_back(std::make_unique<Block>(bytes));
    used += bytes;
    return uint64_t(blocks_.size() - 1) << kOffsetBits;
  }

  void release(uint64_t address) {
    require(offset_of(address) == 0, "freed from the middle of a block");
    used -= block_of(address, 0).bytes.size();
    blocks_[address >> kOffsetBits].reset();
  }

  void begin_launch() { ++launch_; }

  char* range(uint64_t address, size_t bytes) {
    return block_of(address, bytes).bytes.data() + offset_of(address);
  }

  // For a thread of a kernel.
  char* access(uint64_t address, size_t bytes, Access kind) {
    Block& block = block_of(address, bytes);
    const uint64_t offset = offset_of(address);
    require(offset % bytes == 0, "a misaligned access");
    Sector& sector = block.sectors[offset / kSector];
    if (sector.launch != launch_) sector = {launch_};
    const uint8_t words = ((1 << (bytes + 3) / 4) - 1) << offset % kSector / 4;
    if (kind == Access::kStore) sector.stored |= words;
    if (kind == Access::kReadOnlyLoad) sector.cached |= words;
    require(!(sector.cached & sector.stored), "a read-only load of what the launch stores");
    return block.bytes.data() + offset;
  }

 private:
  static constexpr int kOffsetBits = 40;

  struct Sector {
    uint32_t launch = 0;
    uint8_t stored = 0, cached = 0;  // a bit for each word
  };
  struct Block {
    explicit Block(size_t size) : bytes(size, -1), sectors(size / kSector + 1) {}
    std::vector<char> bytes;
    std::vector<Sector> sectors;
  };

  static uint64_t offset_of(uint64_t address) { return address % (uint64_t{1} << kOffsetBits); }

  Block& block_of(uint64_t address, size_t bytes) {
    const uint64_t number = address >> kOffsetBits;
    require(number < blocks_.size() && blocks_[number] &&
                offset_of(address) + bytes <= blocks_[number]->bytes.size(),
            "an access out of bounds");
    return *blocks_[number];
  }

  std::vector<std::unique_ptr<Block>> blocks_{1};  // the first is the null pointer's
  uint32_t launch_ = 0;
};

}  // namespace ptx
