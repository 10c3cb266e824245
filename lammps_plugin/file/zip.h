// The records of a zip archive in memory. deploy/pt_format.md says which part of zip that takes.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>

namespace ictp {

struct ZipRecord {
  std::string_view bytes;  // in the archive
  uint32_t crc;            // of the content
  bool is_stored;          // rather than compressed, so that the bytes are the content
};

// By their names without the archive's top folder, as torch names them.
using ZipRecords = std::map<std::string, ZipRecord>;

uint32_t crc32_of(std::string_view bytes);

// Throws, with the reason, unless all records lie in the archive and each stored one matches its
// checksum.
ZipRecords read_zip(std::string_view archive);

}  // namespace ictp
