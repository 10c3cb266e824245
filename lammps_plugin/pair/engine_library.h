#pragma once

#include "common/engine.h"
#include "common/own_library.h"

namespace ictp {

// Loads the reader of model files and the native engines.
inline const EngineLibrary& open_engine_library() {
  return *own_function<const EngineLibrary*()>("libictp_engines.so", "ictp_engine_library")();
}

}  // namespace ictp
