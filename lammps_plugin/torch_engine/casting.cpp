#include "torch_engine/casting.h"

#include <string>
#include <vector>

namespace ictp {
namespace {

// The fields of `folded` that are float64 in every file.
bool is_always_double(const std::string& field) { return field == "element_energies"; }

// `type` is the declared one: a value that was read from a file has lost the names of its fields.
c10::IValue cast(const c10::IValue& value, const c10::TypePtr& type, at::ScalarType real) {
  if (value.isTensor()) {
    return value.toTensor().is_floating_point() ? value.toTensor().to(real) : value;
  }
  if (const auto list_type = type->cast<c10::ListType>()) {
    c10::impl::GenericList list(list_type->getElementType());
    for (const c10::IValue& item : value.toListRef()) {
      list.push_back(cast(item, list_type->getElementType(), real));
    }
    return list;
  }
  const auto tuple_type = type->cast<c10::TupleType>();
  if (!tuple_type) return value;
  std::vector<c10::IValue> fields = value.toTupleRef().elements().vec();
  for (size_t index = 0; index < fields.size(); ++index) {
    const auto& schema = tuple_type->schema();
    if (schema && is_always_double(schema->arguments()[index].name())) continue;
    fields[index] = cast(fields[index], tuple_type->elements()[index], real);
  }
  return c10::ivalue::Tuple::createNamed(std::move(fields), tuple_type);
}

}  // namespace

torch::jit::Module with_precision(const torch::jit::Module& module, Precision precision) {
  if (module.attr("precision").toStringRef() == name_of(precision)) return module;
  const bool is_double = precision == Precision::kFloat64;
  torch::jit::Module copy = module.copy();
  copy.setattr("precision", name_of(precision));
  copy.setattr("folded", cast(module.attr("folded"), module.type()->getAttribute("folded"),
                              is_double ? at::kDouble : at::kFloat));
  for (const char* name : {"bytes_per_centre", "bytes_per_edge"}) {
    const int64_t bytes = module.attr(name).toInt();
    copy.setattr(name, is_double ? 2 * bytes : bytes / 2);
  }
  return copy;
}

}  // namespace ictp
