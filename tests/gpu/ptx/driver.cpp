// Takes the place of NVIDIA's driver, as its real header declares it, and interprets the PTX that
// the real NVRTC makes. README.md lists the variables that steer it.
#include <cuda.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cstdlib>
#include <fstream>
#include <list>

#include "kernel.h"
#include "stream.h"

namespace {

using namespace ptx;

long setting(const char* name, long usual) {
  const char* value = std::getenv(name);
  return value ? std::atol(value) : usual;
}

// It outlives the program's static objects, whose destructors may still call the driver.
struct State {
  Memory memory;
  std::map<const char*, size_t> pinned;
  std::list<Stream> streams;
  std::string fault;  // it spoils every later call, until its module is unloaded
  int64_t unfinished_launches = 0;
  bool has_started = false;
}& state = *new State;

thread_local int depth = 0;  // of the stack of contexts

Stream& stream_of(CUstream handle) {
  require(handle, "work for the default stream, which overlaps with nothing");
  return *reinterpret_cast<Stream*>(handle);
}

void log(const std::string& event, const std::map<std::string, int64_t>& figures) {
  const char* path = std::getenv("PTX_LOG");
  if (!path) return;
  std::ofstream file(path, std::ios::app);
  file << "{\"event\": \"" << event << '"';
  for (const auto& [name, value] : figures) file << ", \"" << name << "\": " << value;
  file << "}\n";
}

template <class Work>
CUresult in_context(Work work) {
  if (depth != 1) return CUDA_ERROR_INVALID_CONTEXT;
  try {
    if (state.fault.empty()) work();
  } catch (const std::exception& thrown) {
    state.fault = thrown.what();
  }
  return state.fault.empty() ? CUDA_SUCCESS : CUDA_ERROR_LAUNCH_FAILED;
}

bool is_pinned(const void* address, size_t bytes) {
  const char* begin = static_cast<const char*>(address);
  auto block = state.pinned.upper_bound(begin);
  return block != state.pinned.begin() && (--block, begin + bytes <= block->first + block->second);
}

// A copy of memory that is not pinned holds up the host, and all earlier work of the stream.
CUresult copy(const char* direction, const void* host, size_t bytes, CUstream stream,
              std::function<void()> work) {
  return in_context([&] {
    const bool pinned = is_pinned(host, bytes);
    log(direction, {{"bytes", bytes}, {"pinned", pinned}});
    stream_of(stream).add([=] {
      require(!pinned || is_pinned(host, bytes), "a copy of pinned memory that has been freed");
      work();
    });
    if (!pinned) stream_of(stream).finish();
  });
}

}  // namespace

#define GIVES(...) return (__VA_ARGS__), CUDA_SUCCESS

// Preloaded, the library also pretends that the driver's device file exists.
extern "C" int access(const char* path, int mode) noexcept {
  return std::strcmp(path, "/dev/nvidiactl") == 0 ? 0 : faccessat(AT_FDCWD, path, mode, 0);
}

CUresult cuInit(unsigned) {
  state.has_started = setting("PTX_GPUS", 1) > 0;
  return state.has_started ? CUDA_SUCCESS : CUDA_ERROR_NO_DEVICE;
}
CUresult cuGetExportTable(const void**, const CUuuid*) { return CUDA_ERROR_NOT_SUPPORTED; }
CUresult cuDriverGetVersion(int* version) { GIVES(*version = setting("PTX_DRIVER", 13000)); }
CUresult cuGetErrorString(CUresult, const char** text) {
  GIVES(*text = state.fault.empty() ? "the interpreter refuses" : state.fault.c_str());
}
CUresult cuDeviceGetCount(int* count) {
  if (!state.has_started) return CUDA_ERROR_NOT_INITIALIZED;
  GIVES(*count = setting("PTX_GPUS", 1));
}
CUresult cuDeviceGet(CUdevice* found, int ordinal) { GIVES(*found = ordinal); }
CUresult cuDeviceGetName(char* name, int size, CUdevice) {
  GIVES(std::strncpy(name, "PTX interpreter", size));
}
CUresult cuDeviceGetUuid_v2(CUuuid* uuid, CUdevice one) {
  GIVES(std::memset(uuid, one, sizeof(*uuid)));
}
// One generation after the only one that compiler.cpp admits to, so that it is given PTX.
CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute which, CUdevice) {
  if (which == CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_MULTIPROCESSOR) GIVES(*value = 164 << 10);
  if (which == CU_DEVICE_ATTRIBUTE_COMPUTE_MODE && std::getenv("PTX_EXCLUSIVE"))
    GIVES(*value = CU_COMPUTEMODE_EXCLUSIVE_PROCESS);
  GIVES(*value = which == CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR ? 9 : 0);
}
CUresult cuDeviceTotalMem(size_t* bytes, CUdevice) { GIVES(*bytes = size_t{40} << 30); }
CUresult cuDevicePrimaryCtxRetain(CUcontext* found, CUdevice) {
  const char* lock = std::getenv("PTX_EXCLUSIVE");  // which the process holds until it ends
  if (lock && flock(open(lock, O_RDWR | O_CREAT | O_CLOEXEC, 0600), LOCK_EX | LOCK_NB) != 0)
    return CUDA_ERROR_DEVICE_UNAVAILABLE;
  GIVES(*found = reinterpret_cast<CUcontext>(&state));
}
CUresult cuCtxPushCurrent(CUcontext) { GIVES(++depth); }
CUresult cuCtxPopCurrent(CUcontext*) { GIVES(--depth); }

CUresult cuMemAlloc(CUdeviceptr* pointer, size_t bytes) {
  if (bytes == 0) return CUDA_ERROR_INVALID_VALUE;
  if (state.memory.used + long(bytes) > setting("PTX_BYTES", 40l << 30)) {
    return CUDA_ERROR_OUT_OF_MEMORY;
  }
  return in_context([&] { *pointer = state.memory.allocate(bytes); });
}
CUresult cuMemFree(CUdeviceptr pointer) {
  return in_context([&] { state.memory.release(pointer); });
}
CUresult cuMemAllocHost(void** pointer, size_t bytes) {
  if (bytes == 0) return CUDA_ERROR_INVALID_VALUE;
  if (long(bytes) > setting("PTX_PINNED_BYTES", 40l << 30)) return CUDA_ERROR_OUT_OF_MEMORY;
  return in_context([&] {
    *pointer = std::memset(std::malloc(bytes), -1, bytes);
    state.pinned[static_cast<char*>(*pointer)] = bytes;
  });
}
CUresult cuMemFreeHost(void* pointer) {
  return in_context([&] {
    require(state.pinned.erase(static_cast<char*>(pointer)), "freed memory that is not pinned");
    std::free(pointer);
  });
}

CUresult cuMemcpyHtoDAsync(CUdeviceptr to, const void* from, size_t bytes, CUstream stream) {
  return copy("upload", from, bytes, stream,
              [=] { std::memcpy(state.memory.range(to, bytes), from, bytes); });
}
CUresult cuMemcpyDtoHAsync(void* to, CUdeviceptr from, size_t bytes, CUstream stream) {
  return copy("download", to, bytes, stream,
              [=] { std::memcpy(to, state.memory.range(from, bytes), bytes); });
}

CUresult cuStreamCreate(CUstream* stream, unsigned) {
  return in_context([&] { *stream = reinterpret_cast<CUstream>(&state.streams.emplace_back()); });
}
CUresult cuStreamDestroy(CUstream stream) {
  GIVES(state.streams.remove_if([&](Stream& one) { return &one == &stream_of(stream); }));
}
CUresult cuStreamSynchronize(CUstream stream) {
  return in_context([&] {
    stream_of(stream).finish();
    log("wait", {{"unfinished_launches", state.unfinished_launches}});
  });
}
CUresult cuEventCreate(CUevent* event, unsigned) {
  return in_context([&] { *event = reinterpret_cast<CUevent>(new Stream::Mark); });
}
CUresult cuEventDestroy(CUevent event) { GIVES(delete reinterpret_cast<Stream::Mark*>(event)); }
CUresult cuEventRecord(CUevent event, CUstream stream) {
  return in_context([&] { *reinterpret_cast<Stream::Mark*>(event) = stream_of(stream).mark(); });
}
CUresult cuStreamWaitEvent(CUstream stream, CUevent event, unsigned) {
  const Stream::Mark mark = *reinterpret_cast<Stream::Mark*>(event);
  return in_context([&] { stream_of(stream).add([mark] { mark.reach(); }); });
}

CUresult cuModuleLoadData(CUmodule* module, const void* image) {
  return in_context([&] {
    *module = reinterpret_cast<CUmodule>(new Module(parse(static_cast<const char*>(image))));
  });
}
CUresult cuModuleUnload(CUmodule module) {
  GIVES(delete reinterpret_cast<Module*>(module), state.fault.clear());
}
CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
  Module& kernels = *reinterpret_cast<Module*>(module);
  if (!kernels.contains(name)) return CUDA_ERROR_NOT_FOUND;
  return in_context([&] { *function = reinterpret_cast<CUfunction>(&kernels[name]); });
}
CUresult cuOccupancyMaxActiveBlocksPerMultiprocessor(int* groups, CUfunction, int, size_t) {
  GIVES(*groups = 8);
}
CUresult cuFuncGetAttribute(int* value, CUfunction_attribute, CUfunction function) {
  GIVES(*value = reinterpret_cast<Kernel*>(function)->shared_bytes);
}
CUresult cuFuncSetAttribute(CUfunction, CUfunction_attribute, int percent) {
  return in_context([&] { require(0 <= percent && percent <= 100, "a carve-out out of range"); });
}
CUresult cuLaunchKernel(CUfunction function, unsigned groups, unsigned groups_y, unsigned groups_z,
                        unsigned threads, unsigned threads_y, unsigned threads_z, unsigned,
                        CUstream stream, void** values, void**) {
  const Kernel& kernel = *reinterpret_cast<Kernel*>(function);
  if (groups == 0 || int(threads) > kernel.most_threads || kernel.shared_bytes > 48 << 10 ||
      groups_y * groups_z * threads_y * threads_z != 1) {
    return CUDA_ERROR_INVALID_VALUE;
  }
  return in_context([&] {
    std::vector<uint64_t> arguments;
    for (const int bytes : kernel.parameter_bytes)
      std::memcpy(&arguments.emplace_back(), *values++, bytes);
    ++state.unfinished_launches;
    stream_of(stream).add([=, &kernel] {
      run(kernel, groups, threads, arguments.data(), state.memory);
      --state.unfinished_launches;
      log(kernel.name, {});
    });
  });
}
