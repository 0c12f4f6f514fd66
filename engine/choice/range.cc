#include "engine/choice/range.h"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "absl/strings/str_format.h"
#include "engine/choice/unit_image.h"
#include "engine/core/samples.h"
#include "engine/models/registry.h"

namespace recorrect::internal {
namespace {

// Noise may take single samples a whole range beyond either end, but not the mean of a block.
constexpr double kSampleMargin = 1;
constexpr double kBlockMargin = 0.12;
constexpr int kBlockSide = 8;
// Less than any integer type's step. Fluxes in physical units are, and their squares underflow.
constexpr float kFaintest = 1e-10F;

// `extremes` are the lowest and the highest of some samples.
bool AnyOutside(std::pair<float, float> extremes, const Range& range, double margin) {
  const float low = range.low - margin * (range.high - range.low);
  const float high = range.high + margin * (range.high - range.low);
  return extremes.first < low || extremes.second > high;
}

bool AnyBlockOutside(const Image& data, int64_t plane, const Range& range) {
  const int64_t rows = std::min<int64_t>(kBlockSide, data.height());
  const int64_t columns = std::min<int64_t>(kBlockSide, data.width());
  const double margin = kBlockMargin * kBlockSide / std::sqrt(rows * columns);
  for (int64_t top = 0; top + rows <= data.height(); top += rows) {
    for (int64_t left = 0; left + columns <= data.width(); left += columns) {
      const float* block = &data.plane(plane)[top * data.width() + left];
      double sum = 0;
      for (int64_t row = 0; row < rows; ++row) {
        for (int64_t column = 0; column < columns; ++column)
          sum += block[row * data.width() + column];
      }
      const float mean = sum / (rows * columns);
      if (AnyOutside({mean, mean}, range, margin)) return true;
    }
  }
  return false;
}

bool FarOutside(const Image& data, const Image* mask, const Range& range,
                std::pair<float, float> extremes) {
  if (!AnyOutside(extremes, range, kBlockMargin)) return false;
  if (mask != nullptr) {
    Image present = data;
    for (size_t i = 0; i < present.samples.size(); ++i) {
      if (mask->samples[i % mask->samples.size()] != 0) present.samples[i] = NAN;
    }
    return FarOutside(present, nullptr, range, Extremes(present.samples));
  }
  if (AnyOutside(extremes, range, kSampleMargin)) return true;
  for (int64_t plane = 0; plane < data.planes(); ++plane) {
    if (AnyBlockOutside(data, plane, range)) return true;
  }
  return false;
}

}  // namespace

absl::StatusOr<Range> ChooseRange(const Image& data, const Options& options) {
  const Range range = options.range.value_or(Range{});
  // Only the box of a program's input cannot be widened.
  const bool confined = options.model.name == kExternalModel && !options.bounds;
  if (options.range && !confined) return range;
  const std::pair extremes = Extremes(data.samples);
  const float largest = std::max(-extremes.first, extremes.second);
  const bool faint = !options.range && largest > 0 && largest < kFaintest &&
                     MakeDegradation(options.model)->is_linear();
  if (!faint && !FarOutside(data, options.mask.get(), range, extremes)) return range;
  auto [lowest, highest] = std::pair(INFINITY, -INFINITY);
  UnitImage(data, {}, Layout::OfPlanes(data.shape), options.mask.get())
      .ForEachRow([&](std::span<const float> row) {
        const auto [low, high] = Extremes(row);
        lowest = std::min(lowest, low);
        highest = std::max(highest, high);
      });
  if (options.range) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "the samples run from %.3g to %.3g on the scale where the given range is 0 to 1, so the "
        "result would be clipped. Widen --range.",
        (lowest - range.low) / (range.high - range.low),
        (highest - range.low) / (range.high - range.low)));
  }
  if (!MakeDegradation(options.model)->is_linear()) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "the samples run from %g to %g, far outside 0 to 1, and this model depends on intensity. "
        "Say which values stand for 0 and 1 with --range LO:HI.",
        lowest, highest));
  }
  if (faint && lowest >= 0 && highest <= 0) return range;  // The mask hides all but zeros.
  // Restored peaks are higher than blurred ones, so leave them as much room again.
  return Range{2.0 * std::min(lowest, 0.0F), 2.0 * std::max(highest, 0.0F)};
}

void ToUnitScale(const Range& range, std::span<const float> samples, std::span<float> out) {
  if (IsUnit(range)) {
    std::memmove(out.data(), samples.data(), samples.size_bytes());
    return;
  }
  const double scale = 1 / (range.high - range.low);
  std::ranges::transform(samples, out.begin(), [&](float x) { return (x - range.low) * scale; });
}

void FromUnitScale(const Range& range, std::span<float> samples) {
  if (IsUnit(range)) return;
  for (float& sample : samples) sample = range.low + sample * (range.high - range.low);
}

}  // namespace recorrect::internal
