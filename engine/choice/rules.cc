#include "engine/choice/rules.h"

#include <algorithm>
#include <cmath>

#include "engine/choice/fitted.h"

namespace recorrect::internal {
namespace {

// Of the guess at lambda. Photographs want more.
constexpr double kLittleSmoothing = 0.14;

bool Corrects(Method method) { return method == Method::kFixed || method == Method::kAdaptive; }

// For L2 and tv2.
double LambdaPerNoise(const ModelTraits& model, const Scales& scales) {
  return kFitted.guess_scale * std::pow(scales.noise / scales.contrast, kFitted.guess_by_noise) *
         std::pow(model.bandwidth, kFitted.guess_by_bandwidth);
}

}  // namespace

// A filter works on a file, which has nothing beyond its frame. Error statistics are the frame's.
bool MayBeOpen(const ModelTraits& model, const Options& options) {
  return model.blurs() && options.error_statistics == nullptr;
}

// Where the data cannot tell, the quicker one is taken. But photons come from a camera.
Border ChooseBorder(const ModelTraits& model, Fidelity fidelity, double odds_of_open) {
  const bool prefers_mirror = model.symmetric && fidelity != Fidelity::kPoisson;
  return odds_of_open > (prefers_mirror ? 3 : -3) ? Border::kOpen : Border::kMirror;
}

Box ChooseBox(const ModelTraits& model, const LevelEvidence& levels, double skewness) {
  // A program may know no other levels, and a power of a negative sample means nothing.
  if (model.external) return {0, 1};
  const float low = levels.goes_below && !model.saturates ? -INFINITY : 0;
  // A blur hides how high its peaks were. A model that keeps edges shows them.
  // Dark marks on a light ground, as in print, hide no peaks.
  const bool light_ground = levels.has_white_ground || (skewness < -0.2 && !levels.clipped_at);
  const bool capped = !levels.goes_above && (model.keeps_edges || light_ground);
  return {low, capped ? 1 : INFINITY};
}

double ChooseNoiseLevel(const ModelTraits& model, const NoiseEvidence& noise, double impulses) {
  // Impulses would pass for coarse noise, and so would the scene's own grain where the model
  // passes fine detail.
  const bool shared =
      noise.coarse.plainly_shared && impulses < kFewImpulses && model.fine_gain < 0.2;
  return std::max({noise.white.level, noise.block_level, shared ? noise.coarse.level : 0});
}

Fidelity ChooseFidelity(const ModelTraits& model, const Scales& scales, double impulses,
                        bool lambda_given) {
  // The meaning of a given lambda changes with the fidelity, so only plain evidence changes that.
  if (lambda_given) return impulses < kFewImpulses ? Fidelity::kL2 : Fidelity::kL1;
  if (impulses < (model.keeps_edges ? 1e-3 : 2e-4)) return Fidelity::kL2;
  return scales.quiet() ? Fidelity::kL1 : Fidelity::kHuber;
}

bool MayBeStars(const ModelTraits& model, const Options& options, double skewness) {
  const bool may_have_sky = !model.has_depth && options.background != Background::kNone &&
                            !(options.bounds && std::isfinite(options.bounds->high));
  return may_have_sky && options.method == Method::kAuto && options.solver == Solver::kAuto &&
         skewness > 0.1;
}

Method ChooseMethod(const ModelTraits& model, const Options& options, Fidelity fidelity,
                    Border border) {
  if (options.error_statistics != nullptr) return Method::kAem;
  // Whoever gives a stand-in wants it used, and an exact, diagonal one cannot be bettered.
  const bool exact = model.linear && model.invariant && fidelity != Fidelity::kPoisson &&
                     (model.symmetric || border == Border::kOpen);
  return model.black_box || options.approximation || exact ? Method::kFixed : Method::kAdaptive;
}

// It knows planes, and a black box has too few evaluations to compare it with the others.
bool MayBeLearned(const ModelTraits& model, const Options& options, Regularizer classic) {
  return options.regularizer == Regularizer::kAuto && classic == Regularizer::kTv2 &&
         !model.has_depth && !model.black_box && options.solver == Solver::kAuto &&
         options.error_statistics == nullptr && options.method != Method::kNone;
}

Regularizer ChooseRegularizer(const ModelTraits& model, bool lambda_given, double white_share) {
  // A lambda from elsewhere is most likely meant for plain total variation. Where the model
  // saturates, the others leave dark rings round the lamps, which no risk estimate can see.
  const bool saturated = (model.saturates || model.flat_gain >= 1.1F) && white_share > 1e-3;
  return lambda_given || saturated ? Regularizer::kTv : Regularizer::kTv2;
}

bool LeavesModelError(const ModelTraits& model, Method method) {
  return !Corrects(method) && !model.linear;
}

double GuessLambda(const ModelTraits& model, const Recipe& recipe, const Scales& scales) {
  const bool l1 = recipe.fidelity == Fidelity::kL1;
  if (recipe.regularizer == Regularizer::kTikhonov)
    return 0.3 * (l1 ? 1 : scales.noise) / scales.contrast;
  const double per_term = recipe.regularizer == Regularizer::kTv ? kFitted.tv_per_tv2 : 1;
  // With impulses alone, lambda need only be enough to keep them out.
  if (l1 && scales.quiet()) return 0.001 * per_term;
  // What a method leaves uncorrected acts as more noise.
  const double model_error = LeavesModelError(model, recipe.method) ? 0.2 * scales.contrast : 0;
  return LambdaPerNoise(model, scales) * (l1 ? 1 : std::hypot(scales.noise, model_error)) *
         per_term;
}

bool TrustsSmoothness(const ModelTraits& model, const Recipe& recipe) {
  return model.has_depth && model.linear && recipe.fidelity != Fidelity::kL1 &&
         recipe.regularizer != Regularizer::kTikhonov;
}

double LambdaOfSmoothness(const Recipe& recipe, const Scales& scales, double smoothness) {
  // The fit is for photons, whose solver rounds off the regulariser's kinks and so weakens it.
  const double exact_kinks = recipe.fidelity == Fidelity::kPoisson ? 1 : 0.8;
  return exact_kinks * kFitted.volume_scale * scales.noise *
         std::pow(smoothness, kFitted.volume_by_smoothness) *
         (recipe.regularizer == Regularizer::kTv ? kFitted.tv_per_tv2 : 1);
}

double LeastLambda(double guess, double width_allowed) {
  // Gentle at first, since a slight misfit may be a false alarm.
  return guess * 4 * std::pow(1 - width_allowed, 2) / width_allowed;
}

// Its training ties its weights to the guess, and a little below that it lets noise in. So the
// guess keeps most of the say, above all against a smaller lambda. But with few photons, and most
// for stars, the guess would wipe out faint points.
double LearnedLambda(Fidelity fidelity, const Scales& scales, double skewness, double guess,
                     double found) {
  const bool photons = fidelity == Fidelity::kPoisson;
  const double faintness = photons ? scales.noise / scales.contrast : 0;
  const double downwards =
      std::min(0.1 + faintness * (skewness > kSkewnessOfStars ? 1.5 : 0.5), 0.8);
  return (photons ? 1.2 : 0.95) * guess * std::pow(found / guess, found > guess ? 0.45 : downwards);
}

// A model that keeps edges blurs far less than its stand-in, just where the regulariser matters.
double FlatnessForLearned(const ModelTraits& model) {
  return model.keeps_edges ? 0.85 : model.flatness;
}

// Such noise has patterns, which the learned regulariser must be kept from taking for detail.
double LearnedLambdaOfSharedNoise(double guess) { return 1.7 * guess; }

// Print wants as little smoothing as bright stars do, and the risk rejects the learned regulariser
// for both. But it does restore print better, and only stars leave the levels so lopsided.
bool IsPrint(const ModelTraits& model, double found_per_guess, double skewness) {
  return !model.keeps_edges && found_per_guess < kLittleSmoothing && skewness < 2;
}

// Its lambda cannot follow a scene far from photographs: bright stars, which want far less, or one
// that is smooth and has no edges. Its errors there hardly show through a blur, so the risk misses
// them.
bool SuitsLearned(const ModelTraits& model, Fidelity fidelity, double found_per_guess,
                  double tv_per_tv2) {
  const bool smooth = found_per_guess > 1.05 && tv_per_tv2 > (found_per_guess > 2 ? 1 : 1 + 5e-4);
  // In the root of photon counts, stars are no longer so bright.
  const bool peaked = found_per_guess < kLittleSmoothing && fidelity != Fidelity::kPoisson;
  return model.keeps_edges || !(smooth || peaked);
}

RiskMeasure ChooseRiskMeasure(const ModelTraits& model) {
  if (!model.keeps_edges) return RiskMeasure::kSharpened;
  return model.black_box ? RiskMeasure::kCoarse : RiskMeasure::kLinearised;
}

double CalibrateLambda(const ModelTraits& model, const Recipe& recipe, const Scales& scales,
                       double found) {
  const RiskMeasure measure = ChooseRiskMeasure(model);
  if (recipe.regularizer == Regularizer::kLearned) return found;
  if (measure == RiskMeasure::kLinearised) return found;
  if (measure == RiskMeasure::kSharpened) {
    return found * (recipe.fidelity == Fidelity::kPoisson ? kFitted.photon_calibration
                                                          : kFitted.blur_calibration);
  }
  // The coarse measure says less, least of all against a small lambda, so the guess keeps a say.
  const double guess = GuessLambda(model, recipe, scales);
  return kFitted.coarse_scale * guess *
         std::pow(std::max(found / guess, 0.25), kFitted.coarse_by_found) *
         std::pow(LambdaPerNoise(model, scales), kFitted.coarse_by_guess);
}

double DefaultTolerance(const ModelTraits& model, const Recipe& recipe, Solver solver, bool trial) {
  if (solver == Solver::kPdhg) return 1e-6;
  // A volume's last iterations gain little but cost much. At 2e-3 its missing cone stays empty.
  if (model.linear && model.has_depth && recipe.fidelity == Fidelity::kPoisson) return 5e-4;
  if (model.linear) return trial ? 5e-4 : 1e-4;
  // With an inexact stand-in, further iterations mostly sharpen its error.
  if (!Corrects(recipe.method)) return 3e-2;
  if (recipe.regularizer == Regularizer::kLearned && recipe.method == Method::kAdaptive)
    return trial ? 5e-4 : 1e-4;
  // A blur hides the last of an edge's sharpening from the objective, and plain total variation
  // goes on with it for long.
  if (!trial && !model.keeps_edges && recipe.method == Method::kAdaptive &&
      recipe.regularizer == Regularizer::kTv) {
    return 1e-4;
  }
  // Impulses add a large constant to a robust fidelity, so the same progress is a smaller share.
  return recipe.method == Method::kFixed && recipe.fidelity == Fidelity::kL2 ? 3e-3 : 1e-3;
}

}  // namespace recorrect::internal
