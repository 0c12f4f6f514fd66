#include "engine/choice/observation.h"

#include <algorithm>
#include <cmath>
#include <functional>

#include "base/huge_pages.h"
#include "engine/choice/sky.h"
#include "engine/core/samples.h"
#include "engine/solver/vectors.h"

namespace recorrect::internal {
namespace {

// Gives the holes that `marks` tells of a harmless value.
void Refill(Observation& seen) {
  for (size_t i = 0; i < seen.marks.size(); ++i) {
    if (seen.marks[i] != Mark::kData) seen.values[i] = NAN;
  }
  FillHoles(seen.size, seen.values);
}

void MarkAbsent(Observation& seen) {
  if (!HasAbsent(seen.values)) return;
  seen.marks.resize(seen.values.size());
  for (size_t i = 0; i < seen.marks.size(); ++i) {
    if (std::isnan(seen.values[i])) seen.marks[i] = Mark::kAbsent;
  }
  FillHoles(seen.size, seen.values);
}

void MarkOutliers(const Screening& screening, Size frame, Observation& seen) {
  const Size plane = {seen.size.height, seen.size.width};
  const bool had_marks = !seen.marks.empty();
  seen.marks.resize(seen.values.size());
  // One tile of a plane may well be all sky.
  if (screening.outliers && (frame.is_volume() || plane.pixels() >= frame.pixels()))
    FindBlankPlanes(seen.values, seen.size, seen.marks);
  for (int64_t at = 0; at < seen.size.pixels(); at += plane.pixels()) {
    const std::span<const float> pixels = std::span(seen.values).subspan(at, plane.pixels());
    const std::span<Mark> marks = std::span(seen.marks).subspan(at, plane.pixels());
    if (screening.impulses) FindImpulses(pixels, plane, marks);
    if (screening.outliers) screening.outliers->Find(pixels, plane, marks);
  }
  if (std::ranges::max(seen.marks) > Mark::kAbsent) return Refill(seen);
  if (!had_marks) seen.marks = std::vector<Mark>();
}

// One below the other. A channel that has no such pixels has ones.
template <typename Pixels>
Plane UploadEach(Kernels& kernels, std::span<const Observation> channels, Pixels pixels_of) {
  if (channels.size() == 1) return UploadPlane(kernels, std::invoke(pixels_of, channels[0]));
  std::vector<float> all = NewSamples(kernels.size().pixels(), 1);
  for (int64_t c = 0; c < std::ssize(channels); ++c) {
    std::ranges::copy(std::invoke(pixels_of, channels[c]),
                      all.begin() + c * channels[c].size.pixels());
  }
  return UploadPlane(kernels, all);
}

}  // namespace

void FillHoles(Size size, std::span<float> pixels) {
  const Region whole = {.end = size.sides()};
  const auto for_each_neighbour = [&](const Offset& at, auto visit) {
    for (int i = 0; i < 2 * kAxes; ++i) {
      Offset next = at;
      next[i / 2] += i % 2 * 2 - 1;
      if (whole.Holds(next)) visit(next, pixels[size.Index(next)]);
    }
  };
  // Inwards from the rims. A pixel that waits in the queue is infinite.
  std::vector<Offset> queue;
  ForEachPixel(size, [&](const Offset& at) {
    float& pixel = pixels[size.Index(at)];
    if (!std::isnan(pixel)) return;
    for_each_neighbour(
        at, [&](const Offset&, float value) { pixel = std::isfinite(value) ? INFINITY : pixel; });
    if (std::isinf(pixel)) queue.push_back(at);
  });
  for (size_t i = 0; i < queue.size(); ++i) {
    const Offset at = queue[i];
    float sum = 0;
    float count = 0;
    for_each_neighbour(at, [&](const Offset& next, float& value) {
      if (std::isfinite(value)) {
        sum += value;
        count += 1;
      } else if (std::isnan(value)) {
        value = INFINITY;
        queue.push_back(next);
      }
    });
    pixels[size.Index(at)] = sum / count;
  }
  if (std::isnan(pixels.front())) std::ranges::fill(pixels, 0);
}

Observation Observe(const UnitImage& data, const Place& place, Size size, const Framing& framing,
                    const Screening& screening) {
  Observation seen = {.size = size, .values = data.Crop(place, size), .at = place.at};
  MarkAbsent(seen);
  if (screening.outliers || screening.impulses) MarkOutliers(screening, data.part_size(), seen);
  const float top = screening.clipped_at.value_or(INFINITY);
  const bool clips = screening.clipped_at && Extremes(seen.values).second >= top;
  if (framing.border == Border::kMirror && seen.marks.empty() && !clips) return seen;

  Region fitted;
  for (int axis = 0; axis < kAxes; ++axis) {
    fitted.begin[axis] = std::max(framing.margin[axis], -place.at[axis]);
    fitted.end[axis] = std::min(size.sides()[axis] - framing.margin[axis],
                                data.part_size().sides()[axis] - place.at[axis]);
  }
  seen.weights = NewSamples(seen.values.size());
  ForEachPixel(size, [&](const Offset& at) {
    const int64_t i = size.Index(at);
    if (!fitted.Holds(at) || (!seen.marks.empty() && seen.marks[i] != Mark::kData)) return;
    seen.weights[i] = seen.values[i] >= top ? -1 : 1;
  });
  return seen;
}

Measurement Upload(Kernels& kernels, std::span<const Observation> channels,
                   const Screening& screening, const Settings& settings) {
  Measurement data = {.values = UploadEach(kernels, channels, &Observation::values),
                      .at = channels[0].at};
  if (!std::ranges::all_of(channels, &std::vector<float>::empty, &Observation::weights))
    data.weights = UploadEach(kernels, channels, &Observation::weights);
  if (!settings.photons) return data;
  data.floor = UploadEach(kernels, channels, [&](const Observation& seen) {
    std::vector<float> floor = NewSamples(seen.values.size(), settings.penalty.box.low);
    if (!screening.sky) return floor;
    const Sky sky = FitSky(seen.values, seen.weights, seen.size, *settings.photons);
    for (auto slice = floor.begin(); slice != floor.end(); slice += std::ssize(sky.levels)) {
      std::ranges::transform(sky.levels, slice,
                             [low = *slice](float level) { return std::max(level, low); });
    }
    return floor;
  });
  return data;
}

}  // namespace recorrect::internal
