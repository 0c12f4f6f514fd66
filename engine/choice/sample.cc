#include "engine/choice/sample.h"

#include <algorithm>
#include <cmath>

namespace recorrect::internal {
namespace {

constexpr int64_t kSamplePixels = 400'000;
constexpr int64_t kMaxCrops = 24;

Size CropSize(Size part, const Offset& reach, bool single, int together) {
  if (part.pixels() * together <= kSamplePixels) return part;
  const int depth = std::min(part.depth, 48);
  const int farthest = std::max(reach[0], reach[1]);
  const int side = part.is_volume() ? static_cast<int>(std::sqrt(kSamplePixels / depth))
                   : single         ? 512
                                    : std::clamp((8 * farthest + 31) / 32 * 32, 160, 1024);
  return {std::min(part.height, side), std::min(part.width, side), depth};
}

// Number i of `count` places spread over all groups of parts.
Place SpreadPlace(const UnitImage& data, int64_t groups, Size size, int64_t i, int64_t count) {
  // Steps of these irrational sizes cover a box evenly, starting from its centre.
  constexpr std::array kSteps = {0.5698402910, 0.7548776662, 0.4142135624};
  // The remainder keeps a stack's channels from being passed over in step.
  const int64_t first = i * groups / count;
  const int64_t choices = std::max<int64_t>((i + 1) * groups / count - first, 1);
  Place place = {first + (choices / 2 + i) % choices};
  for (int axis = 0; axis < kAxes; ++axis) {
    const int room = data.part_size().sides()[axis] - size.sides()[axis];
    place.at[axis] = static_cast<int>(std::fmod(0.5 + i * kSteps[axis], 1) * room);
  }
  return place;
}

// How much a crop has to tell: its sum of squares about its mean.
double Variation(const std::vector<float>& crop) {
  double count = 0;
  double sum = 0;
  double squares = 0;
  for (const float value : crop) {
    if (std::isnan(value)) continue;
    count += 1;
    sum += value;
    squares += double{value} * value;
  }
  return count > 0 ? squares - sum * sum / count : 0;
}

}  // namespace

Sample DrawSample(const UnitImage& data, const Offset& reach, bool single, int together) {
  const Size size = CropSize(data.part_size(), reach, single, together);
  Sample sample = {.size = size, .whole_parts = size == data.part_size()};
  const int64_t groups = data.parts() / together;
  const int64_t most = sample.whole_parts ? std::min(kMaxCrops, groups) : kMaxCrops;
  const int64_t count =
      std::clamp<int64_t>(kSamplePixels / together / size.pixels(), 1, single ? 1 : most);
  // A lone crop of a volume could easily miss the specimen, so it is the busiest of several.
  const int64_t candidates = size.is_volume() && count == 1 ? most : count;
  double busiest = -1;
  for (int64_t i = 0; i < candidates; ++i) {
    Place place = SpreadPlace(data, groups, size, i, candidates);
    if (candidates > count) {
      const double variation = Variation(data.Crop(place, size));
      if (variation <= busiest) continue;
      busiest = variation;
      sample.places.clear();
    }
    for (const int64_t part : data.layout().Members(place.part, together))
      sample.places.push_back({part, place.at});
  }
  for (const Place& place : sample.places) sample.crops.push_back(data.Crop(place, size));
  return sample;
}

std::vector<size_t> CropsForTrials(const UnitImage& data, const Sample& sample, int together) {
  const size_t groups = sample.crops.size() / together;
  // Trials are dear, and half of a large image's crops tell as much. Every other one could miss a
  // channel.
  const bool halve = groups >= 6 && data.parts() * data.part_size().pixels() >= 2 * sample.pixels();
  std::vector<size_t> firsts;
  for (size_t group = 0; group < groups; ++group) {
    if (!halve || (group + 1) % 4 < 2) firsts.push_back(group * together);
  }
  return firsts;
}

}  // namespace recorrect::internal
