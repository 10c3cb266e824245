// ictpplugin.so: registers the styles, and checks that the rest was built for this LAMMPS.
//
// Of a plugin that fails to load, LAMMPS says only "Unrecognized pair style". So this library uses
// nothing but LAMMPS's C interface, which is the same in every version and with every MPI.
#include <cstdio>
#include <string>

#include "common/own_library.h"
#include "common/text.h"
#include "entry/lammps_identity.h"
#include "exceptions.h"

// LAMMPS has had this since 2022.
extern "C" __attribute__((weak)) void lammps_error(void* lammps, int kind, const char* message);

namespace {

// The record that LAMMPS takes from a plugin. Its header is not among those that LAMMPS installs.
struct PluginRecord {
  const char* lammps_version;
  const char* style;
  const char* name;
  const char* description;
  const char* author;
  union {
    void* (*pair)(void* lammps);
    void* (*fix)(void* lammps, int count, char** words);
  } create;
  void* library;
};

[[noreturn]] void stop(void* lammps, const std::string& message) {
  constexpr int kOnAllRanks = 2;
  if (lammps_error) {
    lammps_error(lammps, kOnAllRanks, message.c_str());  // logs the error, and returns
  } else if (lammps_extract_setting(lammps, "world_rank") == 0) {
    std::fprintf(stderr, "ERROR: %s\n", message.c_str());
  }
  throw LAMMPS_NS::LAMMPSException("ERROR: " + message);
}

template <typename Function>
Function* creator(void* lammps, const char* name) {
  try {
    const ictp::LammpsIdentity expected = ictp::expected_lammps();
    if (const ictp::LammpsIdentity found = ictp::running_lammps(lammps); !expected.matches(found)) {
      ictp::fail("The ictp plugin was built for ", expected.describe(), ", but this is ",
                 found.describe(),
                 ". Build it for this one with `ictp build-plugin --lmp PROGRAM`.");
    }
    return ictp::own_function<Function>("libictp_pair.so", name);
  } catch (const std::exception& error) {
    stop(lammps, error.what());
  }
}

void* create_pair(void* lammps) {
  return creator<void*(void*)>(lammps, "ictp_create_pair")(lammps);
}

void* create_fix(void* lammps, int count, char** words) {
  return creator<void*(void*, int, char**)>(lammps, "ictp_create_swap")(lammps, count, words);
}

}  // namespace

extern "C" __attribute__((visibility("default"))) void lammpsplugin_init(void* lammps,
                                                                         void* library,
                                                                         void* register_plugin) {
  const auto add = reinterpret_cast<void (*)(PluginRecord*, void*)>(register_plugin);
  PluginRecord record{
      ICTP_LAMMPS_VERSION, "pair",        "ictp", "irreducible Cartesian tensor potential",
      "the ictp project",  {create_pair}, library};
  add(&record, lammps);
  record.style = "fix", record.name = "atom/swap/ictp", record.create.fix = create_fix;
  record.description = "Monte Carlo swaps with local trials, for pair style ictp";
  add(&record, lammps);
}
