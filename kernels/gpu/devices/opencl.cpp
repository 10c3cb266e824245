// The device layer for OpenCL 1.2.
#include <algorithm>
#include <array>
#include <cstdlib>
#include <map>
#include <mutex>

#include "device.h"
#include "opencl_api.h"

namespace ictp::gpu {
namespace {

const OpenClApi& api() {
  // A tool such as Oclgrind preloads its own functions in place of the library's.
  static const OpenClApi functions(dlsym(RTLD_DEFAULT, "clGetPlatformIDs")
                                       ? RTLD_DEFAULT
                                       : open_library("libOpenCL.so.1", "OpenCL is not installed"));
  return functions;
}

void check(cl_int status, const std::string& action) {
  if (status == 0) return;
  std::string message = "OpenCL could not " + action + ": error " + std::to_string(status);
  if (status == kClMemoryFailure || status == kClOutOfHostMemory ||
      status == kClInvalidBufferSize) {
    throw OutOfMemory(message);
  }
  throw std::runtime_error(message + (status == kClOutOfResources ? ", out of resources" : ""));
}

// `get` is a clGet...Info, and `keys` are its first arguments.
template <class Get, class... Keys>
std::string text_of(Get get, Keys... keys) {
  size_t size = 0;
  check(get(keys..., 0, nullptr, &size), "answer a query");
  std::string text(size + 1, '\0');
  check(get(keys..., size, text.data(), nullptr), "answer a query");
  return text.c_str();
}

template <class Value>
Value property(cl_device_id device, cl_uint key) {
  Value value{};
  check(api().clGetDeviceInfo(device, key, sizeof(value), &value, nullptr), "describe a device");
  return value;
}

struct Found {
  cl_device_id device;
  DeviceInfo info;
  cl_context context = nullptr;  // made at the first use, and kept
};

// Under a scheduler's control groups, every rank's GPU is number 0. So the hardware must name it.
std::string identity_of(cl_device_id device, cl_uint index, const std::string& extensions) {
  const auto bytes_of = [&](const char* extension, cl_uint key, size_t begin, size_t end) {
    std::array<unsigned char, 24> bytes{};
    std::string text;
    if (extensions.find(extension) == std::string::npos ||
        api().clGetDeviceInfo(device, key, end, bytes.data(), nullptr) != 0)
      return text;
    for (size_t i = begin; i < end; ++i) text += std::to_string(bytes[i]) + ".";
    return text;
  };
  std::string identity = bytes_of("cl_khr_device_uuid", kClUuid, 0, 16);
  if (identity.empty()) identity = bytes_of("cl_khr_pci_bus_info", kClPciAddress, 0, 16);
  if (!identity.empty()) return identity;
  // AMD's address lacks the PCI domain, so the number and what hides devices must help.
  identity =
      bytes_of("cl_amd_device_attribute_query", kClAmdTopology, 21, 24) + std::to_string(index);
  for (const char* name :
       {"CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL", "ZE_AFFINITY_MASK"}) {
    if (const char* visible = std::getenv(name)) identity += std::string("/") + visible;
  }
  return identity;
}

DeviceInfo describe(cl_platform_id platform, cl_device_id device, cl_uint index) {
  const auto text = [&](cl_uint key) { return text_of(api().clGetDeviceInfo, device, key); };
  DeviceInfo info;
  info.name = text(kClName);
  info.driver =
      text_of(api().clGetPlatformInfo, platform, kClPlatformName) + " " + text(kClDriverVersion);
  info.identity = identity_of(device, index, text(kClExtensions));
  info.compute_units = property<cl_uint>(device, kClComputeUnits);
  info.memory = property<cl_ulong>(device, kClMemorySize);
  info.is_gpu = (property<cl_ulong>(device, kClType) & (kClGpu | kClCpu)) == kClGpu;
  info.shares_host_memory = property<cl_uint>(device, kClUnifiedMemory);
  info.has_float64 = text(kClExtensions).find("cl_khr_fp64") != std::string::npos;
  return info;
}

// The devices of the best kind on the first platform that has such, since two platforms may offer
// the same GPU.
std::vector<Found> find_devices() {
  constexpr cl_uint kMost = 64;
  cl_platform_id platforms[kMost];
  cl_uint platform_count = 0;
  if (api().clGetPlatformIDs(kMost, platforms, &platform_count) != 0) platform_count = 0;
  std::vector<Found> best;
  const auto merit = [](const Found& one) {
    return one.info.is_gpu * (2 - one.info.is_integrated());
  };
  for (cl_platform_id platform : std::span(platforms, std::min(platform_count, kMost))) {
    cl_device_id devices[kMost];
    cl_uint count = 0;
    if (api().clGetDeviceIDs(platform, kClAllTypes, kMost, devices, &count) != 0) continue;
    bool leads = false;
    for (cl_uint index = 0; index < std::min(count, kMost); ++index) {
      const Found one{devices[index], describe(platform, devices[index], index)};
      if (best.empty() || merit(one) > merit(best[0])) best.clear(), leads = true;
      if (leads && (best.empty() || merit(one) == merit(best[0]))) best.push_back(one);
    }
  }
  if (best.empty()) throw std::runtime_error("no OpenCL driver offers a device");
  return best;
}

std::vector<Found>& all_devices() {
  static std::vector<Found> devices = find_devices();
  return devices;
}

class OpenClDevice final : public Device {
 public:
  explicit OpenClDevice(Found& found) : device_(found.device), info_(found.info) {
    static std::mutex mutex;
    const std::lock_guard lock(mutex);
    cl_int status = 0;
    if (!found.context)
      found.context = api().clCreateContext(nullptr, 1, &device_, nullptr, nullptr, &status);
    check(status, "open the device");
    context_ = found.context;
    for (cl_command_queue& queue : queues_) {
      queue = api().clCreateCommandQueue(context_, device_, 0, &status);
      check(status, "make a queue");
    }
  }

  ~OpenClDevice() override {
    settle();
    for (const auto& [name, kernel] : kernels_) api().clReleaseKernel(kernel);
    program_.reset();
    for (cl_command_queue queue : queues_) api().clReleaseCommandQueue(queue);
  }

  Address allocate(int64_t bytes) override {
    if (const int64_t most = property<cl_ulong>(device_, kClLargestBuffer); bytes > most) {
      throw std::runtime_error(info_.name + " allows " + std::to_string(most >> 20) +
                               " MB of memory in one array, and this rank needs " +
                               std::to_string(bytes >> 20) + ". Use more ranks");
    }
    cl_int status = 0;
    const cl_mem buffer = api().clCreateBuffer(context_, kClReadWrite, bytes, nullptr, &status);
    check(status, "allocate memory");
    return Address{reinterpret_cast<uintptr_t>(buffer)};
  }

  void release(Address buffer) noexcept override { api().clReleaseMemObject(memory(buffer)); }

  // Drivers pin a buffer that they allocate on the host. It stays mapped, and only copies use it.
  void* pin(int64_t bytes) override {
    cl_int status = 0;
    const cl_mem buffer =
        api().clCreateBuffer(context_, kClReadWrite | kClOnHost, bytes, nullptr, &status);
    if (status != 0) return nullptr;
    void* mapped =
        api().clEnqueueMapBuffer(queue(Stream::kWork), buffer, true, kClMapRead | kClMapWrite, 0,
                                 bytes, 0, nullptr, nullptr, &status);
    if (status != 0) return api().clReleaseMemObject(buffer), nullptr;
    pinned_[mapped] = buffer;
    return mapped;
  }

  void unpin(void* mapped) noexcept override {
    const cl_mem buffer = pinned_.extract(mapped).mapped();
    api().clEnqueueUnmapMemObject(queue(Stream::kWork), buffer, mapped, 0, nullptr, nullptr);
    api().clFinish(queue(Stream::kWork));
    api().clReleaseMemObject(buffer);
  }

  void upload(Stream stream, Address buffer, int64_t offset, const void* from,
              int64_t bytes) override {
    check(api().clEnqueueWriteBuffer(queue(stream), memory(buffer), false, offset, bytes, from, 0,
                                     nullptr, nullptr),
          "copy to the device");
  }

  void download(Stream stream, Address buffer, void* to, int64_t bytes) override {
    check(api().clEnqueueReadBuffer(queue(stream), memory(buffer), false, 0, bytes, to, 0, nullptr,
                                    nullptr),
          "copy from the device");
    check(api().clFlush(queue(stream)), "copy from the device");
  }

  // Another queue may wait for an event only once its own has been flushed.
  void order(Stream first, Stream then) override {
    cl_event event = nullptr;
    check(api().clEnqueueMarkerWithWaitList(queue(first), 0, nullptr, &event), "mark a queue");
    cl_int status = api().clFlush(queue(first));
    if (status == 0) status = api().clEnqueueBarrierWithWaitList(queue(then), 1, &event, nullptr);
    api().clReleaseEvent(event);
    check(status, "order its queues");
  }

  void wait(Stream stream) override {
    check(finish(queue(stream)), "finish the kernels and copies");
  }

  void settle() noexcept override {
    for (cl_command_queue queue : queues_) finish(queue);
  }

  std::string compiler() override {
    cl_platform_id platform = property<cl_platform_id>(device_, kClPlatform);
    return info_.driver + ", " + text_of(api().clGetPlatformInfo, platform, kClPlatformVersion);
  }

  std::string compile(const std::string& source) override {
    if (keeps_binaries()) return source;
    const Program program = from_source(source);
    size_t size = 0;
    check(api().clGetProgramInfo(program.get(), kClBinarySizes, sizeof(size), &size, nullptr),
          "give the binary");
    std::string binary(size, '\0');
    char* start = binary.data();
    check(api().clGetProgramInfo(program.get(), kClBinaries, sizeof(start), &start, nullptr),
          "give the binary");
    return binary;
  }

  void load(const std::string& binary) override {
    if (keeps_binaries()) return void(program_ = from_source(binary));
    const size_t size = binary.size();
    const auto* bytes = reinterpret_cast<const unsigned char*>(binary.data());
    cl_int status = 0;
    program_.reset(
        api().clCreateProgramWithBinary(context_, 1, &device_, &size, &bytes, nullptr, &status));
    build(program_, status);
  }

  void launch(const std::string& name, int groups, std::span<const Argument> arguments) override {
    if (!kernels_.contains(name)) {
      cl_int status = 0;
      const cl_kernel found = api().clCreateKernel(program_.get(), name.c_str(), &status);
      check(status, "find " + name);
      kernels_[name] = found;
    }
    const cl_kernel kernel = kernels_[name];
    cl_uint index = 0;
    for (const Argument& argument : arguments) {
      const cl_mem buffer = memory(argument.address);
      check(argument.is_buffer
                ? api().clSetKernelArg(kernel, index++, sizeof(buffer), &buffer)
                : api().clSetKernelArg(kernel, index++, sizeof(int32_t), &argument.number),
            "set an argument of " + name);
    }
    const size_t local = kThreads, global = local * groups;
    check(api().clEnqueueNDRangeKernel(queue(Stream::kWork), kernel, 1, nullptr, &global, &local, 0,
                                       nullptr, nullptr),
          "launch " + name);
    check(api().clFlush(queue(Stream::kWork)),
          "launch " + name);  // so that it runs while the host communicates
  }

 private:
  struct Release {
    void operator()(cl_program program) const { api().clReleaseProgram(program); }
  };
  using Program = std::unique_ptr<_cl_program, Release>;

  cl_command_queue queue(Stream stream) const { return queues_[static_cast<int>(stream)]; }
  // Mesa 22 waits only for commands that have not been flushed, so the queue is given one.
  static cl_int finish(cl_command_queue queue) {
    const cl_int status = api().clEnqueueMarkerWithWaitList(queue, 0, nullptr, nullptr);
    return status ? status : api().clFinish(queue);
  }
  static cl_mem memory(Address buffer) { return reinterpret_cast<cl_mem>(buffer); }

  // PoCL has a cache of its own, and asking it for a binary trebles the time to compile.
  bool keeps_binaries() const { return info_.driver.starts_with("Portable Computing Language"); }

  Program from_source(const std::string& source) const {
    const char* text = source.c_str();
    cl_int status = 0;
    Program program(api().clCreateProgramWithSource(context_, 1, &text, nullptr, &status));
    build(program, status);
    return program;
  }

  void build(const Program& program, cl_int status) const {
    check(status, "take the kernels");
    const auto builds_with = [&](const char* options) {
      return api().clBuildProgram(program.get(), 1, &device_, options, nullptr, nullptr) == 0;
    };
    // Intel's Max can double the registers of a kernel that would spill. Not all drivers know that.
    const bool is_intels = info_.is_gpu && info_.driver.starts_with("Intel");
    if (is_intels && builds_with("-w -cl-intel-enable-auto-large-GRF-mode")) return;
    if (builds_with("-w")) return;
    throw std::runtime_error(
        "OpenCL could not compile the kernels: " +
        first_words(text_of(api().clGetProgramBuildInfo, program.get(), device_, kClBuildLog)));
  }

  cl_device_id device_;
  DeviceInfo info_;
  cl_context context_ = nullptr;
  cl_command_queue queues_[2] = {};
  std::map<void*, cl_mem> pinned_;
  Program program_;
  std::map<std::string, cl_kernel> kernels_;
};

}  // namespace

std::vector<DeviceInfo> opencl_devices() {
  std::vector<DeviceInfo> devices;
  for (const Found& found : all_devices()) devices.push_back(found.info);
  return devices;
}

std::unique_ptr<Device> open_opencl(int index) {
  return std::make_unique<OpenClDevice>(all_devices().at(index));
}

}  // namespace ictp::gpu
