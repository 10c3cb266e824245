#include "engines/torch_loader.h"

#include <dlfcn.h>

#include <filesystem>

#include "common/own_library.h"
#include "common/text.h"
#include "engines/gpu_engine.h"

namespace ictp {
namespace {

// Both are empty in a build without torch.
constexpr char kTorchVersion[] = ICTP_TORCH_VERSION;
constexpr char kTorchLibrary[] = ICTP_TORCH_LIBRARY;

std::filesystem::path beside_torch(const char* file) {
  return std::filesystem::path(kTorchLibrary).replace_filename(file);
}

bool is_present(const std::filesystem::path& path) {
  std::error_code ignored;
  return std::filesystem::exists(path, ignored);
}

// A LAMMPS that links a BLAS would answer the calls that torch means for its own. That is slower at
// best, and OpenBLAS's cblas_sgemm_batch crashes. RTLD_DEEPBIND keeps those calls inside torch, but
// it would also bypass a replaced malloc, so it is not used beside one.
bool needs_deep_binding() {
  void* libc = dlopen("libc.so.6", RTLD_LAZY | RTLD_NOLOAD);
  const bool plain_malloc = libc && dlsym(libc, "malloc") == dlsym(RTLD_DEFAULT, "malloc");
  return plain_malloc && (dlsym(RTLD_DEFAULT, "dgemm_") || dlsym(RTLD_DEFAULT, "cblas_dgemm"));
}

// A process holds one libtorch only, and a Python that drives LAMMPS may have loaded its own.
void* open_torch() {
  if (void* loaded = dlopen("libtorch_cpu.so", RTLD_LAZY | RTLD_NOLOAD)) return loaded;
  int flags = RTLD_LAZY | RTLD_LOCAL;
  if (needs_deep_binding()) {
    // libc10 prints torch's warnings, so it must share the executable's std::cerr.
    dlopen(beside_torch("libc10.so").c_str(), flags);
    flags |= RTLD_DEEPBIND;
  }
  void* library = dlopen(kTorchLibrary, flags);
  if (!library) {
    fail("The ictp plugin cannot load the torch that it was built for: ", dlerror(), ". ",
         kBuildAgain);
  }
  return library;
}

std::string version_of(void* torch) {
  void* function = dlsym(torch, "aoti_torch_abi_version");
  if (!function) return "of an unknown version";
  const uint64_t version = reinterpret_cast<uint64_t (*)()>(function)();
  return text(version >> 56, ".", version >> 48 & 255, ".", version >> 40 & 255);
}

}  // namespace

bool is_built_with_torch() { return *kTorchLibrary; }

// A build for ROCm answers to the name cuda too.
bool torch_has_cuda() {
  return is_built_with_torch() && (is_present(beside_torch("libtorch_cuda.so")) ||
                                   is_present(beside_torch("libtorch_hip.so")));
}

bool torch_may_have_gpu() {
  return torch_has_cuda() && (may_have_gpu(Backend::kCuda) || is_present("/dev/kfd"));
}

const TorchLibrary& open_torch_library() {
  if (!is_built_with_torch()) fail("The ictp plugin was built without libtorch");
  const std::string version = version_of(open_torch());
  if (version != kTorchVersion) {
    fail("The ictp plugin was built for torch ", kTorchVersion, ", but found torch ", version, ". ",
         kBuildAgain);
  }
  return *own_function<const TorchLibrary*()>("libictp_torch.so", "ictp_torch_library")();
}

}  // namespace ictp
