#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "engine/choice/sample.h"
#include "engine/solver/settings.h"

namespace recorrect::internal {

// The deviation of noise, overall and at each brightness.
struct NoiseProfile {
  struct Point {
    float brightness;
    float deviation;
  };

  // Interpolated between the points, and constant beyond them.
  float At(float brightness) const;

  double level = 0;
  double quietest_level = 0;           // Judged from the quietest areas, whatever their brightness.
  std::vector<Point> points;           // By rising brightness. Empty if `level` holds throughout.
  std::optional<PhotonNoise> photons;  // In place of the points.
};

// Demosaicing, denoising and enlarging make neighbours share their noise, which then hardly shows
// in the finest detail.
struct CoarseNoise {
  double level = 0;  // That of white noise which is as strong in the means of 2x2 pixels.
  bool maybe_shared = false;
  bool plainly_shared = false;
};

struct NoiseEvidence {
  // The noise that differs from pixel to pixel, impulses aside; at least that of the samples'
  // rounding.
  NoiseProfile white;
  CoarseNoise coarse;
  // The deviation of white noise that would do as much harm as the sample's JPEG artefacts, judged
  // by the steps at the edges of 8x8 blocks. 0 if there are none.
  double block_level = 0;

  // What an outlier must stand out from. JPEG's block edges are sharp too.
  NoiseProfile ForOutliers() const {
    return block_level > white.level ? NoiseProfile{block_level, block_level} : white;
  }
};

// If the model leaves no fine detail (`blurred`), noise that varies with brightness is followed;
// otherwise only the quietest areas can be trusted.
NoiseEvidence MeasureNoise(const Sample& sample, bool blurred);

// The smallest difference between neighbours, taken as the spacing of levels up to that of 8 bits.
float LevelSpacing(const Sample& sample);

// The share of pixels that stand alone, far from their neighbours for noise of this level.
// With `extremes_only`, of those that are also black or white.
double ShareOfImpulses(const Sample& sample, double noise_level, float contrast,
                       bool extremes_only);

}  // namespace recorrect::internal
