#include "program/heap.h"

#include <malloc.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>

#include "base/huge_pages.h"

namespace recorrect::support {

void TuneHeap(size_t largest) {
  mallopt(M_MMAP_THRESHOLD, static_cast<int>(largest));
  mallopt(M_TRIM_THRESHOLD, static_cast<int>(4 * largest));
  // Grow the heap now, while its new end is untouched and can still have huge pages. A block that
  // is never used takes up the room before the first of them.
  mallopt(M_TOP_PAD, static_cast<int>(2 * largest));
  static void* filler = std::malloc(kHugePageBytes);
  if (filler == nullptr) return;
  const auto start = reinterpret_cast<uintptr_t>(filler);
  const auto end = reinterpret_cast<uintptr_t>(sbrk(0));
  if (start >= end) return;  // Another allocator's.
  AdviseHugePages(filler, std::min(end - start, 3 * largest));
  if (void* shrunk = std::realloc(filler, kHugePageBytes - start % kHugePageBytes)) filler = shrunk;
}

}  // namespace recorrect::support
