#include "file/zip.h"

#include <array>

#include "common/text.h"

namespace ictp {
namespace {

// Every read of the archive goes through this.
std::string_view slice(std::string_view bytes, uint64_t offset, uint64_t size) {
  if (offset > bytes.size() || size > bytes.size() - offset) fail("a record lies beyond its end");
  return bytes.substr(offset, size);
}

uint64_t little_endian(std::string_view bytes, uint64_t offset, int size) {
  uint64_t value = 0;
  const std::string_view digits = slice(bytes, offset, size);
  while (size--) value = value << 8 | static_cast<unsigned char>(digits[size]);
  return value;
}

// The record that the directory's `entry` lists as `name`.
ZipRecord find_record(std::string_view archive, std::string_view entry, std::string_view name) {
  constexpr uint64_t kHeaderBytes = 30;
  const uint64_t start = little_endian(entry, 42, 4);
  const std::string_view header = slice(archive, start, kHeaderBytes);
  const uint64_t content = start + kHeaderBytes + name.size() + little_endian(header, 28, 2);
  if (!header.starts_with("PK\3\4") ||
      slice(archive, start + kHeaderBytes, little_endian(header, 26, 2)) != name) {
    fail("a record is not where its directory says");
  }
  return {slice(archive, content, little_endian(entry, 20, 4)),
          static_cast<uint32_t>(little_endian(entry, 16, 4)), little_endian(entry, 10, 2) == 0};
}

}  // namespace

uint32_t crc32_of(std::string_view bytes) {
  static const auto table = [] {
    std::array<uint32_t, 256> remainders{};
    for (uint32_t byte = 0; byte < 256; ++byte) {
      uint32_t value = byte;
      for (int bit = 0; bit < 8; ++bit) value = (value >> 1) ^ (value & 1 ? 0xEDB88320 : 0);
      remainders[byte] = value;
    }
    return remainders;
  }();
  uint32_t crc = ~0u;
  for (const unsigned char byte : bytes) crc = table[(crc ^ byte) & 255] ^ (crc >> 8);
  return ~crc;
}

ZipRecords read_zip(std::string_view archive) {
  constexpr uint64_t kEntryBytes = 46, kFolderBit = 0x10;
  const size_t end = archive.substr(0, archive.size() - 18).rfind("PK\5\6");  // that takes 22 bytes
  if (end == std::string_view::npos) fail("its directory is missing");
  const std::string_view directory =
      slice(archive, little_endian(archive, end + 16, 4), little_endian(archive, end + 12, 4));

  ZipRecords records;
  uint64_t total = 0;
  for (uint64_t at = 0; at < directory.size();) {
    const std::string_view entry = slice(directory, at, kEntryBytes);
    if (!entry.starts_with("PK\1\2")) fail("its directory is unreadable");
    const std::string_view name = slice(directory, at + kEntryBytes, little_endian(entry, 28, 2));
    at += kEntryBytes + name.size() + little_endian(entry, 30, 2) + little_endian(entry, 32, 2);
    const ZipRecord record = find_record(archive, entry, name);
    if (little_endian(entry, 38, 1) & kFolderBit && !name.ends_with('/')) {
      fail("a record is marked as a folder");  // torch would leave its tensor unset
    }
    if ((total += record.bytes.size()) > archive.size()) fail("its records overlap");
    if (record.is_stored && crc32_of(record.bytes) != record.crc) fail("a checksum does not match");
    if (!records.emplace(name.substr(name.find('/') + 1), record).second) {
      fail("two records have one name");
    }
  }
  if (records.size() != little_endian(archive, end + 10, 2)) fail("its directory lacks records");
  return records;
}

}  // namespace ictp
