// A model as its file holds it.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "common/engine.h"

namespace ictp {

inline constexpr int kNewestFormat = 3;
inline constexpr char kDeployAdvice[] =
    "Make one from a checkpoint with `python -m ictp.deploy model.ckpt`";

struct StoredTable {
  int32_t type;  // ICTP_FLOAT32, ICTP_FLOAT64 or ICTP_INT64
  std::vector<int64_t> shape;
  std::vector<char> bytes;  // as many as the shape takes, aligned for any type
};

struct StoredModel {
  ModelInfo info;
  std::map<std::string, StoredTable> tables;
};

// Sets the cutoff, the element energies, the layer count and has_grade, which the tables decide.
// Throws, with the reason, if the model contradicts itself. The kernels check the other tables.
void complete_info(StoredModel& model);

// Throws for a format that is newer than this plugin. `name` is that of the file.
void check_version(const std::string& name, int64_t version);

}  // namespace ictp
