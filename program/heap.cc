#include "program/heap.h"

#include <malloc.h>
#include <unistd.h>

#include <cstdlib>

#include "base/huge_pages.h"

namespace recorrect::support {

void TuneHeap(size_t largest) {
  mallopt(M_MMAP_THRESHOLD, static_cast<int>(largest));
  mallopt(M_TRIM_THRESHOLD, static_cast<int>(4 * largest));
  // Grow the heap now, while its new end is untouched and can still have huge pages.
  mallopt(M_TOP_PAD, static_cast<int>(2 * largest));
  char* const old_end = static_cast<char*>(sbrk(0));
  void* volatile block = std::malloc(largest / 2);
  AdviseHugePages(old_end, static_cast<char*>(sbrk(0)) - old_end);
  std::free(block);
}

}  // namespace recorrect::support
