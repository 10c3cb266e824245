// Messages are joined with a stream, because LAMMPS and torch each bundle another fmt.
#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

namespace ictp {

template <typename... Parts>
std::string text(const Parts&... parts) {
  std::ostringstream stream;
  (stream << ... << parts);
  return stream.str();
}

template <typename... Parts>
[[noreturn]] void fail(const Parts&... parts) {
  throw std::runtime_error(text(parts...));
}

// Words from a file, fit for a message of one line.
inline std::string printable(std::string words) {
  if (words.size() > 64) words.resize(64);
  for (char& letter : words) {
    if (letter < ' ' || letter > '~') letter = '?';
  }
  return words;
}

}  // namespace ictp
