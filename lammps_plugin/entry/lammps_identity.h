// What tells one LAMMPS from another that lays its classes out differently.
#pragma once

#include <dlfcn.h>
#include <link.h>
#include <mpi.h>

#include <cstdint>
#include <optional>
#include <sstream>
#include <string>
#include <string_view>

#include "common/text.h"
#include "lmptype.h"

extern "C" {
void* lammps_extract_global(void* lammps, const char* name);
int lammps_extract_setting(void* lammps, const char* keyword);
int lammps_config_has_mpi_support();
}

namespace ictp {

struct LammpsIdentity {
  std::string date;
  // As in "Update 4" or "Development", and empty for the release itself. It may be unknown.
  std::optional<std::string> update;
  std::optional<std::string> commit;  // git's description, for a state between releases
  std::string sizes;
  std::string mpi;

  bool matches(const LammpsIdentity& other) const {
    const auto agree = [](const auto& a, const auto& b) { return !a || !b || *a == *b; };
    return date == other.date && agree(update, other.update) && agree(commit, other.commit) &&
           sizes == other.sizes && mpi == other.mpi;
  }

  std::string describe() const {
    const auto suffix = [](const auto& part) { return part && *part != "" ? " - " + *part : ""; };
    return text("LAMMPS ", date, suffix(update), suffix(commit), " (", sizes, ", ", mpi, ")");
  }
};

// Some releases spell their month out.
inline std::string short_date(const char* version) {
  std::string day, month, year;
  std::istringstream(version) >> day >> month >> year;
  return text(day, " ", month.substr(0, 3), " ", year);
}

inline const char* name_of_sizes(int tag_bytes, int count_bytes) {
  return tag_bytes == 8 ? "bigbig" : count_bytes == 8 ? "smallbig" : "smallsmall";
}

// The loaded segment of a program or a library that holds `address`.
inline std::string_view segment_around(const char* address) {
  std::string_view segment(address, 0);
  const auto visit = [](dl_phdr_info* object, size_t, void* data) {
    auto& found = *static_cast<std::string_view*>(data);
    for (int index = 0; index < object->dlpi_phnum; ++index) {
      const auto& header = object->dlpi_phdr[index];
      const uintptr_t start = object->dlpi_addr + header.p_vaddr;
      const uintptr_t offset = reinterpret_cast<uintptr_t>(found.data()) - start;
      if (header.p_type == PT_LOAD && offset < header.p_filesz) {
        found = {reinterpret_cast<const char*>(start), header.p_filesz};
        return 1;
      }
    }
    return 0;
  };
  dl_iterate_phdr(visit, &segment);
  return segment;
}

// No function of LAMMPS gives the update. The heading of `lmp -h` does, and that is a constant in
// the same segment as the text of the version.
inline std::optional<std::string> find_update(const char* version) {
  const std::string heading = text("Parallel Simulator - ", version);
  std::string_view rest = segment_around(version);
  const size_t at = rest.find(heading);
  if (at == rest.npos) return std::nullopt;
  rest.remove_prefix(at + heading.size());
  const std::string line(rest.substr(0, rest.find_first_of(std::string_view("\n\0", 2))));
  return line.rfind(" - ", 0) == 0 ? line.substr(3) : "";
}

// Not by lammps_version(), whose number is one higher on the branch `develop`.
inline LammpsIdentity running_lammps(void* lammps) {
  const auto global = [&](const char* name) {
    return static_cast<const char*>(lammps_extract_global(lammps, name));
  };
  LammpsIdentity found;
  const char* version = global("lammps_version");
  found.date = version ? short_date(version) : "of an unknown version";
  if (version) found.update = find_update(version);
  if (found.update == "Development" || found.update == "Maintenance") {
    const char* commit = global("git_descriptor");
    if (commit && *commit && *commit != '(') found.commit = commit;  // "(unknown)" without git
  }
  found.sizes = name_of_sizes(lammps_extract_setting(lammps, "tagint"),
                              lammps_extract_setting(lammps, "bigint"));
  const char* family = dlsym(RTLD_DEFAULT, "ompi_mpi_comm_world") ? "Open MPI" : "MPICH";
  found.mpi = lammps_config_has_mpi_support() ? family : "no MPI";
  return found;
}

inline LammpsIdentity expected_lammps() {
  LammpsIdentity expected;
  expected.date = short_date(ICTP_LAMMPS_VERSION);
#ifdef ICTP_LAMMPS_UPDATE
  expected.update = ICTP_LAMMPS_UPDATE;
#endif
#ifdef ICTP_LAMMPS_COMMIT
  expected.commit = ICTP_LAMMPS_COMMIT;
#endif
  expected.sizes = name_of_sizes(sizeof(LAMMPS_NS::tagint), sizeof(LAMMPS_NS::bigint));
#if defined(MPI_STUBS)
  expected.mpi = "no MPI";
#elif defined(OPEN_MPI)
  expected.mpi = "Open MPI";
#else
  expected.mpi = "MPICH";
#endif
  return expected;
}

}  // namespace ictp
