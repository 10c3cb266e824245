// Reading a record of the C interface that a caller has built against another version of it.
#pragma once

#include <algorithm>
#include <cstring>

#include "tables.h"

namespace ictp {

// A copy in which the fields that the caller did not know are zero.
template <class Record>
Record read_sized(const Record* given) {
  require(given && given->size >= int64_t{sizeof given->size}, "a record lacks its size");
  const char* bytes = reinterpret_cast<const char*>(given);
  const int64_t known = std::min<int64_t>(given->size, sizeof(Record));
  require(std::all_of(bytes + known, bytes + given->size, [](char byte) { return byte == 0; }),
          "a record sets a field that this version of the kernels does not know");
  Record record{};
  std::memcpy(&record, bytes, known);
  return record;
}

}  // namespace ictp
