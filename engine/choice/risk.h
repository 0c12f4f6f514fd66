#pragma once

#include <cmath>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/choice/noise.h"
#include "engine/choice/observation.h"
#include "engine/choice/trial_solvers.h"

namespace recorrect::internal {

// How an error in the predicted data is turned into one of the image.
enum class RiskMeasure {
  // Weighted by 1 / (B^2 + 0.01), which undoes a blur wherever the data say anything.
  kSharpened,
  // Undone by the Jacobian's damped inverse, for models that keep edges: B would overrate the
  // errors at edges a hundredfold.
  kLinearised,
  // Weighted by B^2, for such models without derivatives. It looks only where B resembles them.
  kCoarse,
};

// Scores settings without the truth. For data y with white noise of deviation sigma, and more such
// noise n, the noises in y + n / 2 and y - 2 n are uncorrelated. So restoring the first and
// predicting the second measures the prediction's true error, plus a constant (Pang, Zheng, Quan
// and Ji, "Recorrupted-to-recorrupted").
class RiskEstimator {
 public:
  // The added noise raises the variance by a quarter, and the best lambda by about this factor.
  static constexpr double kLambdaInflation = 1.18;

  // `solvers` must outlive it.
  RiskEstimator(TrialSolvers& solvers, RiskMeasure measure, NoiseProfile noise)
      : solvers_(solvers), measure_(measure), noise_(std::move(noise)) {}

  // Adds a crop of `part`. Pixels within `margin` of the grid's ends are not scored.
  void Add(int64_t part, std::span<const Observation> channels, Measurement data,
           const Offset& margin);

  // The risk of each, as if they were tried in turn. The first of all should be reasonable: its
  // result decides which pixels are outliers, and is where the model is linearised. A trial that
  // descends by gradients starts from the best result so far. ADMM would gain little by that, and
  // can stall there, so such trials run as one batch.
  absl::StatusOr<std::vector<double>> Estimate(std::span<const Settings> trials,
                                               const Monitor& monitor);

 private:
  struct Crop {
    int64_t part;
    Measurement noisier;  // y + n / 2
    Plane noise;
    std::vector<float> limits;  // On the size of an error that is scored; 0 for none.
    Plane scored;               // 1 or 0.
    Plane reference;            // For kLinearised: the truth, with noise that no result has seen.
    Plane best;
  };

  absl::Status EstimateBatch(std::span<const Settings> batch, const Monitor& monitor,
                             std::vector<double>& risks);
  absl::StatusOr<double> Score(PartSolver& solver, Crop& crop, bool robust, const Monitor& monitor,
                               Iterate& result) const;

  TrialSolvers& solvers_;
  RiskMeasure measure_;
  NoiseProfile noise_;
  std::vector<Crop> crops_;
  double least_risk_ = INFINITY;
};

}  // namespace recorrect::internal
