// Stands before the real NVRTC, to which the library is linked for all other functions.
#include <dlfcn.h>
#include <nvrtc.h>

#include <cstdlib>
#include <string>

// It admits only to the A100's generation.
nvrtcResult nvrtcGetNumSupportedArchs(int* count) { return *count = 1, NVRTC_SUCCESS; }
nvrtcResult nvrtcGetSupportedArchs(int* known) { return *known = 80, NVRTC_SUCCESS; }

// PTX_EDIT=OLD=>NEW makes it a compiler that errs.
nvrtcResult nvrtcCreateProgram(nvrtcProgram* program, const char* text, const char* name, int count,
                               const char* const* headers, const char* const* header_names) {
  std::string source = text;
  if (const char* variable = std::getenv("PTX_EDIT")) {
    const std::string edit = variable, old = edit.substr(0, edit.find("=>"));
    const size_t place = source.find(old);
    if (place == source.npos) return NVRTC_ERROR_INVALID_INPUT;
    source.replace(place, old.size(), edit.substr(old.size() + 2));
  }
  const auto real =
      reinterpret_cast<decltype(&nvrtcCreateProgram)>(dlsym(RTLD_NEXT, "nvrtcCreateProgram"));
  return real(program, source.c_str(), name, count, headers, header_names);
}
