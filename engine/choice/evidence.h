#pragma once

#include <optional>

#include "engine/choice/photon_noise.h"
#include "engine/choice/problem.h"
#include "engine/choice/rules.h"

namespace recorrect::internal {

ModelTraits TraitsOf(const Degradation& model, const LinearMap& stand_in, Size part);

// What can be measured of an image, each thing once and only when a rule asks for it.
class Evidence {
 public:
  // The arguments must outlive it.
  Evidence(const UnitImage& data, const Problem& problem, bool external, int together)
      : data_(data), problem_(problem), external_(external), together_(together) {}

  float contrast() const { return contrast_; }
  const Sample& sample();
  const NoiseEvidence& noise(const ModelTraits& model);
  const PhotonEvidence& photons();
  double skewness() { return skewness_ ? *skewness_ : skewness_.emplace(data_.Skewness()); }

  // Takes outliers and overlays out of the sample, so that all is measured again without them.
  // Returns whether there were any.
  bool DropArtefacts(const ModelTraits& model, const Stencil& psf);

  // These are measured in each call.
  double ImpulseShare(const ModelTraits& model, double noise_level);
  double WhiteShare();
  // With the noise smoothed, the lesser of the levels' and that of the detail no wider than the
  // blur. It is about 0 for edges, and far above for points of light on a bare ground.
  double SkewnessOfPoints();
  // Of the sample's square roots above `floor`.
  double RootContrast(double floor);

 private:
  const UnitImage& data_;
  const Problem& problem_;
  bool external_;
  int together_;
  float contrast_ = data_.Contrast();
  std::optional<Sample> sample_;
  std::optional<NoiseEvidence> noise_;
  std::optional<PhotonEvidence> photons_;
  std::optional<double> skewness_;
};

}  // namespace recorrect::internal
