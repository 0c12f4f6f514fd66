#include "engine/choice/blur_estimate.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <numbers>
#include <vector>

#include "absl/strings/str_format.h"
#include "base/status_macros.h"
#include "engine/choice/edge_width.h"
#include "engine/choice/levels.h"
#include "engine/choice/sample.h"
#include "engine/choice/spectrum_fit.h"
#include "engine/models/registry.h"

namespace recorrect::internal {
namespace {

using std::numbers::pi;

// The deviation, in pixels, of the blur that even a sharp photograph has.
constexpr double kSharpest = 0.5;
// JPEG, demosaicing and denoising leave noise whose power falls with the frequency, at these rates.
constexpr std::array kNoiseFalls = {0.0, 1.5, 3.0, 4.5, 6.0};

struct Finding {
  ParameterValues values;
  double reach = 0;
  std::string doubt;  // Empty if the picture can tell.
};

double Rounded(double value, double per_unit) { return std::round(value * per_unit) / per_unit; }

struct GaussianFit {
  double sigma;  // The narrowest of those that fit about equally well.
  Range possible;
  bool maybe_wider;
};

GaussianFit FitGaussian(const PowerSpectrum& whole, double widest,
                        std::span<const double> noise_falls) {
  constexpr double kRatio = 1.03;
  constexpr double kCostOfFall = 2;
  std::vector<double> sigmas = {0.2};
  while (sigmas.back() < widest) sigmas.push_back(sigmas.back() * kRatio);
  std::vector<double> misfits(sigmas.size());
  double radius = 2;
  for (int round = 0; round < 3; ++round) {
    const PowerSpectrum spectrum = whole.Within(radius);
    std::ranges::transform(sigmas, misfits.begin(), [&](double sigma) {
      const auto gain = [&](double, double f) { return std::exp(-std::pow(pi * sigma * f, 2)); };
      double least = INFINITY;
      for (const double fall : noise_falls)
        least = std::min(least, spectrum.Misfit(gain, fall) + (fall > 0 ? kCostOfFall : 0));
      return least;
    });
    // Far beyond the scene there is only noise, which a camera's processing has often bent.
    radius = 1.6 / sigmas[std::ranges::min_element(misfits) - misfits.begin()];
  }
  const double least = std::ranges::min(misfits);
  const auto allowed = [&](double excess) {
    const auto fits = [&](double misfit) { return misfit <= least + excess; };
    const auto own = [](double sigma) {
      return std::sqrt(std::max(sigma * sigma - kSharpest * kSharpest, 0.0));
    };
    return Range{own(sigmas[std::ranges::find_if(misfits, fits) - misfits.begin()]),
                 own(*(sigmas.rbegin() +
                       (std::find_if(misfits.rbegin(), misfits.rend(), fits) - misfits.rbegin())))};
  };
  return {allowed(0.3).low, allowed(2), misfits.back() <= least + 2};
}

Finding FindGaussian(const PowerSpectrum& spectrum, std::span<const Observation> crops,
                     double noise, double widest) {
  const auto edges_near = [&](double sigma) {
    return sigma < kSharpest ? EdgeWidth{sigma} : MeasureEdgeWidth(crops, sigma, noise);
  };
  GaussianFit fit = FitGaussian(spectrum, widest, kNoiseFalls);
  EdgeWidth seen = edges_near(fit.sigma);
  // A sharp picture's fine texture can pass for falling noise. Its edges then tell otherwise.
  if (seen.edges < 1 || seen.sigma < 0.6 * fit.sigma) {
    fit = FitGaussian(spectrum, widest, std::span(kNoiseFalls).first(1));
    seen = edges_near(fit.sigma);
  }
  // The spectrum takes a scene of large shapes for blurred, and edges take fine texture for sharp.
  // So where there are edges, the geometric mean of the two is better than either.
  const double edges_say = 0.5 * seen.edges / (seen.edges + 20);
  const double sigma =
      std::pow(fit.sigma, 1 - edges_say) *
      std::pow(std::clamp(seen.sigma, fit.sigma / 1.3, fit.sigma * 1.3), edges_say);
  const auto [low, high] = fit.possible;
  Finding finding = {{{"sigma", Rounded(sigma, 100)}}, 4 * high};
  if (high > 1.5 * low + 0.5 || fit.maybe_wider)
    finding.doubt = absl::StrFormat("it fits a sigma from %.1f to at least %.1f", low, high);
  return finding;
}

// The transform of the spectrum's logarithm, less its mean on each ring. A streak's spectrum has
// evenly spaced zeros, which make it most negative at the streak's length and angle.
class Cepstrum {
 public:
  Cepstrum(const PowerSpectrum& spectrum, double longest)
      : reach_(static_cast<int>(kPerPixel * longest) + 1),
        values_(Size{reach_ + 1, 2 * reach_ + 1}.pixels()) {
    std::map<int64_t, std::pair<double, double>> rings;
    const auto ring_of = [](const auto& band) { return std::lround(8 * band.log_radius); };
    for (const PowerSpectrum::Band& band : spectrum.bands()) {
      rings[ring_of(band)].first += band.log_power;
      rings[ring_of(band)].second += 1;
    }
    std::map<double, std::vector<std::complex<double>>> rows;
    for (const PowerSpectrum::Band& band : spectrum.bands()) {
      const auto [sum, count] = rings[ring_of(band)];
      const std::complex<double> turn = std::polar(1.0, pi * band.fx / kPerPixel);
      std::complex<double> wave = (band.log_power - sum / count) * std::pow(turn, -reach_);
      rows[band.fy].resize(2 * reach_ + 1);
      for (std::complex<double>& value : rows[band.fy]) value += std::exchange(wave, wave * turn);
    }
    for (const auto& [fy, row] : rows) {
      auto value = values_.begin();
      for (int down = 0; down <= reach_; ++down) {
        const std::complex<double> wave = std::polar(1.0, pi * fy * down / kPerPixel);
        for (const std::complex<double>& sum : row) *value++ += (sum * wave).real();
      }
    }
  }

  // For `down` >= 0.
  double At(double across, double down) const {
    return values_[std::lround(kPerPixel * down) * (2 * reach_ + 1) + reach_ +
                   std::lround(kPerPixel * across)];
  }

 private:
  static constexpr double kPerPixel = 2;

  int reach_;
  std::vector<double> values_;
};

struct Streak {
  double length;
  double angle;  // In radians, anticlockwise.
  double cost = 0;

  double across() const { return -length * std::cos(angle); }
  double down() const { return length * std::sin(angle); }
};

double MisfitOf(const PowerSpectrum& spectrum, const Streak& streak, double noise_fall) {
  const double across = pi / 2 * streak.across();
  const double down = pi / 2 * streak.down();
  return spectrum.Misfit(
      [&](double fy, double fx) {
        const auto phase = static_cast<float>(std::abs(fy * down + fx * across) + 1e-9);
        const float gain = std::sin(phase) / phase;
        return gain * gain + 1e-4;
      },
      noise_fall);
}

// The deepest few dips of the cepstrum. A parameter that is given has only that value.
std::vector<Streak> LikelyStreaks(const PowerSpectrum& spectrum, double longest,
                                  std::optional<double> length, std::optional<double> angle) {
  constexpr size_t kCandidates = 6;
  const Cepstrum cepstrum(spectrum, length.value_or(longest));
  std::vector<Streak> all;
  for (int halves = 4; halves <= (length ? 4 : 2 * longest); ++halves) {
    for (int degrees = 0; degrees < (angle ? 1 : 180); ++degrees) {
      Streak streak = {length.value_or(halves / 2.0), angle.value_or(degrees * pi / 180)};
      streak.cost = cepstrum.At(streak.across(), streak.down());
      all.push_back(streak);
    }
  }
  std::vector<Streak> best;
  while (best.size() < kCandidates && !all.empty()) {
    const Streak deepest = best.emplace_back(std::ranges::min(all, {}, &Streak::cost));
    std::erase_if(all, [&](const Streak& other) {
      return std::hypot(other.across() - deepest.across(), other.down() - deepest.down()) < 2;
    });
  }
  return best;
}

Finding FindMotion(const PowerSpectrum& spectrum, double longest, const Model& model) {
  const ParameterValues given = WithDefaults(*FindDefinition(model.name), model);
  std::optional<double> length;
  std::optional<double> angle;
  if (!model.estimated.contains("length")) length = given.at("length");
  if (!model.estimated.contains("angle"))
    angle = std::fmod(given.at("angle") + 360, 180) * pi / 180;
  std::vector<Streak> streaks = LikelyStreaks(spectrum, longest, length, angle);
  std::array<double, kNoiseFalls.size()> misfits;
  std::ranges::transform(kNoiseFalls, misfits.begin(),
                         [&](double each) { return MisfitOf(spectrum, streaks.front(), each); });
  const double fall = kNoiseFalls[std::ranges::min_element(misfits) - misfits.begin()];
  for (Streak& streak : streaks) streak.cost = MisfitOf(spectrum, streak, fall);
  Streak best = std::ranges::min(streaks, {}, &Streak::cost);
  // A compass search, in pixels at the streak's end.
  for (const double step : {0.6, 0.6, 0.3, 0.15, 0.07}) {
    const double along = length ? 0 : step;
    const double round = angle ? 0 : step / std::max(best.length, 1.0);
    for (const auto& [longer, turned] :
         {std::pair(along, 0.0), {-along, 0}, {0, round}, {0, -round}}) {
      if (longer == 0 && turned == 0) continue;
      Streak trial = {best.length + longer, best.angle + turned};
      trial.cost = MisfitOf(spectrum, trial, fall);
      if (trial.cost < best.cost) best = trial;
    }
  }
  // Zeros are believed only if they fit far better than the same softness would, a little off.
  double rival = INFINITY;
  for (const double each : kNoiseFalls) rival = std::min(rival, MisfitOf(spectrum, {0, 0}, each));
  for (const double factor : {0.75, 1.3})
    rival = std::min(rival, MisfitOf(spectrum, {factor * best.length, best.angle}, fall));
  // Falling noise can stand in for a sharp picture's texture, and leave room for any zeros.
  const bool believed = rival - best.cost > (fall > 0 ? 100 : 30) && (length || best.length >= 1.5);
  return {{{"length", believed ? Rounded(best.length, 10) : 1},
           {"angle", Rounded(std::fmod(best.angle * 180 / pi + 360, 180), 10)}},
          believed ? best.length : INFINITY,
          believed ? "" : "it shows no straight streak"};
}

// The narrowest Gaussian blur that is worth undoing.
Stencil SlightBlur() {
  Stencil blur = {{7, 7}};
  ForEachPixel(blur.size, [&](const Offset& at) {
    blur.weights.push_back(std::exp(-std::pow(std::hypot(at[0] - 3, at[1] - 3) / 0.8, 2) / 2));
  });
  return blur;
}

}  // namespace

absl::StatusOr<BlurEstimate> EstimateBlur(PlanCache& plans, const UnitImage& planes,
                                          const Model& model) {
  const bool motion = model.name == "motion";
  Screening screening = {.clipped_at = MeasureLevels(planes, /*blurred=*/true).clipped_at};
  Finding finding;
  // Small crops first, since more of them see more of the picture.
  for (const int reach : {32, 128}) {
    const Sample sample = DrawSample(planes, {reach, reach, 0}, /*single=*/false, /*together=*/1);
    const double side = std::min(sample.size.height, sample.size.width);
    if (side < 32) {
      finding = {{{"sigma", 0}, {"length", 1}, {"angle", 0}}, 0, "it is under 32 pixels a side"};
      break;
    }
    const NoiseEvidence noise = MeasureNoise(sample, /*blurred=*/true);
    // Hot pixels and captions would pass for sharp detail. A streak leaves lines that are as sharp.
    if (!motion)
      screening.outliers = CautiousOutlierFinder(SlightBlur(), noise, MeasurePhotons(sample));
    std::vector<Observation> crops;
    crops.reserve(sample.places.size());
    for (const Place& place : sample.places)
      crops.push_back(Observe(planes, place, sample.size, {}, screening));
    using Bands = PowerSpectrum::Bands;
    RECORRECT_ASSIGN_OR_RETURN(
        const PowerSpectrum spectrum,
        PowerSpectrum::Of(plans, crops, motion ? Bands::kFine : Bands::kRings));
    finding = motion ? FindMotion(spectrum, std::min(side / 4, 200.0), model)
                     : FindGaussian(spectrum, crops, noise.white.level, std::min(side / 16, 28.0));
    if (sample.whole_parts || finding.reach < side / 8) break;
  }
  BlurEstimate estimate;
  for (const std::string& name : model.estimated) estimate.values[name] = finding.values.at(name);
  if (finding.doubt.empty()) return estimate;
  estimate.doubt = {"blur_uncertain",
                    "the picture cannot tell its blur: " + finding.doubt +
                        ". The result may be less sharp than it could be. Give the blur's "
                        "parameters, or a measured PSF."};
  return estimate;
}

}  // namespace recorrect::internal
