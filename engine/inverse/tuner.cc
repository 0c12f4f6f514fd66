#include "engine/inverse/tuner.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "engine/choice/lambda_search.h"
#include "engine/solver/vectors.h"
#include "engine/terms/terms.h"

namespace recorrect::internal {
namespace {

// In the solver's units. Single precision can fit data no more closely.
constexpr double kLeastDeviation = 2e-5;
// For solves that serve only to make choices.
constexpr double kPilotTolerance = 0.02;
// The local model is trusted once its predictions are within this many deviations of the noise.
constexpr double kTrust = 2;
// The estimated risk lacks what smoothing costs where B is blind, so it errs towards too much.
// Errors in the unknown are about level from half to all of its lambda.
constexpr double kCalibration = 0.65;

// A far smaller lambda leads to where the local model has not been tested.
bool Leaps(double from_lambda, double to_lambda) { return to_lambda < from_lambda / 8; }

}  // namespace

// Scores a lambda by Stein's unbiased estimate of |W B (u - truth)|^2, up to a constant:
//   |W r|^2 + 2 sigma^2 <W n, W (the change of the fit)> / |n_i|^2,
// for the subproblem's residual r, and a second solve with noise n added to the data. With W = I
// that is the error of the predicted data, which hides the noise that a small lambda leaves in the
// unknown. So W is a damped inverse of B, from its response.
class Tuner::RiskTrials {
 public:
  struct Trial {
    Regularizer regularizer;
    double lambda;
    double misfit = 0;   // |W r|^2
    double freedom = 0;  // The factor of 2 sigma^2.
    std::unique_ptr<InnerSolver> solver;
  };

  explicit RiskTrials(Tuner& tuner) : tuner_(tuner), model_(tuner.model_) {
    double sum = 0;
    double squares = 0;
    for (const double power : model_.powers()) {
      const double weight = power / ((power + kDamping) * (power + kDamping));
      sum += weight;
      squares += weight * weight;
    }
    sample_weight_ = squares / sum;
  }

  // sigma. A fit that is too smooth overstates it, so this is the least that any trial has shown.
  double noise() const { return tuner_.problem_.noise_level ? tuner_.tuning_.noise : noise_; }

  // A trial that cannot come below `bar` is left half done.
  absl::StatusOr<double> Score(Regularizer regularizer, double lambda, double bar) {
    const Trial* trial = Nearest(regularizer, lambda);
    if (trial == nullptr || std::abs(std::log(trial->lambda / lambda)) > 1e-3) {
      RECORRECT_RETURN_IF_ERROR(Try(regularizer, lambda, bar));
      trial = &trials_.back();
    }
    // Few samples make the estimate noisy, so a lambda pays for its distance from the guess, as a
    // log-normal prior would in a chi-square.
    const double spread = regularizer == Regularizer::kTikhonov ? 0.8 : 0.4;
    const double guess = tuner_.Guess(regularizer, std::max(noise(), kLeastDeviation));
    const double distance = std::log(kCalibration * lambda / guess) / spread;
    return trial->misfit +
           noise() * noise() * (2 * trial->freedom + sample_weight_ * distance * distance);
  }

  // One that is warm for this choice, or null.
  std::unique_ptr<InnerSolver> SolverFor(Regularizer regularizer, double lambda) const {
    const Trial* nearest = Nearest(regularizer, lambda);
    return nearest == nullptr ? nullptr : nearest->solver->Clone();
  }

 private:
  static constexpr float kDamping = 0.3F;

  const Trial* Nearest(Regularizer regularizer, double lambda) const {
    const auto nearest = std::ranges::min_element(trials_, {}, [&](const Trial& trial) {
      return trial.regularizer == regularizer ? std::abs(std::log(trial.lambda / lambda))
                                              : INFINITY;
    });
    return nearest != trials_.end() && nearest->regularizer == regularizer ? &*nearest : nullptr;
  }

  absl::Status Try(Regularizer regularizer, double lambda, double bar) {
    Kernels& kernels = model_.kernels();
    Kernels& data_kernels = model_.data_kernels();
    const Tuning& tuning = tuner_.tuning_;
    const Subproblem problem =
        model_.Pose(tuner_.CriterionOf(regularizer, lambda), tuning.contrast, tuning.noise);
    std::unique_ptr<InnerSolver> solver = SolverFor(regularizer, lambda);
    if (solver == nullptr) solver = SolverFor(tuning.regularizer, 2 * lambda);
    if (solver == nullptr) solver = tuner_.solver_->Clone();
    Trial& trial = trials_.emplace_back(Trial{regularizer, lambda, 0, 0, std::move(solver)});
    const double samples = model_.measurements().present();
    // Well within the estimate's own deviation. Small problems can afford less.
    const double negligible = 0.1 * tuning.noise * tuning.noise * std::sqrt(samples) *
                              std::clamp(kernels.size().pixels() / 1000.0, 0.1, 1.0);
    Plane image = kernels.NewPlane();
    Plane fit = data_kernels.NewPlane();
    double deviation = 0;
    // A rival starts far from its solution, and would lose by that alone.
    for (const double share : {1.0, 0.05}) {
      RECORRECT_RETURN_IF_ERROR(
          trial.solver->Solve(problem, share * negligible, tuner_.monitor_, image, fit));
      RECORRECT_ASSIGN_OR_RETURN(deviation, tuner_.Deviation(fit));
      Temper(fit);
      RECORRECT_RETURN_IF_ERROR(Weigh(problem, fit, image));
      RECORRECT_ASSIGN_OR_RETURN(trial.misfit, Dot(kernels, image, image));
      if (trial.misfit >= bar) return absl::OkStatus();
      if (std::isinf(bar)) break;
    }

    const float amplitude = 0.4 * tuning.noise;
    Plane noisier = data_kernels.NewPlane();
    Plane change = data_kernels.NewPlane();
    Sum(data_kernels, {{1, problem.residual}, {-amplitude, &signs_}}, noisier);
    Subproblem twin = problem;
    twin.residual = &noisier;
    RECORRECT_RETURN_IF_ERROR(
        trial.solver->Clone()->Solve(twin, negligible, tuner_.monitor_, image, change));
    Sum(data_kernels, {{1, &change}, {amplitude, &signs_}}, change);
    Temper(change);
    Sum(data_kernels, {{1 / amplitude, &change}, {-1 / amplitude, &fit}}, change);
    if (weighed_signs_.empty()) {
      weighed_signs_ = kernels.NewPlane();
      RECORRECT_RETURN_IF_ERROR(Weigh(problem, signs_, weighed_signs_));
    }
    RECORRECT_RETURN_IF_ERROR(Weigh(problem, change, image));
    RECORRECT_ASSIGN_OR_RETURN(trial.freedom, Dot(kernels, image, weighed_signs_));
    RECORRECT_ASSIGN_OR_RETURN(const double fitted, Dot(data_kernels, change, signs_));
    noise_ = std::min(noise_, deviation / std::sqrt(1 - std::clamp(fitted / samples, 0.0, 0.99)));
    return absl::OkStatus();
  }

  // Keeps outliers from deciding.
  void Temper(Plane& residual) const {
    if (!tuner_.is_robust()) return;
    const float limit = 3 * tuner_.tuning_.noise;
    model_.data_kernels().Blend({-limit, limit}, residual, residual, 0, residual);
  }

  // out = W v = (B^T B + damping)^-1 B^T v, roughly. The mean of B^T B is 1.
  absl::Status Weigh(const Subproblem& problem, const Plane& v, Plane& out) {
    RECORRECT_RETURN_IF_ERROR(model_.Vjp(problem.x, v, out));
    problem.kernels.SolveSystem({.data = 1, .identity = kDamping}, problem.response, out, nullptr,
                                nullptr, out, nullptr);
    return absl::OkStatus();
  }

  Tuner& tuner_;
  LocalModel& model_;
  Plane signs_ = RandomSigns(model_.data_kernels(), 2);
  Plane weighed_signs_;
  std::vector<Trial> trials_;
  double noise_ = INFINITY;
  double sample_weight_ = 0;  // The typical eigenvalue of W^T W.
};

bool Tuner::is_robust() const { return LossOf(problem_.fidelity, 1).kind != Loss::Kind::kL2; }

bool Tuner::needs_noise() const {
  return is_robust() || (!problem_.lambda && problem_.regularizer != Regularizer::kNone);
}

double Tuner::objective_unit() const {
  return std::pow(model_.units().residual, problem_.fidelity == Fidelity::kL1 ? 1 : 2);
}

double Tuner::lambda_unit() const {
  const int degree = tuning_.regularizer == Regularizer::kTikhonov ? 2 : 1;
  return objective_unit() / std::pow(model_.units().unknown, degree);
}

// Huber's loss is convex, and weighs lambda as L2 does. It stands in for the other robust ones
// until the noise is known.
Criterion Tuner::CriterionOf(Regularizer regularizer, double lambda) const {
  const Fidelity fidelity = is_robust() && !tuning_.settled ? Fidelity::kHuber : problem_.fidelity;
  Criterion criterion = {LossOf(fidelity, tuning_.noise), regularizer, lambda, model_.box()};
  if (regularizer != Regularizer::kLearned || lambda == 0) return criterion;
  const double as_for_l2 = fidelity == Fidelity::kL1 ? lambda * tuning_.noise : lambda;
  const double level = as_for_l2 / (tuning_.prior_contrast * tuning_.prior_gain);
  criterion.experts = prior_->grey.For({lambda, level, tuning_.prior_contrast});
  return criterion;
}

absl::Status Tuner::LoadPrior() {
  if (problem_.regularizer != Regularizer::kLearned) return absl::OkStatus();
  RECORRECT_ASSIGN_OR_RETURN(prior_, Prior::Parse(problem_.prior));
  return absl::OkStatus();
}

absl::StatusOr<std::vector<float>> Tuner::Present(const Plane& residual) {
  RECORRECT_ASSIGN_OR_RETURN(std::vector<float> values,
                             DownloadPlane(model_.data_kernels(), residual));
  size_t kept = 0;
  for (int64_t i = 0; i < model_.measurements().size(); ++i) {
    if (model_.measurements().counts(i)) values[kept++] = std::abs(values[i]);
  }
  values.resize(kept);
  return values;
}

absl::StatusOr<double> Tuner::Deviation(const Plane& residual) {
  RECORRECT_ASSIGN_OR_RETURN(std::vector<float> values, Present(residual));
  double sum = 0;
  for (const double value : values) sum += value * value;
  const double root_mean_square = std::sqrt(sum / std::ssize(values));
  if (!is_robust()) return std::max(root_mean_square, kLeastDeviation);
  // Not the median: half of the samples may see nothing but an empty background.
  const auto quartile = values.begin() + std::ssize(values) * 2 / 3;
  std::ranges::nth_element(values, quartile);
  return std::max(*quartile / 0.967, kLeastDeviation);
}

// The mean over all frequencies of B^2 / D^T D, or of 1 / D^T D.
double Tuner::MeanOverRoughness(bool of_powers) const {
  const Size size = model_.kernels().size();
  std::array<std::vector<double>, kAxes> roughness;
  for (int axis = 0; axis < kAxes; ++axis) {
    for (int k = 0, n = size.sides()[axis]; k < n; ++k)
      roughness[axis].push_back(2 - 2 * std::cos(std::numbers::pi * k / n));
  }
  double sum = 0;
  ForEachPixel(size, [&](const Offset& at) {
    // The longest waves would dominate, though edges break the field up long before.
    const double l = roughness[0][at[0]] + roughness[1][at[1]] + roughness[2][at[2]] + 0.05;
    sum += (of_powers ? model_.powers()[size.Index(at)] : 1) / l;
  });
  return sum / size.pixels();
}

// Total variation holds back a pull B^T n of the noise if that is D^T p for a field p no longer
// than lambda, and the shortest such field has the mean square of B^2 / D^T D.
double Tuner::Guess(Regularizer regularizer, double noise) const {
  if (regularizer == Regularizer::kNone) return 0;
  if (regularizer == Regularizer::kTikhonov) return std::pow(noise / tuning_.contrast, 2);
  const double share = regularizer == Regularizer::kTv ? 0.5 : 0.25;
  return share * noise * std::sqrt(MeanOverRoughness(/*of_powers=*/true));
}

absl::Status Tuner::Begin() {
  tuning_.regularizer =
      problem_.regularizer == Regularizer::kAuto ? Regularizer::kTv : problem_.regularizer;
  if (prior_) tuning_.regularizer = Regularizer::kTv2;
  RECORRECT_ASSIGN_OR_RETURN(tuning_.noise, Deviation(model_.residual()));
  tuning_.lambda = Guess(tuning_.regularizer, tuning_.noise);
  // Nothing is known yet of how good the stand-in is.
  if (!model_.is_linear()) tuning_.surprise = 0.3 * tuning_.noise;
  if (problem_.lambda && !needs_noise())
    tuning_.lambda = std::max(tuning_.lambda, *problem_.lambda / lambda_unit());
  return model_.is_linear() && !needs_noise() && !prior_ ? Settle() : absl::OkStatus();
}

absl::Status Tuner::Propose(bool must_settle, double tolerance) {
  if (!tuning_.settled) {
    const bool was_predicted = tuning_.surprise <= kTrust * tuning_.noise;
    RECORRECT_RETURN_IF_ERROR(FollowResidual());
    const bool trusted = was_predicted && tuning_.surprise <= kTrust * tuning_.noise;
    const bool reached =
        !needs_noise() && tuning_.lambda <= problem_.lambda.value_or(0) / lambda_unit();
    if (!trusted && !reached && !must_settle) return absl::OkStatus();
    const double before = tuning_.lambda;
    if (!problem_.lambda && tuning_.regularizer != Regularizer::kNone)
      RECORRECT_RETURN_IF_ERROR(Search());
    if (must_settle || !Leaps(before, tuning_.lambda) || tuning_.searches >= 3)
      RECORRECT_RETURN_IF_ERROR(Settle());
  }
  return Solve(tolerance);
}

absl::Status Tuner::FollowResidual() {
  constexpr int kMaxSolves = 8;
  const double least = needs_noise() ? 0 : problem_.lambda.value_or(0) / lambda_unit();
  for (int solves = 0; solves < kMaxSolves; ++solves) {
    const double doubt = std::max(tuning_.noise, 0.3 * tuning_.surprise);
    const double wanted = std::max(tuning_.lambda_bias * Guess(tuning_.regularizer, doubt), least);
    const bool falls = wanted < 0.7 * tuning_.lambda || (is_robust() && solves < 4);
    if (solves > 0 && !falls) break;
    tuning_.lambda = std::min(tuning_.lambda, wanted);
    RECORRECT_RETURN_IF_ERROR(Solve(kPilotTolerance));
    RECORRECT_ASSIGN_OR_RETURN(tuning_.noise, Deviation(predicted_));
  }
  if (!is_robust()) return absl::OkStatus();
  RECORRECT_ASSIGN_OR_RETURN(value_, ValueAt(proposal_, predicted_));  // The corner has moved.
  return absl::OkStatus();
}

absl::Status Tuner::Search() {
  constexpr int kMaxTrials = 7;
  constexpr int kMaxPasses = 8;
  if (problem_.noise_level)
    tuning_.noise = std::max(*problem_.noise_level / model_.units().residual, kLeastDeviation);
  RiskTrials trials(*this);
  double bar = INFINITY;
  const RiskOf risk = [&](Regularizer regularizer, double lambda) {
    return trials.Score(regularizer, lambda, std::exchange(bar, INFINITY));
  };
  // Scores depend on the noise, which trials keep lowering. A pass repeats none of their solves.
  const auto search = [&](Regularizer regularizer, double guess) -> absl::StatusOr<Weighting> {
    for (int pass = 1;; ++pass) {
      const double noise = trials.noise();
      absl::StatusOr<Weighting> found = SearchLambda(regularizer, guess, kMaxTrials, risk);
      if (!found.ok() || trials.noise() == noise || pass == kMaxPasses) return found;
    }
  };
  const double guess = tuning_.lambda;
  RECORRECT_ASSIGN_OR_RETURN(Weighting best, search(tuning_.regularizer, guess));
  if (problem_.regularizer == Regularizer::kAuto && best.regularizer == Regularizer::kTv &&
      !Leaps(tuning_.lambda, best.lambda)) {
    const double rival_guess = 0.25 * best.lambda;
    bar = best.risk;
    RECORRECT_ASSIGN_OR_RETURN(const double rival, risk(Regularizer::kTv2, rival_guess));
    RECORRECT_ASSIGN_OR_RETURN(best, search(Regularizer::kTv, guess));
    if (rival < best.risk) {
      RECORRECT_ASSIGN_OR_RETURN(best, search(Regularizer::kTv2, rival_guess));
    }
  }
  solver_ = trials.SolverFor(best.regularizer, best.lambda);
  tuning_.noise = std::max(trials.noise(), kLeastDeviation);
  tuning_.regularizer = best.regularizer;
  tuning_.lambda =
      std::max(kCalibration * best.lambda, 0.1 * Guess(best.regularizer, kLeastDeviation));
  tuning_.lambda_bias = tuning_.lambda / Guess(best.regularizer, tuning_.noise);
  ++tuning_.searches;
  return absl::OkStatus();
}

// The learned regulariser is not convex, so it takes over from the result of a convex one.
absl::Status Tuner::TurnToPrior() {
  RECORRECT_RETURN_IF_ERROR(Solve(kPilotTolerance));
  tuning_.prior_contrast = tuning_.contrast;
  tuning_.prior_gain = MeanOverRoughness(/*of_powers=*/true) / MeanOverRoughness(false);
  tuning_.regularizer = Regularizer::kLearned;
  // Noise floods in just below its best lambda, and the estimated risk does not show where.
  constexpr double kLearnedPerTv2 = 3.5;
  tuning_.lambda *= kLearnedPerTv2;
  solver_ = MakeInnerSolver(model_.Pose(criterion(), tuning_.contrast, tuning_.noise), proposal_);
  return absl::OkStatus();
}

absl::Status Tuner::Settle() {
  if (prior_) RECORRECT_RETURN_IF_ERROR(TurnToPrior());
  tuning_.settled = true;
  if (problem_.noise_level)
    tuning_.noise = std::max(*problem_.noise_level / model_.units().residual, kLeastDeviation);
  if (problem_.lambda) {
    tuning_.lambda = std::min(*problem_.lambda / lambda_unit(), 1e12);
  } else if (problem_.fidelity == Fidelity::kL1) {
    tuning_.lambda *= 1.2 / tuning_.noise;  // The noise pulls by 1, not by its size.
  }
  if (is_robust()) solver_ = nullptr;
  return absl::OkStatus();
}

absl::StatusOr<double> Tuner::ValueAt(const Plane& x, const Plane& residual) {
  const Criterion terms = criterion();
  RECORRECT_ASSIGN_OR_RETURN(const double loss,
                             LossAt(model_.data_kernels(), terms.loss, residual));
  RECORRECT_ASSIGN_OR_RETURN(const double penalty, PenaltyAt(model_.kernels(), terms, x));
  return loss + penalty;
}

absl::StatusOr<double> Tuner::ValueAtIterate() { return ValueAt(model_.x(), model_.residual()); }

absl::Status Tuner::Solve(double tolerance) {
  constexpr int kMaxSolves = 4;
  RECORRECT_ASSIGN_OR_RETURN(double scale, ValueAtIterate());
  if (value_ > 0) scale = std::min(scale, value_);
  // The objective at the solution is not known beforehand, and may be far lower.
  for (int solves = 0; solves < kMaxSolves; ++solves) {
    const Subproblem problem = model_.Pose(criterion(), tuning_.contrast, tuning_.noise);
    if (solver_ == nullptr) solver_ = MakeInnerSolver(problem, value_ > 0 ? proposal_ : model_.x());
    RECORRECT_RETURN_IF_ERROR(
        solver_->Solve(problem, tolerance * scale, monitor_, proposal_, predicted_));
    RECORRECT_ASSIGN_OR_RETURN(value_, ValueAt(proposal_, predicted_));

    RECORRECT_ASSIGN_OR_RETURN(const std::vector<float> u,
                               DownloadPlane(model_.kernels(), proposal_));
    const double mean = std::accumulate(u.begin(), u.end(), 0.0) / std::ssize(u);
    double squares = 0;
    for (const double value : u) squares += (value - mean) * (value - mean);
    // The solver's state suits one contrast, so that changes seldom.
    const double contrast = std::max(std::sqrt(squares / std::ssize(u)), 0.02);
    if (std::abs(std::log(contrast / tuning_.contrast)) > 0.4) tuning_.contrast = contrast;
    if (!(value_ < 0.2 * scale)) break;
    scale = value_;
  }
  if (std::isfinite(value_)) return absl::OkStatus();
  return absl::InvalidArgumentError(
      "the approximation or its adjoint gave NaN or infinity for finite values");
}

absl::Status Tuner::Observe(double step, const Plane& residual) {
  if (model_.is_linear()) return absl::OkStatus();
  Plane error = model_.data_kernels().NewPlane();
  const auto share = static_cast<float>(step);
  Sum(model_.data_kernels(),
      {{1, &residual}, {-share, &predicted_}, {share - 1, &model_.residual()}}, error);
  RECORRECT_ASSIGN_OR_RETURN(const double square, Dot(model_.data_kernels(), error, error));
  tuning_.surprise = std::sqrt(square / model_.measurements().present()) / step;
  return absl::OkStatus();
}

}  // namespace recorrect::internal
