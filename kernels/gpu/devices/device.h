// All that the engine needs of a GPU: allocate, copy, compile, launch, wait.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

namespace ictp::gpu {

constexpr int kThreads = 64;  // of a work-group: a wavefront of AMD's, or two warps
constexpr int kSquad = 8;     // threads that share the edges of a row

struct DeviceInfo {
  std::string name, driver, identity;
  int64_t memory = 0;
  bool is_gpu = true, shares_host_memory = false, has_float64 = true;
  bool is_exclusive = false, has_mps = false;
  int compute_units = 0;

  // The graphics of a processor have up to 128 units, and an MI300A has 228.
  bool is_integrated() const { return shares_host_memory && compute_units < 192; }
};

struct OutOfMemory : std::runtime_error {
  using runtime_error::runtime_error;
};

// A block of device memory. Null is valid wherever a kernel does not use it.
enum class Address : uint64_t { kNull = 0 };

struct Argument {
  Argument(Address buffer) : address(buffer), is_buffer(true) {}
  Argument(int32_t value) : number(value) {}

  Address address = Address::kNull;
  int32_t number = 0;
  bool is_buffer = false;
};

enum class Stream { kWork, kHalo };  // kernels run on the first

// A stream works in the order of the calls. Launches and copies return at once, and the host's
// memory belongs to a copy until a wait for its stream. Failures throw, except where noted.
class Device {
 public:
  virtual ~Device() = default;
  virtual Address allocate(int64_t bytes) = 0;
  virtual void release(Address buffer) noexcept = 0;
  virtual void* pin(int64_t bytes) = 0;  // new host memory that copies need not stage, or null
  virtual void unpin(void* memory) noexcept = 0;

  virtual void upload(Stream stream, Address buffer, int64_t offset, const void* from,
                      int64_t bytes) = 0;
  virtual void download(Stream stream, Address buffer, void* to, int64_t bytes) = 0;
  // What `then` is given from now on waits for all that `first` has been given so far.
  virtual void order(Stream first, Stream then) = 0;
  virtual void wait(Stream stream) = 0;
  virtual void settle() noexcept = 0;  // waits for both, and drops errors

  virtual std::string compiler() = 0;  // all but the source on which a binary depends
  virtual std::string compile(const std::string& source) = 0;
  virtual void load(const std::string& binary) = 0;
  virtual void launch(const std::string& kernel, int groups,
                      std::span<const Argument> arguments) = 0;
};

// These throw, with the reason, where there is no device.
std::vector<DeviceInfo> cuda_devices();
std::vector<DeviceInfo> opencl_devices();

std::unique_ptr<Device> open_cuda(int index, const std::string& packages);
std::unique_ptr<Device> open_opencl(int index);

}  // namespace ictp::gpu
