// The instructions that compute. Approximate ones are computed exactly. Only the lowest bit of a
// predicate counts.
#include <bit>
#include <cmath>
#include <limits>

#include "kernel.h"

namespace ptx {
namespace {

class Decoder {
 public:
  Decoder(Kernel& kernel, const Statement& statement)
      : statement_(statement), name_(statement.opcode[0]) {
    for (const std::string& operand : statement.operands) slots_.push_back(kernel.slot(operand));
  }

  Operation decode() const {
    if (has("rz") || has("rp") || has("rpi") || has("cc") || (has("rm") && name_ != "fma"))
      return {};
    return with_type(statement_.opcode.back(), [&]<class T>(T) -> Operation {
      if (name_ == "cvt") {
        return with_type(statement_.opcode.end()[-2],
                         [&]<class To>(To) { return convert<To, T>(); });
      }
      if (name_ == "setp") return compare<T>();
      if (name_ == "selp") return apply<T, T, int>([](T a, T b, int p) { return p & 1 ? a : b; });
      if constexpr (std::is_floating_point_v<T>) {
        return on_floats<T>();
      } else {
        return on_integers<T>();
      }
    });
  }

 private:
  bool has(const char* word) const { return statement_.has(word); }

  // The first operand becomes `function` of the others, which have these types.
  template <class... Types, class Function>
  Operation apply(Function function) const {
    if (slots_.size() != 1 + sizeof...(Types)) return {};
    return apply_to<Types...>(function, std::index_sequence_for<Types...>());
  }

  template <class... Types, class Function, size_t... kIndex>
  Operation apply_to(Function function, std::index_sequence<kIndex...>) const {
    const std::array<int, sizeof...(Types)> from{slots_[1 + kIndex]...};
    return [function, from, to = slots_[0]](const Scope& scope, Lanes lanes) {
      const std::array<const uint64_t*, sizeof...(Types)> inputs{
          scope.registers[from[kIndex]].data()...};
      uint64_t* output = scope.registers[to].data();
      each_lane(lanes, [&](int lane) {
        output[lane] = to_bits(function(from_bits<Types>(inputs[kIndex][lane])...));
      });
    };
  }

  template <class To, class From>
  Operation convert() const {
    if constexpr (std::is_integral_v<From>) {
      return has("sat") ? Operation() : apply<From>([](From a) { return To(a); });
    } else {
      return apply<From>([truncates = has("rzi"), rounds = has("rni"), floors = has("rmi"),
                          saturates = has("sat")](From a) -> To {
        using Limits = std::numeric_limits<To>;
        a = truncates ? std::trunc(a) : rounds ? std::nearbyint(a) : floors ? std::floor(a) : a;
        if (!Limits::is_integer) return !saturates ? a : a > 1 ? 1 : a > 0 ? a : 0;
        if (std::isnan(a)) return 0;
        return a >= From(Limits::max()) ? Limits::max() : To(std::max(a, From(Limits::min())));
      });
    }
  }

  template <class T>
  Operation compare() const {
    enum { kLess = 1, kEqual = 2, kMore = 4, kUnordered = 8 };
    static const std::map<std::string, int> kOutcomes = {
        {"lt", kLess},         {"le", kLess | kEqual},         {"eq", kEqual},
        {"ne", kLess | kMore}, {"ge", kMore | kEqual},         {"gt", kMore},
        {"nan", kUnordered},   {"num", kLess | kEqual | kMore}};
    std::string test = statement_.opcode[1];
    const int unordered = test.ends_with('u') ? (test.pop_back(), kUnordered) : 0;
    return apply<T, T>([accepted = kOutcomes.at(test) | unordered](T a, T b) {
      return (accepted & (a < b ? kLess : a == b ? kEqual : a > b ? kMore : kUnordered)) != 0;
    });
  }

  template <class T>
  Operation on_floats() const {
    if (has("sat")) return {};
    if (name_ == "fma" && has("rm")) {  // which the exponential of a float takes
      return sizeof(T) > 4 ? Operation() : apply<T, T, T>([](T a, T b, T c) {
        const long double exact = static_cast<long double>(a) * b + c;
        return T(exact) > exact ? std::nextafter(T(exact), T(-INFINITY)) : T(exact);
      });
    }
    if (name_ == "fma") return apply<T, T, T>([](T a, T b, T c) { return std::fma(a, b, c); });
    if (name_ == "add") return apply<T, T>([](T a, T b) { return a + b; });
    if (name_ == "sub") return apply<T, T>([](T a, T b) { return a - b; });
    if (name_ == "mul") return apply<T, T>([](T a, T b) { return a * b; });
    if (name_ == "div") return apply<T, T>([](T a, T b) { return a / b; });
    if (name_ == "min") return apply<T, T>([](T a, T b) { return std::fmin(a, b); });
    if (name_ == "max") return apply<T, T>([](T a, T b) { return std::fmax(a, b); });
    if (name_ == "copysign") return apply<T, T>([](T a, T b) { return std::copysign(b, a); });
    if (name_ == "neg") return apply<T>([](T a) { return -a; });
    if (name_ == "abs") return apply<T>([](T a) { return std::fabs(a); });
    if (name_ == "rcp") return apply<T>([](T a) { return 1 / a; });
    if (name_ == "sqrt") return apply<T>([](T a) { return std::sqrt(a); });
    if (name_ == "ex2") return apply<T>([](T a) { return std::exp2(a); });
    return {};
  }

  template <class T>
  Operation on_integers() const {
    using U = uint64_t;  // in which sums and products wrap
    constexpr uint32_t kBits = 8 * sizeof(T);
    if (has("sat")) return {};
    if (name_ == "add") return apply<T, T>([](U a, U b) { return T(a + b); });
    if (name_ == "sub") return apply<T, T>([](U a, U b) { return T(a - b); });
    if (name_ == "neg") return apply<T>([](U a) { return T(-a); });
    if (name_ == "mul" && has("lo")) return apply<T, T>([](U a, U b) { return T(a * b); });
    if (name_ == "mul" && has("wide")) return apply<T, T>([](U a, U b) { return a * b; });
    if (name_ == "mul") return apply<T, T>([](__int128 a, T b) { return T(a * b >> kBits); });
    if (name_ == "mad" && has("lo"))
      return apply<T, T, T>([](U a, U b, U c) { return T(a * b + c); });
    if (name_ == "mad" && has("wide"))
      return apply<T, T, U>([](U a, U b, U c) { return a * b + c; });
    if (name_ == "div") return apply<T, T>([](T a, T b) { return T(b ? a / b : -1); });
    if (name_ == "rem") return apply<T, T>([](T a, T b) { return T(b ? a % b : -1); });
    if (name_ == "min") return apply<T, T>([](T a, T b) { return std::min(a, b); });
    if (name_ == "max") return apply<T, T>([](T a, T b) { return std::max(a, b); });
    if (name_ == "and") return apply<T, T>([](T a, T b) { return T(a & b); });
    if (name_ == "or") return apply<T, T>([](T a, T b) { return T(a | b); });
    if (name_ == "xor") return apply<T, T>([](T a, T b) { return T(a ^ b); });
    if (name_ == "not") return apply<T>([](T a) { return T(~a); });
    if (name_ == "popc")
      return apply<std::make_unsigned_t<T>>([](U a) { return std::popcount(a); });
    if (name_ == "shl")
      return apply<T, uint32_t>([](U a, U n) { return T(n < kBits ? a << n : 0); });
    if (name_ == "shr") {
      return apply<T, uint32_t>(
          [](__int128 a, uint32_t n) { return T(a >> (n < kBits ? n : kBits)); });
    }
    if (name_ == "shf" && has("wrap")) {
      return apply<uint32_t, uint32_t, uint32_t>([left = has("l")](U low, U high, U n) {
        return uint32_t(left ? (high << 32 | low) << n % 32 >> 32 : (high << 32 | low) >> n % 32);
      });
    }
    if (name_ == "bfe" && std::is_unsigned_v<T>) {
      return apply<T, uint8_t, uint8_t>(
          [](U a, int at, int n) { return a >> at & ((U{1} << n) - 1); });
    }
    if (name_ == "bfi") {
      return apply<T, T, uint8_t, uint8_t>([](U field, U into, int at, int n) {
        const U mask = ((U{1} << n) - 1) << at;
        return T((into & ~mask) | (field << at & mask));
      });
    }
    return {};
  }

  const Statement& statement_;
  const std::string& name_;
  std::vector<int> slots_;
};

}  // namespace

Operation decode_arithmetic(Kernel& kernel, const Statement& statement) {
  return Decoder(kernel, statement).decode();
}

}  // namespace ptx
