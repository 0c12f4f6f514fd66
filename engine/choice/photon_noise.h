#pragma once

#include <vector>

#include "engine/choice/sample.h"
#include "recorrect/options.h"

namespace recorrect::internal {

// The variance of the noise among pixels of about one brightness.
struct NoiseClass {
  double brightness;
  double variance;
  double count;  // Of independent measurements.
};

struct PhotonEvidence {
  std::vector<NoiseClass> classes;  // By rising brightness.
  double darkest = 0;               // The level below which a thousandth of the samples lie.
  double spacing = 0;               // Of the levels.

  // As in a picture that a program blurred. Flat areas have even less, whatever their brightness.
  bool has_only_rounding() const;
};

// For blurred images. Unlike MeasureNoise, it is unbiased at a photon or less in each pixel.
PhotonEvidence MeasurePhotons(const Sample& sample);

// Whether the variance plainly rises in proportion to the light.
bool NoiseGrowsWithBrightness(const PhotonEvidence& evidence, bool from_microscope);

// Completes `given`, on the unit scale. The data tell the gain and the level at which the variance
// would vanish, but not how offset and read noise share that level: then the offset takes it.
Camera FitCamera(const PhotonEvidence& evidence, const Camera& given);

}  // namespace recorrect::internal
