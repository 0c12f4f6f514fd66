#pragma once

#include <cstddef>

namespace recorrect::support {

// Lets blocks of up to `largest` bytes reuse the heap without new page faults. Larger ones go back
// to the system, and do not fragment it as their sizes change. This is for a whole process, which
// a program may choose and a library may not. Call it before other threads start.
void TuneHeap(size_t largest = size_t{4} << 20);

}  // namespace recorrect::support
