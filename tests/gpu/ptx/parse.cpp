// From the text of PTX, as NVRTC lays it out, to kernels.
#include <sstream>

#include "kernel.h"

namespace ptx {
namespace {

class Parser {
 public:
  explicit Parser(Kernel& kernel) : kernel_(kernel) {}

  void read(const std::string& line) {
    std::vector<std::string> words = split(line, " \t,(){};");
    if (words.empty()) return;
    if (words[0][0] == '.') return declare(words);
    if (words[0].ends_with(':')) {
      labels_[words[0].substr(0, words[0].size() - 1)] = kernel_.code.size();
      return;
    }
    Instruction instruction;
    if (words[0][0] == '@') {
      instruction.is_negated = words[0][1] == '!';
      instruction.predicate = kernel_.slot(words[0].substr(1 + instruction.is_negated));
      words.erase(words.begin());
    }
    const size_t operands = line.find_first_not_of(" \t", line.find(words[0]) + words[0].size());
    decode({split(words[0], "."), {words.begin() + 1, words.end()}, line[operands] == '{'},
           instruction);
    kernel_.code.push_back(std::move(instruction));
  }

  void resolve_branches() {
    for (const auto& [place, label] : branches_) kernel_.code[place].target = labels_.at(label);
  }

 private:
  void declare(const std::vector<std::string>& words) {
    if (words[0] == ".param") {
      kernel_.parameters[words.back()] = kernel_.parameter_bytes.size();
      kernel_.parameter_bytes.push_back(words[1].ends_with("64") ? 8 : 4);
    } else if (words[0] == ".shared") {  // .shared .align 16 .b8 name[bytes]
      const std::vector<std::string> array = split(words.back(), "[]");
      const int alignment = std::stoi(words[2]);
      const int offset = (kernel_.shared_bytes + alignment - 1) / alignment * alignment;
      kernel_.shared_offsets[array[0]] = offset;
      kernel_.shared_bytes = offset + std::stoi(array.at(1));
    } else if (words[0] == ".maxntid") {
      kernel_.most_threads = std::stoi(words[1]);
    } else {
      require(words[0] == ".reg" || words[0] == ".pragma", "an unknown directive");
    }
  }

  void decode(const Statement& statement, Instruction& instruction) {
    const std::string& name = statement.opcode[0];
    if (name == "bra") {
      instruction.kind = Instruction::kBranch;
      branches_[kernel_.code.size()] = statement.operands[0];
    } else if (name == "ret") {
      instruction.kind = Instruction::kReturn;
    } else if (name == "bar" && !statement.has("warp")) {
      instruction.kind = Instruction::kBarrier;
    } else {
      if (statement.has("sync")) instruction.kind = Instruction::kCollective;
      instruction.operation = decode_transfer(kernel_, statement);
      if (!instruction.operation) instruction.operation = decode_arithmetic(kernel_, statement);
      require(bool(instruction.operation), "an unknown instruction");
    }
  }

  Kernel& kernel_;
  std::map<std::string, int> labels_;
  std::map<int, std::string> branches_;
};

}  // namespace

std::vector<std::string> split(const std::string& text, const char* separators) {
  std::vector<std::string> words;
  for (size_t end = 0, begin; (begin = text.find_first_not_of(separators, end)) != text.npos;) {
    end = text.find_first_of(separators, begin);
    words.push_back(text.substr(begin, end - begin));
  }
  return words;
}

int Kernel::slot(const std::string& operand) {
  const auto [entry, is_new] = slots.try_emplace(operand, slots.size());
  const int number = entry->second;
  if (!is_new || operand == "_") return number;
  if (operand[0] == '%') {
    require(operand.find_first_of(".|") == operand.npos && operand != "%laneid",
            "an unknown register");
  } else if (shared_offsets.contains(operand)) {
    constants[number] = shared_offsets[operand];
  } else if (operand.starts_with("0f") || operand.starts_with("0d")) {
    constants[number] = std::stoull(operand.substr(2), nullptr, 16);
  } else {
    require(operand[0] == '-' || std::isdigit(operand[0]), "an unknown instruction or operand");
    constants[number] = std::stoull(operand, nullptr, 0);  // which wraps a negative one
  }
  return number;
}

Module parse(const char* text) {
  Module module;
  std::unique_ptr<Parser> parser;
  std::istringstream lines(text);
  for (std::string line; std::getline(lines, line);) {
    line = line.substr(0, line.find("//"));
    try {
      if (line.find(".entry") != line.npos) {
        if (parser) parser->resolve_branches();
        const std::string name = split(line, " (").back();
        module[name].name = name;
        parser = std::make_unique<Parser>(module[name]);
      } else if (parser) {
        parser->read(line);
      }
    } catch (const std::exception& fault) {
      throw std::runtime_error(std::string(fault.what()) + " in the line" + line);
    }
  }
  if (parser) parser->resolve_branches();
  return module;
}

}  // namespace ptx
