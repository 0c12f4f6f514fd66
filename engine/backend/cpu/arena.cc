#include "engine/backend/cpu/arena.h"

#include <sys/mman.h>

#include <algorithm>
#include <new>
#include <utility>

#include "base/huge_pages.h"

namespace recorrect::internal::cpu {
namespace {

constexpr size_t kLineBytes = 64;
constexpr size_t kPageBytes = 4096;
// Successive planes start this far apart within a page. At equal offsets the processor would take
// a load from one for a dependent of a store to another (4K aliasing).
constexpr size_t kStaggerBytes = 17 * kLineBytes;

#if defined(__SANITIZE_ADDRESS__)
constexpr size_t kLeastMappedBytes = SIZE_MAX;  // The sanitizer guards only the heap.
#else
constexpr size_t kLeastMappedBytes = size_t{48} << 10;
#endif

size_t WholeUnits(size_t bytes, size_t unit) { return (bytes + unit - 1) / unit * unit; }

}  // namespace

Arena::Arena(int64_t usual_floats, ThreadPool& pool)
    : usual_bytes_(usual_floats * sizeof(float)), pool_(pool) {}

float* Arena::Allocate(int64_t floats) {
  size_t bytes = floats * sizeof(float);
  if (usual_bytes_ < kLeastMappedBytes) {
    Block block(::operator new(bytes, std::align_val_t{kLineBytes}), Release{0});
    return static_cast<float*>(blocks_.emplace_back(std::move(block)).get());
  }
  bytes = WholeUnits(bytes, kPageBytes) + kStaggerBytes;
  if (bytes > bytes_left_)
    MapBlock(std::max(bytes, std::min(32 * usual_bytes_, 32 * kHugePageBytes)));
  bytes_left_ -= bytes;
  void* const memory = std::exchange(next_, static_cast<char*>(next_) + bytes);
  if (pool_.threads() > 1 && usual_bytes_ < 2 * kHugePageBytes) TouchPages();
  return static_cast<float*>(memory);
}

// Threads that share a small plane would all wait while the kernel clears its page. Here each
// clears one, for this plane or the next.
void Arena::TouchPages() {
  const char* const used = static_cast<char*>(next_);
  while (untouched_ < used) {
    const auto pages = std::min<int64_t>(
        {pool_.threads(), 4, (used + bytes_left_ - untouched_) / int64_t{kHugePageBytes}});
    pool_.Run(static_cast<int>(pages), [&](int page) { untouched_[page * kHugePageBytes] = 0; });
    untouched_ += pages * kHugePageBytes;
  }
}

void Arena::MapBlock(size_t bytes) {
  bytes = WholeUnits(bytes, kHugePageBytes);
  size_t mapped = bytes + kHugePageBytes;  // With room to align it.
  void* memory = mmap(nullptr, mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  Block block(memory, Release{mapped});
  blocks_.push_back(std::move(block));
  next_ = std::align(kHugePageBytes, bytes, memory, mapped);
  bytes_left_ = bytes;
  untouched_ = static_cast<char*>(next_);
  AdviseHugePages(next_, bytes);
}

void Arena::Release::operator()(void* memory) const {
  if (mapped_bytes == 0) {
    ::operator delete(memory, std::align_val_t{kLineBytes});
  } else {
    munmap(memory, mapped_bytes);
  }
}

}  // namespace recorrect::internal::cpu
