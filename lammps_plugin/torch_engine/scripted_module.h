#pragma once

#include "common/torch_library.h"

namespace ictp {

// Throws for anything but the module of an ictp model of a known format.
std::unique_ptr<const ScriptedModule> open_module(const std::string& name,
                                                  const std::string& content);

}  // namespace ictp
