#include "engine/choice/risk.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "engine/solver/vectors.h"

namespace recorrect::internal {
namespace {

// x - (J^T J + damping I)^-1 J^T error, with J the Jacobian at x, by a few rounds of conjugate
// gradients preconditioned with B.
absl::StatusOr<Plane> UndoError(PartSolver& solver, const Plane& x, const Plane& error,
                                const Monitor& monitor) {
  constexpr float kDamping = 0.004F;
  constexpr int kRounds = 16;
  Kernels& kernels = solver.kernels();
  Operator& model = solver.model();
  Plane solution = kernels.NewPlane();
  Plane rest = kernels.NewPlane();
  Plane direction = kernels.NewPlane();
  Plane product = kernels.NewPlane();
  Plane scratch = kernels.NewPlane();
  RECORRECT_RETURN_IF_ERROR(model.Linearise(x, scratch));
  RECORRECT_RETURN_IF_ERROR(model.Vjp(x, error, rest));
  Sum(kernels, {{1, &x}}, solution);
  Sum(kernels, {}, direction);
  double last_size = 1;
  for (int round = 0; round < kRounds; ++round) {
    RECORRECT_RETURN_IF_ERROR(monitor.Poll());
    kernels.SolveSystem({.data = 1, .identity = 0.1F}, solver.response(), rest, nullptr, nullptr,
                        scratch, nullptr);
    RECORRECT_ASSIGN_OR_RETURN(const double size, Dot(kernels, rest, scratch));
    Sum(kernels, {{1, &scratch}, {static_cast<float>(size / last_size), &direction}}, direction);
    RECORRECT_RETURN_IF_ERROR(model.Jvp(x, direction, scratch));
    RECORRECT_RETURN_IF_ERROR(model.Vjp(x, scratch, product));
    Sum(kernels, {{1, &product}, {kDamping, &direction}}, product);
    RECORRECT_ASSIGN_OR_RETURN(const double curvature, Dot(kernels, direction, product));
    if (!(size > 0 && curvature > 0)) break;
    const float step = size / curvature;
    Sum(kernels, {{1, &solution}, {-step, &direction}}, solution);
    Sum(kernels, {{1, &rest}, {-step, &product}}, rest);
    last_size = size;
  }
  return solution;
}

// 1 where there is a limit and, if `robust`, the error is within it; else 0.
absl::StatusOr<Plane> Scored(Kernels& kernels, std::vector<float> limits, bool robust,
                             const Plane& error) {
  RECORRECT_ASSIGN_OR_RETURN(const std::vector<float> errors, DownloadPlane(kernels, error));
  for (size_t at = 0; at < limits.size(); ++at) {
    limits[at] = limits[at] != 0 && (!robust || std::abs(errors[at]) <= limits[at]) ? 1 : 0;
  }
  return UploadPlane(kernels, limits);
}

bool StartsWarm(const Settings& settings) { return settings.likeness || settings.photons; }

}  // namespace

void RiskEstimator::Add(int64_t part, std::span<const Observation> channels, Measurement data,
                        const Offset& margin) {
  Kernels& kernels = solvers_.For(part).kernels();
  const Size size = channels[0].size;
  const Region inner = {margin,
                        {size.width - margin[0], size.height - margin[1], size.depth - margin[2]}};
  std::vector<float> added = Random(100 + crops_.size()).Signs(kernels.size().pixels());
  std::vector<float> limits;
  for (const Observation& seen : channels) {
    ForEachPixel(size, [&](const Offset& place) {
      const int64_t at = size.Index(place);
      const float value = seen.values[at];
      const bool counts = seen.weights.empty() || seen.weights[at] > 0;
      const float deviation = counts ? noise_.At(value) : 0;
      added[limits.size()] *= deviation;
      // The added noise is 2 sigma of the error; the data's own seldom passes 4. An impulse may
      // hide at either end of the scale.
      const float limit = value == 0 || value == 1 ? -1 : 6.5F * deviation + 1e-30F;
      limits.push_back(counts && inner.Holds(place) ? limit : 0);
    });
  }
  Crop& crop = crops_.emplace_back(
      Crop{part, std::move(data), UploadPlane(kernels, added), std::move(limits)});
  Sum(kernels, {{1, &crop.noisier.values}, {0.5F, &crop.noise}}, crop.noisier.values);
}

absl::StatusOr<std::vector<double>> RiskEstimator::Estimate(std::span<const Settings> trials,
                                                            const Monitor& monitor) {
  std::vector<double> risks;
  for (auto first = trials.begin(); first != trials.end();
       first = trials.begin() + std::ssize(risks)) {
    const auto end = std::find_if(first + 1, trials.end(), StartsWarm);
    RECORRECT_RETURN_IF_ERROR(EstimateBatch({first, end}, monitor, risks));
  }
  return risks;
}

absl::Status RiskEstimator::EstimateBatch(std::span<const Settings> batch, const Monitor& monitor,
                                          std::vector<double>& risks) {
  const int64_t crops = std::ssize(crops_);
  // Both by trial, and then by crop.
  std::vector<std::optional<Iterate>> results(batch.size() * crops);
  std::vector<double> scores(results.size());

  const auto solve = [&](int64_t item, Solvers& solvers, const Monitor& polled) -> absl::Status {
    const Settings& settings = batch[item / crops];
    const Crop& crop = crops_[item % crops];
    PartSolver& solver = solvers.For(crop.part);
    Iterate& result = results[item].emplace(solver.kernels());
    if (crop.best.empty() || !StartsWarm(settings)) {
      RECORRECT_RETURN_IF_ERROR(solver.Guess(crop.noisier, settings, polled, result));
    } else {
      Sum(solver.kernels(), {{1, &crop.best}}, result.x);
    }
    return solver.Restore(crop.noisier, settings, polled, result).status();
  };
  RECORRECT_RETURN_IF_ERROR(solvers_.ForEach(std::ssize(results), monitor, solve));

  const bool robust = batch.front().loss.kind != Loss::Kind::kL2;
  const auto score = [&](int64_t index, Solvers& solvers, const Monitor& polled) -> absl::Status {
    Crop& crop = crops_[index];
    for (int64_t item = index; item < std::ssize(results); item += crops) {
      RECORRECT_ASSIGN_OR_RETURN(
          scores[item], Score(solvers.For(crop.part), crop, robust, polled, *results[item]));
    }
    return absl::OkStatus();
  };
  RECORRECT_RETURN_IF_ERROR(solvers_.ForEach(crops, monitor, score));

  for (int64_t first = 0; first < std::ssize(results); first += crops) {
    const double risk = risks.emplace_back(
        std::accumulate(scores.begin() + first, scores.begin() + first + crops, 0.0));
    if (!(risk < least_risk_)) continue;
    least_risk_ = risk;
    for (int64_t i = 0; i < crops; ++i) std::swap(crops_[i].best, results[first + i]->x);
  }
  return absl::OkStatus();
}

absl::StatusOr<double> RiskEstimator::Score(PartSolver& solver, Crop& crop, bool robust,
                                            const Monitor& monitor, Iterate& result) const {
  Kernels& kernels = solver.kernels();
  // The residual is against y + n / 2.
  Plane& error = result.residual;
  Sum(kernels, {{1, &error}, {2.5F, &crop.noise}}, error);
  if (crop.scored.empty()) {
    RECORRECT_ASSIGN_OR_RETURN(crop.scored, Scored(kernels, std::move(crop.limits), robust, error));
  }
  kernels.Multiply(1, crop.scored, error, nullptr, error);

  Plane weighted = kernels.NewPlane();
  if (measure_ == RiskMeasure::kSharpened) {
    kernels.SolveSystem({.data = 1, .identity = 0.01F}, solver.response(), error, nullptr, nullptr,
                        weighted, nullptr);
    return Dot(kernels, error, weighted);
  }
  if (measure_ == RiskMeasure::kCoarse) {
    kernels.Filter(solver.response(), /*transposed=*/false, error, weighted);
  } else {
    if (crop.reference.empty()) {
      RECORRECT_ASSIGN_OR_RETURN(crop.reference, UndoError(solver, result.x, error, monitor));
    }
    Sum(kernels, {{1, &result.x}, {-1, &crop.reference}}, weighted);
    if (!crop.noisier.weights.empty())
      kernels.Multiply(1, crop.scored, weighted, nullptr, weighted);
  }
  return Dot(kernels, weighted, weighted);
}

}  // namespace recorrect::internal
