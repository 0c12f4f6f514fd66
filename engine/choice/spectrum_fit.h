#pragma once

#include <functional>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/backend/plan_cache.h"
#include "engine/choice/observation.h"

namespace recorrect::internal {

// The power of blurred planes at each frequency, against which a blur can be judged without solving
// anything: scenes have spectra that fall about as a power of the frequency, and noise a flat one.
// Frequencies are 1 at two pixels a period.
class PowerSpectrum {
 public:
  // How neighbouring coefficients are averaged.
  enum class Bands {
    kCoarse,  // Boxes, each together with its mirror image.
    kFine,    // Small boxes, with fx of either sign, row by row.
    kRings,   // All directions together, at fy = 0.
  };

  struct Band {
    double fy, fx;
    double height, width;
    double log_radius;
    double log_power;
    double count;
  };

  // Of a few planes of one size, whose holes and outliers are filled.
  static absl::StatusOr<PowerSpectrum> Of(PlanCache& plans, std::span<const Observation> planes,
                                          Bands kind);

  std::span<const Band> bands() const { return bands_; }
  PowerSpectrum Within(double radius) const;

  // The cost, as a negative log-likelihood, of the likeliest scene and noise under a blur.
  // The noise's power is taken to go as exp(-noise_fall frequency).
  double Misfit(const std::function<double(double fy, double fx)>& squared_gain,
                double noise_fall = 0) const;

 private:
  void AddBoxes(Size size, std::span<const double> power, double planes, int sign);
  void AddRings(Size size, std::span<const double> power, double planes);

  Bands kind_ = Bands::kCoarse;
  std::vector<Band> bands_;
};

}  // namespace recorrect::internal
