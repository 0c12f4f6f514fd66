#pragma once

#include <vector>

#include "engine/choice/unit_image.h"

namespace recorrect::internal {

// The part of an image that choices are made on: a few crops of one size, on the unit scale, with
// NaN where samples are absent.
struct Sample {
  Size size;
  bool whole_parts = false;
  std::vector<std::vector<float>> crops;
  std::vector<Place> places;

  int64_t pixels() const { return size.pixels() * std::ssize(crops); }
};

// Whole parts where they are small, and otherwise crops spread over all of them. A black box costs
// by the call, so it gets a single crop. Parts that are restored `together` follow each other.
Sample DrawSample(const UnitImage& data, const Offset& reach, bool single, int together);

// The first crop of each group that trials are run on.
std::vector<size_t> CropsForTrials(const UnitImage& data, const Sample& sample, int together);

}  // namespace recorrect::internal
