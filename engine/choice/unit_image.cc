#include "engine/choice/unit_image.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>

#include "base/huge_pages.h"
#include "engine/choice/range.h"

namespace recorrect::internal {

void UnitImage::Read(int64_t start, std::span<float> out) const {
  ToUnitScale(range_, std::span(image_.samples).subspan(start, out.size()), out);
  if (mask_ == nullptr) return;
  const float* marks = &mask_->samples[start % std::ssize(mask_->samples)];
  for (size_t i = 0; i < out.size(); ++i) out[i] = marks[i] != 0 ? NAN : out[i];
}

std::vector<float> UnitImage::Crop(const Place& place, Size size) const {
  const Size frame = layout_.size;
  const int left = place.at[0];
  const int first = std::clamp(-left, 0, size.width);
  const int end = std::clamp(frame.width - left, first, size.width);
  std::vector<float> pixels = NewSamples(size.pixels());
  for (int row = 0; row < size.rows(); ++row) {
    const int64_t plane =
        layout_.PlaneOf(place.part, Mirror(place.at[2] + row / size.height, frame.depth));
    const int64_t start =
        (plane * frame.height + Mirror(place.at[1] + row % size.height, frame.height)) *
        frame.width;
    const std::span<float> out = std::span(pixels).subspan(int64_t{row} * size.width, size.width);
    if (end > first) Read(start + left + first, out.subspan(first, end - first));
    for (int x = first == 0 ? end : 0; x < size.width;
         x = x + 1 == first ? std::max(end, first) : x + 1) {
      Read(start + Mirror(left + x, frame.width), out.subspan(x, 1));
    }
  }
  return pixels;
}

bool UnitImage::IsBlank() const {
  return std::ranges::adjacent_find(image_.samples, std::not_equal_to()) == image_.samples.end();
}

float UnitImage::Contrast() const {
  constexpr int64_t kSamples = 8192;
  constexpr double kLeast = 1e-6;
  const int64_t pixels = part_size().pixels();
  const int64_t plane_pixels = pixels / part_size().depth;
  // An odd stride keeps clear of the usual periods of rows and patterns.
  const int64_t stride = pixels / std::max<int64_t>(kSamples / parts(), 256) | 1;
  double variance = 0;
  for (int64_t part = 0; part < parts(); ++part) {
    double count = 0;
    double sum = 0;
    double squares = 0;
    for (int64_t slice = 0, at = 0; slice < part_size().depth; ++slice, at -= plane_pixels) {
      const int64_t start = layout_.PlaneOf(part, static_cast<int>(slice)) * plane_pixels;
      for (; at < plane_pixels; at += stride) {
        const double value = image_.samples[start + at];
        if (std::isnan(value)) continue;
        if (mask_ != nullptr && mask_->samples[(start + at) % mask_->samples.size()] != 0) continue;
        count += 1;
        sum += value;
        squares += value * value;
      }
    }
    if (count > 0) variance += (squares - sum * sum / count) / count / parts();
  }
  return std::max(std::sqrt(std::max(variance, 0.0)) / (range_.high - range_.low), kLeast);
}

double UnitImage::Skewness() const {
  constexpr int64_t kSamples = 16384;
  const int64_t count = std::ssize(image_.samples);
  std::vector<double> levels;
  for (int64_t at = 0; at < count; at += count / kSamples | 1) {
    float level = 0;
    Read(at, {&level, 1});
    if (!std::isnan(level)) levels.push_back(level);
  }
  if (levels.empty()) return 0;
  const double mean = std::accumulate(levels.begin(), levels.end(), 0.0) / std::ssize(levels);
  double squares = 1e-30;
  double cubes = 0;
  for (const double level : levels) {
    squares += (level - mean) * (level - mean);
    cubes += (level - mean) * (level - mean) * (level - mean);
  }
  return cubes / squares / std::sqrt(squares / std::ssize(levels));
}

}  // namespace recorrect::internal
