#pragma once

#include "engine/choice/levels.h"
#include "engine/choice/noise.h"
#include "engine/choice/risk.h"
#include "recorrect/options.h"

namespace recorrect::internal {

// The automatic choices, each a function of the evidence in its arguments and of nothing else.
// docs/method.md explains them.

// What the rules know of a model and its stand-in.
struct ModelTraits {
  bool linear = false;
  bool invariant = true;
  bool black_box = false;
  bool external = false;
  bool keeps_edges = false;
  bool saturates = false;
  bool symmetric = true;
  bool has_depth = false;
  // Of the stand-in: its gain on flat areas and on fine detail, and the share of noise it passes.
  float flat_gain = 1;
  float fine_gain = 0;
  double bandwidth = 1;
  double flatness = 1;  // Its mean gain over its root mean square.

  bool blurs() const { return !keeps_edges && !external; }
  bool removes_fine_detail() const { return !keeps_edges && fine_gain < 0.02; }
};

// The sizes that lambda is measured against: those of the data, or with photons of their roots.
struct Scales {
  double noise = 0;
  double contrast = 0;

  // Whether the data count as free of Gaussian noise.
  bool quiet() const { return noise < 0.003 * contrast; }
};

// Below this share of pixels, impulses are few enough to pick out one by one.
inline constexpr double kFewImpulses = 5e-3;
// Points of light on a bare ground skew the levels by more than this, and their detail too.
inline constexpr double kSkewnessOfStars = 2.5;

// Whether the border is the data's to decide. If not, it is mirrored.
bool MayBeOpen(const ModelTraits& model, const Options& options);
Border ChooseBorder(const ModelTraits& model, Fidelity fidelity, double odds_of_open);
Box ChooseBox(const ModelTraits& model, const LevelEvidence& levels, double skewness);

// The level of white noise to assume: more than was measured, if other noise does more harm.
double ChooseNoiseLevel(const ModelTraits& model, const NoiseEvidence& noise, double impulses);
Fidelity ChooseFidelity(const ModelTraits& model, const Scales& scales, double impulses,
                        bool lambda_given);
// Whether it is worth measuring. Noise hides most of the skewness of faint stars.
bool MayBeStars(const ModelTraits& model, const Options& options, double skewness);
Method ChooseMethod(const ModelTraits& model, const Options& options, Fidelity fidelity,
                    Border border);
// Whether the learned regulariser is among those that auto may take.
bool MayBeLearned(const ModelTraits& model, const Options& options, Regularizer classic);
// The one to try first. `white_share` is that of pixels at or above 1.
Regularizer ChooseRegularizer(const ModelTraits& model, bool lambda_given, double white_share);

// The choices that the rules below depend on.
struct Recipe {
  Method method;
  Fidelity fidelity;
  Regularizer regularizer;
};

// Whether the method leaves a part of the model uncorrected.
bool LeavesModelError(const ModelTraits& model, Method method);
// Right to a factor of 3 for most images.
double GuessLambda(const ModelTraits& model, const Recipe& recipe, const Scales& scales);
// Whether lambda follows from the data's spectrum alone. In a volume each trial would cost as much
// as the result, and the risk is blind to the cone of frequencies that a microscope misses.
bool TrustsSmoothness(const ModelTraits& model, const Recipe& recipe);
double LambdaOfSmoothness(const Recipe& recipe, const Scales& scales, double smoothness);
// Detail that too wide a blur cannot explain passes for signal, and would drive lambda towards 0.
double LeastLambda(double guess, double width_allowed);
// `found` is what a search found for tv2, starting from `guess`.
double LearnedLambda(Fidelity fidelity, const Scales& scales, double skewness, double guess,
                     double found);
double FlatnessForLearned(const ModelTraits& model);
double LearnedLambdaOfSharedNoise(double guess);
bool IsPrint(const ModelTraits& model, double found_per_guess, double skewness);
// `tv_per_tv2` is the ratio of their risks.
bool SuitsLearned(const ModelTraits& model, Fidelity fidelity, double found_per_guess,
                  double tv_per_tv2);
// A short trial overstates the learned regulariser's risk.
inline constexpr double kLearnedRiskShare = 0.999;

RiskMeasure ChooseRiskMeasure(const ModelTraits& model);
// From the lambda of least estimated risk to that of least error.
double CalibrateLambda(const ModelTraits& model, const Recipe& recipe, const Scales& scales,
                       double found);
double DefaultTolerance(const ModelTraits& model, const Recipe& recipe, Solver solver, bool trial);

}  // namespace recorrect::internal
