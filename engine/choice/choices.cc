#include "engine/choice/choices.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <map>

#include "base/status_macros.h"
#include "engine/choice/blur_width.h"
#include "engine/choice/border.h"
#include "engine/choice/colour.h"
#include "engine/choice/fitted.h"
#include "engine/choice/lambda_search.h"
#include "engine/choice/probe.h"
#include "engine/choice/sky.h"
#include "engine/choice/smoothness.h"
#include "engine/models/stencil.h"
#include "engine/terms/experts.h"
#include "engine/terms/prior.h"
#include "engine/terms/terms.h"

namespace recorrect::internal {
namespace {

// What a black box may spend on its choices and one plane, unless the user limits iterations.
constexpr int kBlackBoxEvaluations = 60;
constexpr int kBlackBoxTrials = 4;
constexpr int kBlackBoxTrialEvaluations = 10;
constexpr int kDefaultIterations = 300;
// The share of an image that must be bare for it to have a sky.
constexpr double kLeastSky = 0.25;

// Choices are printed for users to repeat, so they get few digits.
double ThreeDigits(double value) {
  std::array<char, 32> text;
  const auto end = std::to_chars(text.begin(), text.end(), value, std::chars_format::scientific, 2);
  std::from_chars(text.data(), end.ptr, value);
  return value;
}

// With every level multiplied by `scale`, and the offset then moved by `shift`.
Camera Rescaled(Camera camera, double scale, double shift) {
  if (camera.gain) *camera.gain *= scale;
  if (camera.offset) camera.offset = *camera.offset * scale + shift;
  if (camera.read) *camera.read *= scale;
  return camera;
}

NoiseProfile ProfileOf(const PhotonNoise& noise, double level, double lowest) {
  NoiseProfile profile = {level, std::sqrt(noise.gain * std::max(lowest - noise.dark, 0.0))};
  profile.photons = noise;
  return profile;
}

// Asks the rules in turn, each with the evidence that it needs.
class Chooser {
 public:
  Chooser(PlanCache& plans, const UnitImage& data, Problem& problem, const Options& options,
          const Monitor& monitor, Summary& summary, Memo* memo)
      : plans_(plans),
        data_(data),
        problem_(problem),
        options_(options),
        monitor_(monitor),
        summary_(summary),
        memo_(memo) {}

  absl::StatusOr<Choices> Run() && {
    RECORRECT_RETURN_IF_ERROR(LearnModel());
    SettleBox();
    SettleFidelity();
    if (PicksOutOutliers()) SettleAgainWithoutArtefacts();
    SettleFraming();
    SettleOutliers();
    SettleSky();
    RECORRECT_RETURN_IF_ERROR(MeasureWidth());
    recipe_.method = options_.method != Method::kAuto
                         ? options_.method
                         : ChooseMethod(model_, options_, recipe_.fidelity, framing_.border);
    recipe_.regularizer = options_.regularizer;
    if (options_.regularizer == Regularizer::kAuto) {
      // Salt is white too.
      const double impulses =
          recipe_.fidelity == Fidelity::kL2 ? 0 : summary_.outlier_fraction.value_or(0);
      recipe_.regularizer = ChooseRegularizer(model_, !open_lambda_ && !model_.has_depth,
                                              open_lambda_ ? evidence_.WhiteShare() - impulses : 0);
    }
    // Under a blur that does not fit, the learned regulariser would wipe out what it cannot
    // explain.
    may_learn_ = MayBeLearned(model_, options_, recipe_.regularizer) && width_allowed_ > 0.6;
    SettleImpulses();
    summary_.lambda = options_.lambda.value_or(0);
    if (open_lambda_) RECORRECT_RETURN_IF_ERROR(SettleLambda());

    summary_.channels = together_ > 1 ? Channels::kJoint : Channels::kApart;
    summary_.has_own_prior = !options_.prior.empty();
    summary_.method = recipe_.method;
    summary_.fidelity = recipe_.fidelity;
    summary_.regularizer = recipe_.regularizer;
    return Choices{model_,          framing_,  std::move(screening_),
                   FinalSettings(), together_, width_allowed_};
  }

 private:
  double span() const { return data_.range().high - data_.range().low; }

  absl::Status LearnModel() {
    std::optional<bool> keeps_edges;
    if (problem_.stand_ins[0] == nullptr) {
      const Sample& sample = evidence_.sample();
      const std::shared_ptr<Kernels> kernels = plans_.Get({sample.size});
      std::vector<float> pixels = sample.crops[0];
      FillHoles(sample.size, pixels);
      RECORRECT_ASSIGN_OR_RETURN(Probed probed,
                                 ProbeStandIn(*kernels, *problem_.models[0]->Bind(*kernels), pixels,
                                              evidence_.contrast()));
      summary_.model_evaluations += kProbeEvaluations;
      problem_.stand_ins[0] = std::move(probed.stand_in);
      keeps_edges = probed.keeps_edges;
    }
    // The sharpest channel decides what can pass for noise or for an outlier.
    bool symmetric = true;
    for (size_t channel = 0; channel < problem_.models.size(); ++channel) {
      const ModelTraits traits =
          TraitsOf(*problem_.models[channel], *problem_.stand_ins[channel], data_.part_size());
      if (channel == 0 || traits.bandwidth > model_.bandwidth)
        std::tie(model_, sharpest_) = std::pair(traits, channel);
      symmetric = symmetric && traits.symmetric;
    }
    model_.symmetric = symmetric;
    model_.external = options_.model.name == kExternalModel;
    model_.keeps_edges = keeps_edges.value_or(model_.keeps_edges);
    return absl::OkStatus();
  }

  Stencil Psf(size_t channel) const { return problem_.models[channel]->StandIn()->PointImage(); }

  void SettleFraming() {
    Border border = options_.border;
    if (border == Border::kAuto && !MayBeOpen(model_, options_)) border = Border::kMirror;
    if (border == Border::kAuto) {
      // No specimen ends where its stack does, and its light goes further still.
      const double odds =
          model_.has_depth
              ? INFINITY
              : OddsOfOpenBorder(data_, Psf(data_.layout().ChannelOf(data_.parts() / 2)));
      border = ChooseBorder(model_, recipe_.fidelity, odds);
    }
    const bool open = border == Border::kOpen;
    framing_ = {.border = summary_.border = border,
                .margin = open ? problem_.reach() : Offset{},
                .basis = open && !model_.symmetric ? Basis::kFourier : Basis::kCosine,
                .spacing = problem_.spacing};
  }

  void SettleBox() {
    const double low = data_.range().low;
    const LevelEvidence levels =
        model_.external ? LevelEvidence{} : MeasureLevels(data_, model_.blurs());
    if (const std::optional<Range>& given = options_.bounds) {
      box_ = {static_cast<float>((given->low - low) / span()),
              static_cast<float>((given->high - low) / span())};
    } else {
      box_ =
          ChooseBox(model_, levels, model_.blurs() && !model_.has_depth ? evidence_.skewness() : 0);
    }
    summary_.bounds =
        options_.bounds.value_or(Range{low + box_.low * span(), low + box_.high * span()});
    // Where the model or the box stops at that level, "at least" and "exactly" are the same.
    const float ceiling = model_.saturates ? std::min(box_.high, 1.0F) : box_.high;
    if (levels.clipped_at && *levels.clipped_at < ceiling)
      screening_.clipped_at = levels.clipped_at;
  }

  void SettleFidelity() {
    const Camera& camera = options_.camera;
    const bool aem = options_.error_statistics != nullptr;
    recipe_.fidelity = aem ? Fidelity::kL2 : options_.fidelity;
    if (recipe_.fidelity == Fidelity::kAuto && (camera.gain || camera.offset || camera.read))
      recipe_.fidelity = Fidelity::kPoisson;
    if (recipe_.fidelity == Fidelity::kPoisson) return CountPhotons();
    const bool needs_noise =
        open_lambda_ || aem ||
        (recipe_.fidelity != Fidelity::kL2 && recipe_.fidelity != Fidelity::kL1);
    if (!needs_noise) return;
    if (options_.noise_level) return AssumeNoise({*options_.noise_level});

    const NoiseEvidence& noise = evidence_.noise(model_);
    // On a plane, a lambda from elsewhere is most likely meant for L2.
    const bool may_count = recipe_.fidelity == Fidelity::kAuto &&
                           (open_lambda_ || model_.has_depth) && model_.linear &&
                           noise.block_level <= noise.white.level;
    if (may_count && NoiseGrowsWithBrightness(evidence_.photons(), model_.has_depth))
      return CountPhotons();
    NoiseProfile white = noise.white;
    white.level = ThreeDigits(white.level);
    AssumeNoise(white);
    const double level = ChooseNoiseLevel(model_, noise, *summary_.outlier_fraction);
    noise_is_white_ = level <= noise.white.level;
    if (!noise_is_white_) return AssumeNoise({ThreeDigits(level)});
    // Whatever their noise, stars need the sky as a floor, which only `poisson` has.
    if (may_count && recipe_.fidelity == Fidelity::kL2 &&
        MayBeStars(model_, options_, evidence_.skewness()) &&
        evidence_.SkewnessOfPoints() > kSkewnessOfStars) {
      CountPhotons();
    }
  }

  // Sets the noise, and what follows from it.
  void AssumeNoise(const NoiseProfile& noise) {
    noise_ = noise;
    summary_.noise_level = scales_.noise = noise.level;
    summary_.outlier_fraction = evidence_.ImpulseShare(model_, noise.level);
    if (options_.fidelity != Fidelity::kAuto || options_.error_statistics != nullptr) return;
    const double impulses =
        PicksOutOutliers() && model_.removes_fine_detail() ? 0 : *summary_.outlier_fraction;
    recipe_.fidelity = ChooseFidelity(model_, scales_, impulses, options_.lambda.has_value());
  }

  void CountPhotons() {
    recipe_.fidelity = Fidelity::kPoisson;
    summary_.noise_level = summary_.outlier_fraction = std::nullopt;
    const double low = data_.range().low;
    const PhotonEvidence& evidence = evidence_.photons();
    const Camera camera = FitCamera(evidence, Rescaled(options_.camera, 1 / span(), -low / span()));
    summary_.camera = Rescaled(camera, span(), low);
    const double gain = *camera.gain;
    // A little read noise keeps a lone photon in the dark from being infinitely unlikely.
    const double dark = *camera.offset - std::max(*camera.read * *camera.read / gain, 0.05 * gain);
    photons_ = {static_cast<float>(gain), static_cast<float>(dark)};
    if (!options_.bounds) box_ = {static_cast<float>(*camera.offset), INFINITY};
    box_.low = std::min(std::max<float>(box_.low, *camera.offset), box_.high);
    summary_.bounds = {low + box_.low * span(), low + box_.high * span()};
    scales_ = {std::sqrt(gain) / 2, evidence_.RootContrast(box_.low)};
    noise_ = ProfileOf(*photons_, scales_.noise, evidence.darkest);
  }

  // A fill of zeros hides the camera's offset, and a caption passes for the brightest light's
  // noise.
  void SettleAgainWithoutArtefacts() {
    has_artefacts_ = evidence_.DropArtefacts(model_, FocalPlane(Psf(sharpest_)));
    if (!has_artefacts_) return;
    photons_.reset();
    noise_is_white_ = true;
    scales_ = {.contrast = evidence_.contrast()};
    summary_.camera = {};
    SettleBox();
    SettleFidelity();
  }

  bool PicksOutOutliers() const {
    if (options_.outliers == Outliers::kFit || !model_.blurs() || blank_) return false;
    if (options_.outliers == Outliers::kIgnore || photons_ || has_artefacts_) return true;
    // Whoever states the whole objective gets it. Many impulses are a robust fidelity's business.
    return (open_lambda_ || options_.fidelity == Fidelity::kAuto) &&
           options_.error_statistics == nullptr &&
           summary_.outlier_fraction.value_or(0) < kFewImpulses && !scales_.quiet();
  }

  void SettleOutliers() {
    if (!PicksOutOutliers()) return;
    screening_.outliers.emplace(
        FocalPlane(Psf(sharpest_)), photons_ ? noise_ : evidence_.noise(model_).ForOutliers(),
        std::max(photons_ ? photons_->gain : 0, LevelSpacing(evidence_.sample()) / 2));
  }

  // To the learned regulariser a lone spike is cheap, so it cannot keep impulses out by its weight.
  // Without them, and without other noise, it does far better than the others can.
  void SettleImpulses() {
    const bool robust = recipe_.fidelity != Fidelity::kL2 && recipe_.fidelity != Fidelity::kPoisson;
    if (!robust || options_.outliers == Outliers::kFit) return;
    if (std::exchange(may_learn_, false) && options_.fidelity == Fidelity::kAuto &&
        recipe_.fidelity == Fidelity::kL1) {
      recipe_.regularizer = Regularizer::kLearned;
    }
    screening_.impulses = recipe_.regularizer == Regularizer::kLearned;
  }

  Observation ObserveCrop(size_t index) {
    const Sample& sample = evidence_.sample();
    // A crop is a frame of its own, and sees none of the data around it.
    Framing framing = framing_;
    const Place place = framing.PlaceFor(sample.places[index], sample.size);
    for (int axis = 0; axis < kAxes && !sample.whole_parts; ++axis)
      framing.margin[axis] = sample.places[index].at[axis] - place.at[axis];
    return Observe(data_, place, framing_.GridFor(sample.size).size, framing, screening_);
  }

  void SettleSky() {
    // A volume's haze is light from other slices, which the model itself accounts for.
    if (!photons_ || model_.has_depth || options_.background == Background::kNone ||
        !std::isinf(box_.high) || !model_.linear)
      return;
    double share = 0;
    const size_t crops = evidence_.sample().crops.size();
    for (size_t i = 0; i < crops; ++i) {
      const Observation seen = ObserveCrop(i);
      share += FitSky(seen.values, seen.weights, seen.size, *photons_).share / crops;
    }
    summary_.has_background = screening_.sky = share >= kLeastSky;
  }

  absl::Status MeasureWidth() {
    if (!model_.blurs() || !noise_is_white_ || blank_) return absl::OkStatus();
    // The model's own saturation leaves the same kinks as the sensor's.
    Screening screening = screening_;
    if (model_.saturates && !screening.clipped_at && evidence_.WhiteShare() > 0)
      screening.clipped_at = 1;
    const auto measure = [&](double noise_fall) {
      return Recall(memo_, summary_.model_evaluations, [&] {
        return WidthAllowed(plans_, data_, evidence_.sample(), problem_, screening, noise_fall);
      });
    };
    RECORRECT_ASSIGN_OR_RETURN(width_allowed_, measure(0));
    // Without noise to dither it, rounding leaves steps, whose power falls with the frequency.
    if (width_allowed_ < 1 && evidence_.photons().has_only_rounding()) {
      RECORRECT_ASSIGN_OR_RETURN(const double with_steps, measure(1.5));
      width_allowed_ = std::max(width_allowed_, with_steps);
    }
    // JPEG's rounding leaves detail of its own.
    if (width_allowed_ < 1 && evidence_.noise(model_).block_level > 0) width_allowed_ = 1;
    return absl::OkStatus();
  }

  absl::Status SettleLambda() {
    summary_.lambda = ThreeDigits(GuessLambda(model_, recipe_, scales_));
    const double guess = summary_.lambda;
    // JPEG's artefacts allow no estimate of the risk, but they do mark a photograph.
    if (!noise_is_white_ && may_learn_ && evidence_.noise(model_).block_level > 0)
      recipe_.regularizer = Regularizer::kLearned;
    if (!noise_is_white_ && recipe_.regularizer == Regularizer::kLearned)
      summary_.lambda = LearnedLambdaOfSharedNoise(guess);
    RECORRECT_RETURN_IF_ERROR(
        TrustsSmoothness(model_, recipe_) && noise_is_white_ ? WeighBySmoothness() : WeighByRisk());
    summary_.lambda = ThreeDigits(std::max(summary_.lambda, LeastLambda(guess, width_allowed_)));
    return absl::OkStatus();
  }

  absl::Status WeighBySmoothness() {
    const Sample& sample = evidence_.sample();
    const std::shared_ptr<Kernels> kernels =
        plans_.Get({sample.size, Basis::kCosine, problem_.spacing});
    double mean_log = 0;
    for (const Place& place : sample.places) {
      std::vector<float> values = Observe(data_, place, sample.size, {}, screening_).values;
      // Anscombe's root gives every count the same noise.
      for (size_t i = 0; i < values.size() && photons_; ++i)
        values[i] = std::sqrt(std::max(values[i] - photons_->dark, 0.0F) + photons_->gain / 3);
      const LinearMap& blur = *problem_.stand_ins[data_.layout().ChannelOf(place.part)];
      const auto measure = [&] { return Smoothness(*kernels, blur, values, scales_.noise); };
      RECORRECT_ASSIGN_OR_RETURN(const double smoothness,
                                 Recall(memo_, summary_.model_evaluations, measure));
      mean_log += std::log(smoothness) / std::ssize(sample.places);
    }
    summary_.lambda = LambdaOfSmoothness(recipe_, scales_, std::exp(mean_log));
    return absl::OkStatus();
  }

  absl::Status WeighByRisk() {
    const Sample& sample = evidence_.sample();
    // The risk estimate needs white noise and enough pixels, and error statistics whole planes.
    const bool measurable = noise_is_white_ && sample.pixels() >= 1024 &&
                            (recipe_.method != Method::kAem || sample.whole_parts);
    if (!measurable || (scales_.quiet() && recipe_.fidelity == Fidelity::kL1))
      return absl::OkStatus();

    // A user's model runs on the thread that called, and a journal takes its runs in order.
    const bool concurrent = options_.model.custom == nullptr && monitor_.journal() == nullptr;
    TrialSolvers solvers(plans_, framing_.GridFor(sample.size), problem_, together_, concurrent,
                         summary_.model_evaluations);
    RiskEstimator estimator(solvers, ChooseRiskMeasure(model_), noise_);
    Offset unscored = {};
    for (int axis = 0; axis < kAxes && !sample.whole_parts && framing_.border == Border::kMirror;
         ++axis) {
      unscored[axis] = std::min(problem_.reach()[axis], sample.size.sides()[axis] / 4);
    }
    for (const size_t first : CropsForTrials(data_, sample, together_)) {
      const int64_t part = sample.places[first].part;
      std::vector<Observation> seen(together_);
      for (int c = 0; c < together_; ++c) seen[c] = ObserveCrop(first + c);
      estimator.Add(part, seen,
                    Upload(solvers.For(part).kernels(), seen, screening_,
                           TrialSettings(recipe_.regularizer, 0)),
                    unscored);
    }
    // The search's first question brings the answer to its second.
    std::map<std::pair<Regularizer, double>, double> risks;
    return Search([&](Regularizer regularizer, double lambda) -> absl::StatusOr<double> {
      if (const auto known = risks.find({regularizer, lambda}); known != risks.end())
        return known->second;
      const std::array lambdas = OpeningLambdas(lambda);
      std::vector<Settings> trials;
      for (const double each : std::span(lambdas).first(risks.empty() ? lambdas.size() : 1))
        trials.push_back(TrialSettings(regularizer, each * RiskEstimator::kLambdaInflation));
      RECORRECT_ASSIGN_OR_RETURN(const std::vector<double> found,
                                 estimator.Estimate(trials, monitor_));
      for (size_t i = 0; i < found.size(); ++i) risks[{regularizer, lambdas[i]}] = found[i];
      return found.front();
    });
  }

  absl::Status Search(const RiskOf& trial) {
    const RiskOf risk = [&](Regularizer regularizer, double lambda) {
      return Recall(memo_, summary_.model_evaluations, [&] { return trial(regularizer, lambda); });
    };
    const double guess = summary_.lambda;
    const bool learned = recipe_.regularizer == Regularizer::kLearned;
    const int trials = model_.black_box ? kBlackBoxTrials : 6;
    RECORRECT_ASSIGN_OR_RETURN(
        Weighting best,
        SearchLambda(learned ? Regularizer::kTv2 : recipe_.regularizer, guess, trials, risk));
    // Where the data hold more noise than their finest detail shows, fitting it passes for lowering
    // the risk. With white noise, not even a page of print gets a twentieth of the guess.
    const bool measured =
        !photons_ && !options_.noise_level && *summary_.outlier_fraction < kFewImpulses;
    const CoarseNoise coarse = measured ? evidence_.noise(model_).coarse : CoarseNoise{};
    const double least_share = coarse.maybe_shared ? 0.2 : 0.04;
    if (!photons_ && !LeavesModelError(model_, recipe_.method) &&
        best.lambda < least_share * summary_.lambda) {
      if (coarse.level > scales_.noise) AssumeNoise({ThreeDigits(coarse.level)});
      summary_.lambda = ThreeDigits(GuessLambda(model_, recipe_, scales_));
      return absl::OkStatus();
    }
    // The learned regulariser's own optimum is too narrow for the risk to find.
    if (learned) best = Learned(guess, best.lambda);
    if (options_.regularizer == Regularizer::kAuto && best.regularizer == Regularizer::kTv2 &&
        !model_.black_box) {
      RECORRECT_ASSIGN_OR_RETURN(best, BestOfRivals(best, guess, trials, risk));
    }
    recipe_.regularizer = best.regularizer;
    summary_.lambda = ThreeDigits(CalibrateLambda(model_, recipe_, scales_, best.lambda));
    return absl::OkStatus();
  }

  Weighting Learned(double guess, double found) {
    return {Regularizer::kLearned,
            LearnedLambda(recipe_.fidelity, scales_, evidence_.skewness(), guess, found)};
  }

  absl::StatusOr<Weighting> BestOfRivals(const Weighting& tv2, double guess, int trials,
                                         const RiskOf& risk) {
    if (may_learn_ && IsPrint(model_, tv2.lambda / guess, evidence_.skewness()))
      return Learned(guess, tv2.lambda);
    // Drawings and other piecewise flat images do better without the second-order term.
    Weighting tv = {Regularizer::kTv, kFitted.tv_per_tv2 * std::max(tv2.lambda, guess)};
    RECORRECT_ASSIGN_OR_RETURN(tv.risk, risk(tv.regularizer, tv.lambda));
    Weighting best = tv2;
    if (may_learn_ &&
        SuitsLearned(model_, recipe_.fidelity, tv2.lambda / guess, tv.risk / tv2.risk)) {
      Weighting learned = Learned(guess, tv2.lambda);
      RECORRECT_ASSIGN_OR_RETURN(learned.risk, risk(learned.regularizer, learned.lambda));
      learned.risk *= kLearnedRiskShare;
      if (learned.risk < best.risk) best = learned;
    }
    return Challenge(best, tv, trials, risk);
  }

  // Trials ignore the user's solver and limits, so that the choices depend on the data alone.
  Settings TrialSettings(Regularizer regularizer, double lambda) const {
    const Recipe recipe = {recipe_.method, recipe_.fidelity, regularizer};
    Settings settings = {
        .method = recipe.method,
        .loss = LossOf(recipe.fidelity, scales_.noise),
        .photons = photons_,
        .penalty = PenaltyOf(regularizer, lambda, box_),
        .tolerance = DefaultTolerance(model_, recipe, Solver::kAuto, /*trial=*/true),
        .max_iterations = kDefaultIterations,
        .max_evaluations =
            model_.black_box ? kBlackBoxTrialEvaluations : Settings().max_evaluations,
        .contrast = static_cast<float>(scales_.contrast),
        .exact_stand_in = model_.linear && model_.invariant && !options_.approximation,
        // No blur fits a filter that spares edges, and more work on one only adds noise.
        .slow_model = model_.black_box && !model_.keeps_edges,
        .statistics = options_.error_statistics.get(),
        .noise_level = scales_.noise};
    const bool learned = regularizer == Regularizer::kLearned && lambda > 0;
    if (!learned && (together_ == 1 || settings.penalty.gradient == 0)) return settings;
    // A black box's evaluations are too dear to spend on a start.
    if (!model_.black_box)
      settings.likeness = PenaltyOf(learned ? Regularizer::kTv2 : regularizer, lambda, box_);
    const double level = lambda * (recipe.fidelity == Fidelity::kL1 ? 0.05 : 1 / scales_.contrast);
    settings.experts = learned
                           ? (together_ > 1 ? *prior_.colour : prior_.grey)
                                 .For({lambda, level, scales_.contrast, FlatnessForLearned(model_)})
                           : JointVariation(settings.penalty, problem_.spacing);
    settings.penalty = {.box = box_};
    return settings;
  }

  Settings FinalSettings() const {
    Settings settings = TrialSettings(recipe_.regularizer, summary_.lambda);
    settings.solver = options_.solver;
    settings.tolerance = options_.tolerance.value_or(
        DefaultTolerance(model_, recipe_, options_.solver, /*trial=*/false));
    settings.max_iterations = options_.max_iterations.value_or(kDefaultIterations);
    settings.damping = options_.damping;
    // A constant share, so that giving the choices repeats the result.
    const bool rationed =
        model_.black_box && !options_.max_iterations && options_.solver == Solver::kAuto;
    settings.max_evaluations = rationed ? kBlackBoxEvaluations - kProbeEvaluations -
                                              kBlackBoxTrials * kBlackBoxTrialEvaluations
                                        : Settings().max_evaluations;
    return settings;
  }

  PlanCache& plans_;
  const UnitImage& data_;
  Problem& problem_;
  const Options& options_;
  const Monitor& monitor_;
  Summary& summary_;
  Memo* memo_;
  const Prior prior_ = *Prior::Parse(options_.prior);
  const int together_ = ChooseTogether(data_, options_, prior_.colour.has_value());
  Evidence evidence_{data_, problem_, options_.model.name == kExternalModel, together_};
  const bool blank_ = data_.IsBlank();
  const bool open_lambda_ = !options_.lambda && options_.regularizer != Regularizer::kNone;

  ModelTraits model_;
  size_t sharpest_ = 0;  // The channel that `model_` describes.
  Framing framing_;
  Screening screening_;
  Box box_;
  Recipe recipe_ = {};
  Scales scales_ = {.contrast = evidence_.contrast()};
  NoiseProfile noise_;
  bool has_artefacts_ = false;
  bool may_learn_ = false;
  bool noise_is_white_ = true;
  double width_allowed_ = 1;
  std::optional<PhotonNoise> photons_;
};

}  // namespace

absl::StatusOr<Choices> Choose(PlanCache& plans, const UnitImage& data, Problem& problem,
                               const Options& options, const Monitor& monitor, Summary& summary,
                               Memo* memo) {
  return Chooser(plans, data, problem, options, monitor, summary, memo).Run();
}

}  // namespace recorrect::internal
