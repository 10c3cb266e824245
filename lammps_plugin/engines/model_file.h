// Reading a .pt file, whose contract is deploy/pt_format.md.
#pragma once

#include <memory>
#include <string>

#include "common/engine.h"

namespace ictp {

// `name` serves the messages. Throws for anything but an ictp model of a known format.
std::shared_ptr<const ModelFile> open_model(const std::string& name, std::string content);

}  // namespace ictp
