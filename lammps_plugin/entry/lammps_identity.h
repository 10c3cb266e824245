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
#include <vector>

#include "common/text.h"
#include "lmptype.h"

extern "C" {
int lammps_version(void* lammps);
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
inline std::string short_date(const std::string& version) {
  std::string day, month, year;
  std::istringstream(version) >> day >> month >> year;
  return text(day, " ", month.substr(0, 3), " ", year);
}

inline std::string date_of(int number) {
  static const char* const months[] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                       "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};
  return text(number % 100, " ", months[(number / 100 % 100 + 11) % 12], " ", number / 10000);
}

inline const char* name_of_sizes(int tag_bytes, int count_bytes) {
  return tag_bytes == 8 ? "bigbig" : count_bytes == 8 ? "smallbig" : "smallsmall";
}

// The read-only segments of the program or library that holds LAMMPS, constants before code.
inline std::vector<std::string_view> lammps_segments() {
  std::vector<std::string_view> segments;
  const auto visit = [](dl_phdr_info* object, size_t, void* data) -> int {
    auto& found = *static_cast<std::vector<std::string_view>*>(data);
    bool holds_lammps = false;
    for (int index = 0; index < object->dlpi_phnum; ++index) {
      const auto& header = object->dlpi_phdr[index];
      if (header.p_type != PT_LOAD) continue;
      const uintptr_t start = object->dlpi_addr + header.p_vaddr;
      holds_lammps |= reinterpret_cast<uintptr_t>(&lammps_version) - start < header.p_memsz;
      if ((header.p_flags & (PF_R | PF_W)) != PF_R) continue;
      found.emplace(header.p_flags & PF_X ? found.end() : found.begin(),
                    reinterpret_cast<const char*>(start), header.p_filesz);
    }
    if (!holds_lammps) found.clear();
    return holds_lammps;
  };
  dl_iterate_phdr(visit, &segments);
  return segments;
}

// As in "22 Jul 2025 - Update 4". No function of LAMMPS gives the update, but the heading of
// `lmp -h` is one of its constants.
inline std::optional<std::string> stated_version() {
  constexpr std::string_view kHeading = "Parallel Simulator - ", kEnds("\n\0", 2);
  for (std::string_view rest : lammps_segments()) {
    const size_t at = rest.find(kHeading);
    if (at == rest.npos) continue;
    rest.remove_prefix(at + kHeading.size());
    if (rest.find_first_of("0123456789") != 0) continue;
    return std::string(rest.substr(0, rest.find_first_of(kEnds)));
  }
  return std::nullopt;
}

inline LammpsIdentity running_lammps(void* lammps) {
  LammpsIdentity found;
  if (const std::optional<std::string> version = stated_version()) {
    const size_t dash = version->find(" - ");
    found.date = short_date(*version);
    found.update = dash == version->npos ? "" : version->substr(dash + 3);
  } else {
    const int number = lammps_version(lammps);  // one higher than the date on the branch `develop`
    found.date = date_of(number - (date_of(number - 1) == short_date(ICTP_LAMMPS_VERSION)));
  }
  if (found.update == "Development" || found.update == "Maintenance") {
    const auto* commit = static_cast<const char*>(lammps_extract_global(lammps, "git_descriptor"));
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
