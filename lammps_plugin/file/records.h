// The plain records of a .pt file, from format 3 on. Their contract is deploy/pt_format.md.
#pragma once

#include <string>

#include "file/stored_model.h"
#include "file/zip.h"

namespace ictp {

inline constexpr char kDescriptionRecord[] = "ictp/model.json";

// Throws a sentence about the file `name` unless the records are a model of a known format.
StoredModel read_records(const std::string& name, const ZipRecords& records);

}  // namespace ictp
