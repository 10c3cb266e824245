#include "file/json.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <set>

#include "common/text.h"

namespace ictp {

class Json::Parser {
 public:
  explicit Parser(std::string_view source) : rest_(source), size_(source.size()) {}

  Json whole() {
    Json found = value(0);
    skip_space();
    require(rest_.empty());
    return found;
  }

 private:
  static constexpr int kDeepest = 32;

  void require(bool condition) const {
    if (!condition) fail("it is no valid JSON at byte ", size_ - rest_.size());
  }

  void skip_space() {
    rest_.remove_prefix(std::min(rest_.find_first_not_of(" \t\r\n"), rest_.size()));
  }

  bool accept(std::string_view word) {
    skip_space();
    if (!rest_.starts_with(word)) return false;
    rest_.remove_prefix(word.size());
    return true;
  }

  std::string_view take(size_t count) {
    require(count <= rest_.size());
    const std::string_view taken = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return taken;
  }

  Json value(int depth) {
    if (depth > kDeepest) fail("it is nested more than ", kDeepest, " deep");
    Json found;
    if (accept("{")) {
      found.kind_ = Kind::kObject, found.parts_ = members(depth);
    } else if (accept("[")) {
      found.kind_ = Kind::kList, found.parts_ = items(depth);
    } else if (accept("\"")) {
      found.kind_ = Kind::kString, found.string_ = rest_of_string();
    } else if (const bool is_true = accept("true"); is_true || accept("false")) {
      found.kind_ = Kind::kBoolean, found.number_ = is_true;
    } else if (!accept("null")) {
      found.kind_ = Kind::kNumber, found.number_ = number();
    }
    return found;
  }

  std::vector<Json> items(int depth) {
    std::vector<Json> found;
    while (!accept("]")) {
      require(found.empty() || accept(","));
      found.push_back(value(depth + 1));
    }
    return found;
  }

  std::vector<Json> members(int depth) {
    std::vector<Json> found;
    std::set<std::string> keys;
    while (!accept("}")) {
      require((found.empty() || accept(",")) && accept("\""));
      const auto [key, is_new] = keys.insert(rest_of_string());
      require(is_new && accept(":"));
      found.push_back(value(depth + 1));
      found.back().key_ = *key;
    }
    return found;
  }

  std::string rest_of_string() {
    std::string found;
    for (char next; (next = take(1)[0]) != '"';) {
      require(static_cast<unsigned char>(next) >= ' ');
      found += next == '\\' ? escaped() : next;
    }
    return found;
  }

  char escaped() {
    if (const char letter = take(1)[0]; letter != 'u') {
      const size_t index = std::string_view("\"\\/bfnrt").find(letter);
      require(index != std::string_view::npos);
      return "\"\\/\b\f\n\r\t"[index];
    }
    const char* digits = take(4).data();
    unsigned code = 0;
    require(std::from_chars(digits, digits + 4, code, 16).ptr == digits + 4);
    return code < 128 ? static_cast<char>(code) : '?';
  }

  // A stream in the classic locale, since a host program may have set one with a decimal comma.
  double number() {
    const size_t length = std::min(rest_.find_first_not_of("+-.0123456789eE"), rest_.size());
    std::istringstream stream{std::string(take(length))};
    stream.imbue(std::locale::classic());
    double found = 0;
    require(stream >> found && stream.eof());
    return found;
  }

  std::string_view rest_;
  size_t size_;
};

Json Json::parse(std::string_view source) { return Parser(source).whole(); }

const Json& Json::expect(Kind kind, const char* words) const {
  if (kind_ != kind) fail(key_.empty() ? "a value" : printable(key_), " is not ", words);
  return *this;
}

int64_t Json::integer(int64_t lowest, int64_t highest) const {
  const double found = number();
  if (found != std::floor(found) || found < lowest || found > highest) {
    fail(found, " is not a whole number from ", lowest, " to ", highest);
  }
  return static_cast<int64_t>(found);
}

const Json* Json::find(std::string_view key) const {
  for (const Json& member : members()) {
    if (member.key_ == key) return &member;
  }
  return nullptr;
}

const Json& Json::at(std::string_view key) const {
  const Json* member = find(key);
  if (!member) fail(key, " is missing");
  return *member;
}

}  // namespace ictp
