// A JSON value. Only the later versions of LAMMPS bring a library for it.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace ictp {

// All methods throw, naming the value's key, for a value of another kind than they take.
class Json {
 public:
  // Throws for broken JSON, and for a key that stands twice. An escaped character beyond ASCII
  // becomes a `?`.
  static Json parse(std::string_view source);

  const std::string& key() const { return key_; }  // of an object's member
  bool is_null() const { return kind_ == Kind::kNull; }
  bool boolean() const { return expect(Kind::kBoolean, "true or false").number_ != 0; }
  double number() const { return expect(Kind::kNumber, "a number").number_; }
  int64_t integer(int64_t lowest, int64_t highest) const;  // both within ±2^53
  const std::string& string() const { return expect(Kind::kString, "a string").string_; }
  const std::vector<Json>& items() const { return expect(Kind::kList, "a list").parts_; }
  const std::vector<Json>& members() const { return expect(Kind::kObject, "an object").parts_; }

  const Json* find(std::string_view key) const;  // null if the object lacks it
  const Json& at(std::string_view key) const;

 private:
  enum class Kind { kNull, kBoolean, kNumber, kString, kList, kObject };
  class Parser;

  const Json& expect(Kind kind, const char* words) const;

  Kind kind_ = Kind::kNull;
  double number_ = 0;
  std::string key_, string_;
  std::vector<Json> parts_;
};

}  // namespace ictp
