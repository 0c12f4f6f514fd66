#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "engine/backend/cpu/thread_pool.h"

namespace recorrect::internal::cpu {

// Hands out memory, aligned to a cache line and uninitialised, that lives as long as the arena.
class Arena {
 public:
  // Requests will be for about `usual_floats` each. Large ones are served from huge pages, since
  // faulting in small pages would take a quarter of a short solve.
  Arena(int64_t usual_floats, ThreadPool& pool);

  // Not from inside a kernel. Throws std::bad_alloc.
  float* Allocate(int64_t floats);

 private:
  struct Release {
    size_t mapped_bytes;  // 0 for memory from the heap.
    void operator()(void* memory) const;
  };
  using Block = std::unique_ptr<void, Release>;

  void MapBlock(size_t bytes);
  void TouchPages();

  size_t usual_bytes_;
  ThreadPool& pool_;
  std::vector<Block> blocks_;
  void* next_ = nullptr;
  size_t bytes_left_ = 0;
  char* untouched_ = nullptr;
};

}  // namespace recorrect::internal::cpu
