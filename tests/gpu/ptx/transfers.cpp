// The instructions that move values: between registers, lanes and memories.
#include "kernel.h"

namespace ptx {
namespace {

struct Place {  // [base+offset]
  Place(const std::string& operand) {
    const std::vector<std::string> parts = split(operand, "[]+");
    base = parts[0], offset = parts.size() > 1 ? std::stoll(parts[1]) : 0;
  }

  std::string base;
  int64_t offset;
};

char* in_shared(const Scope& scope, uint32_t address, size_t bytes) {
  require(address + bytes <= scope.shared.size(), "an access outside the shared memory");
  require(address % bytes == 0, "a misaligned access to shared memory");
  return scope.shared.data() + address;
}

template <class T>
Operation load_or_store(Kernel& kernel, const Statement& statement) {
  const bool is_store = statement.has("st"), is_shared = statement.has("shared");
  if (!is_shared && !statement.has("global")) return {};
  const int width = statement.has("v4") ? 4 : statement.has("v2") ? 2 : 1;
  const Access kind = is_store              ? Access::kStore
                      : statement.has("nc") ? Access::kReadOnlyLoad
                                            : Access::kLoad;
  const Place place(statement.operands.at(is_store ? 0 : width));
  const int base = kernel.slot(place.base);
  std::array<int, 4> slots{};
  for (int i = 0; i < width; ++i) slots[i] = kernel.slot(statement.operands.at(is_store + i));
  return [=, offset = place.offset](const Scope& scope, Lanes lanes) {
    each_lane(lanes, [&](int lane) {
      const uint64_t address = scope.registers[base][lane] + offset;
      T* values =
          reinterpret_cast<T*>(is_shared ? in_shared(scope, address, width * sizeof(T))
                                         : scope.memory.access(address, width * sizeof(T), kind));
      for (int i = 0; i < width; ++i) {
        uint64_t& held = scope.registers[slots[i]][lane];
        is_store ? void(values[i] = from_bits<T>(held)) : void(held = to_bits(values[i]));
      }
    });
  };
}

template <class T>
Operation load_parameter(Kernel& kernel, const Statement& statement) {
  const int to = kernel.slot(statement.operands[0]);
  const int index = kernel.parameters.at(Place(statement.operands[1]).base);
  return [=](const Scope& scope, Lanes lanes) {
    const uint64_t value = to_bits(from_bits<T>(scope.arguments[index]));
    each_lane(lanes, [&](int lane) { scope.registers[to][lane] = value; });
  };
}

// The lanes take turns from the last, since no kernel may count on their order.
Operation add_atomically(Kernel& kernel, const Statement& statement) {
  const bool returns = statement.has("atom");
  if (!statement.has("global") || !statement.has("add") || !statement.has("u32")) return {};
  const Place place(statement.operands[returns]);
  const int to = kernel.slot(returns ? statement.operands[0] : "_"), base = kernel.slot(place.base),
            term = kernel.slot(statement.operands[returns + 1]);
  return [=, offset = place.offset](const Scope& scope, Lanes lanes) {
    for (int lane = kLanes - 1; lane >= 0; --lane) {
      if (!(lanes >> lane & 1)) continue;
      auto& sum = *reinterpret_cast<uint32_t*>(
          scope.memory.access(scope.registers[base][lane] + offset, 4, Access::kStore));
      const uint32_t before = sum;
      sum += scope.registers[term][lane];
      scope.registers[to][lane] = before;
    }
  };
}

// `mov.b64 {low, high}, whole` or `mov.b64 whole, {low, high}`.
Operation split_or_join(Kernel& kernel, const Statement& statement) {
  const bool splits = statement.begins_with_vector;
  if (!statement.has("b64")) return {};
  const int whole = kernel.slot(statement.operands[splits ? 2 : 0]),
            low = kernel.slot(statement.operands[!splits]),
            high = kernel.slot(statement.operands[!splits + 1]);
  return [=](const Scope& scope, Lanes lanes) {
    Register* r = scope.registers;
    each_lane(lanes, [&](int lane) {
      if (!splits) return void(r[whole][lane] = uint32_t(r[low][lane]) | r[high][lane] << 32);
      r[low][lane] = uint32_t(r[whole][lane]), r[high][lane] = r[whole][lane] >> 32;
    });
  };
}

// Only the forms in which the whole warp takes part.
Operation across_lanes(Kernel& kernel, const Statement& statement) {
  const std::vector<std::string>& operands = statement.operands;
  const int members = kernel.slot(operands.back());
  Operation work = [](const Scope&, Lanes) {};
  if (statement.has("shfl") && statement.has("bfly")) {
    const int to = kernel.slot(split(operands[0], "|")[0]), from = kernel.slot(operands[1]),
              distance = kernel.slot(operands[2]), clamp = kernel.slot(operands[3]);
    work = [=](const Scope& scope, Lanes lanes) {
      Register* r = scope.registers;
      const Register values = r[from];
      require(uint32_t(r[clamp][0]) == kLanes - 1, "a shuffle within a part of the warp");
      each_lane(lanes,
                [&](int lane) { r[to][lane] = values[(lane ^ r[distance][lane]) % kLanes]; });
    };
  } else if (statement.has("vote") && statement.has("ballot")) {
    const int to = kernel.slot(operands[0]), from = kernel.slot(operands[1]);
    work = [=](const Scope& scope, Lanes lanes) {
      Lanes votes = 0;
      each_lane(lanes, [&](int lane) { votes |= Lanes(scope.registers[from][lane] & 1) << lane; });
      scope.registers[to].fill(votes);
    };
  } else if (!statement.has("bar")) {
    return {};
  }
  return [=](const Scope& scope, Lanes lanes) {
    require(lanes == ~Lanes{0} && Lanes(scope.registers[members][0]) == lanes,
            "a part of a warp is missing from a collective");
    work(scope, lanes);
  };
}

}  // namespace

Operation decode_transfer(Kernel& kernel, const Statement& statement) {
  const std::string& name = statement.opcode[0];
  if (statement.has("sync")) return across_lanes(kernel, statement);
  if (name == "atom" || name == "red") return add_atomically(kernel, statement);
  if (name == "mov" && statement.operands.size() == 3) return split_or_join(kernel, statement);
  if (name == "mov" || name == "cvta") {
    const int to = kernel.slot(statement.operands[0]), from = kernel.slot(statement.operands[1]);
    return [=](const Scope& scope, Lanes lanes) {
      each_lane(lanes, [&](int lane) { scope.registers[to][lane] = scope.registers[from][lane]; });
    };
  }
  if (name != "ld" && name != "st") return {};
  if (statement.has("u8")) return load_or_store<uint8_t>(kernel, statement);
  return with_type(statement.opcode.back(), [&]<class T>(T) {
    return statement.has("param") ? load_parameter<T>(kernel, statement)
                                  : load_or_store<T>(kernel, statement);
  });
}

}  // namespace ptx
