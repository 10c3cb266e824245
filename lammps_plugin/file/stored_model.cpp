#include "file/stored_model.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <set>

#include "common/text.h"
#include "ictp_kernels.h"

namespace ictp {
namespace {

const StoredTable& table_of(const StoredModel& model, const std::string& name) {
  const auto found = model.tables.find(name);
  if (found == model.tables.end()) fail("the table ", name, " is missing");
  return found->second;
}

std::vector<double> doubles(const StoredModel& model, const std::string& name, int64_t count) {
  const StoredTable& table = table_of(model, name);
  if (table.type != ICTP_FLOAT64 || table.shape != std::vector{count}) {
    fail("the table ", name, " has the wrong type or shape");
  }
  std::vector<double> values(count);
  std::memcpy(values.data(), table.bytes.data(), count * sizeof(double));
  return values;
}

bool is_symbol(const std::string& word) {
  const auto is_letter = [](char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); };
  return !word.empty() && word.size() <= 3 && std::ranges::all_of(word, is_letter);
}

void check_elements(const ModelInfo& info) {
  const size_t count = info.elements.size();
  if (count == 0 || !std::ranges::all_of(info.elements, is_symbol) ||
      std::set(info.elements.begin(), info.elements.end()).size() != count) {
    fail("its elements are not distinct chemical symbols");
  }
  if (info.atomic_numbers.size() != count || info.masses.size() != count ||
      !std::ranges::all_of(info.masses, [](double mass) { return mass > 0; })) {
    fail("an element lacks its atomic number or its mass");
  }
}

}  // namespace

void complete_info(StoredModel& model) {
  ModelInfo& info = model.info;
  check_elements(info);
  info.element_energies = doubles(model, "element_energies", std::ssize(info.elements));
  info.cutoff = doubles(model, "cutoff", 1)[0];
  if (!(info.cutoff > 0 && std::isfinite(info.cutoff))) fail("its cutoff is no length");
  const int32_t real = info.precision == Precision::kFloat64 ? ICTP_FLOAT64 : ICTP_FLOAT32;
  if (table_of(model, "core").type != real) fail("its tables are not in its precision");
  info.layer_count = 0;
  while (model.tables.contains("layers." + std::to_string(info.layer_count) + ".paths")) {
    ++info.layer_count;
  }
  if (info.layer_count == 0) fail("it has no layer");
  info.has_grade = model.tables.contains("grade.map");
  if (info.has_bound) table_of(model, "bound");
  if (info.has_grade || model.tables.contains("grade.centre")) {
    table_of(model, "grade.map"), table_of(model, "grade.centre");
  }
}

void check_version(const std::string& name, int64_t version) {
  if (version <= kNewestFormat) return;
  fail(name, " has format version ", version, ", and this plugin reads up to ", kNewestFormat,
       ". Upgrade ictp and run `ictp build-plugin`");
}

}  // namespace ictp
