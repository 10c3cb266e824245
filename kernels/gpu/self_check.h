// A compiler or a driver can be wrong without saying so. So a device must prove itself at each
// load.
#pragma once

#include "ictp_device.h"
#include "tables.h"

namespace ictp::gpu {

// Throws unless the two give the same results for a small cluster, which crosses every boundary in
// the device's work.
void compare_with_cpu(ictp_device_model& device, ictp_model& cpu, const TableSet& tables);

}  // namespace ictp::gpu
