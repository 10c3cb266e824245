// The first updates of LAMMPS 22 Jul 2025 do not install this header, though atom.h includes it.
// The type occurs only in functions that the pair style never calls.
#pragma once

namespace LAMMPS_NS {
class json;
}
