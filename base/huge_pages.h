#pragma once

// Faulting in memory by small pages costs up to ten times as much as by huge ones, which many
// systems give only on request.

#include <sys/mman.h>

#include <algorithm>
#include <cstddef>
#include <memory>
#include <vector>

namespace recorrect {

inline constexpr size_t kHugePageBytes = size_t{2} << 20;

// For the whole huge pages within this memory. Only advice: small pages work too.
inline void AdviseHugePages([[maybe_unused]] void* memory, [[maybe_unused]] size_t bytes) {
#if defined(MADV_HUGEPAGE)
  if (std::align(kHugePageBytes, kHugePageBytes, memory, bytes) != nullptr)
    madvise(memory, bytes - bytes % kHugePageBytes, MADV_HUGEPAGE);
#endif
}

// For the samples of an image.
inline void ReserveSamples(size_t count, std::vector<float>& samples) {
  if (count <= samples.capacity()) return;
  samples.reserve(count);
  AdviseHugePages(samples.data(), count * sizeof(float));
}

inline std::vector<float> NewSamples(size_t count, float value = 0) {
  std::vector<float> samples;
  ReserveSamples(count, samples);
  samples.resize(count);
  if (value != 0) std::ranges::fill(samples, value);
  return samples;
}

}  // namespace recorrect
