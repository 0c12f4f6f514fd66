#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "engine/backend/terms.h"
#include "engine/choice/noise.h"
#include "engine/choice/photon_noise.h"

namespace recorrect::internal {

enum class Mark : uint8_t {
  kData,
  kAbsent,   // NaN, or masked.
  kOutlier,  // A hot or dead pixel, or a cosmic ray's track.
  kImpulse,  // Salt or pepper.
  kOverlay,  // Part of a flat area with a sharp edge: a fill, or a scale bar.
};

// Marks the samples of one plane that are exactly 0 or 1, unlike most of those around them.
void FindImpulses(std::span<const float> pixels, Size size, std::span<Mark> marks);

// Finds samples that are sharper than any scene could be through a PSF.
//
// Each of its tests sets a pixel's excess over its surroundings against how much those surroundings
// vary. The PSF's own images of a point and a line say how large that ratio can honestly be, and a
// test that they would pass by far is not used: a star in sharp focus looks like a hot pixel.
class OutlierFinder {
 public:
  // `photon` is the least step between levels. A few at once are likelier than `noise` suggests.
  OutlierFinder(const Stencil& psf, NoiseProfile noise, float photon);

  // Marks those of one plane. It leaves kAbsent pixels so, whatever their values.
  void Find(std::span<const float> pixels, Size size, std::span<Mark> marks) const;

  static constexpr int kTests = 5;

 private:
  float Threshold(float level) const;
  // Beside an outlier, `found` has the marks so far, and a wider test looks past them.
  bool IsOutlier(std::span<const float> pixels, Size size, int x, int y,
                 std::span<const Mark> found) const;
  void FindOverlays(std::span<const float> pixels, Size size, std::span<Mark> marks) const;
  // A strong track leaks charge to its sides, where the scene's own detail can hide it.
  void MarkFlanks(std::span<const float> pixels, Size size, std::span<const Offset> outliers,
                  std::span<Mark> marks) const;

  std::array<float, kTests> limits_ = {};  // Infinite for a test that is not used.
  NoiseProfile noise_;
  float photon_;
};

// For data whose kind of noise is still unknown, and whose measurement the outliers have bent.
OutlierFinder CautiousOutlierFinder(const Stencil& psf, const NoiseEvidence& noise,
                                    const PhotonEvidence& photons);

// Marks the planes of one level throughout: dropped frames, and padding. Among slices that are
// mostly at that level too, they are merely dark.
void FindBlankPlanes(std::span<const float> pixels, Size size, std::span<Mark> marks);

}  // namespace recorrect::internal
