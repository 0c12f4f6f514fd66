#include "engine/choice/photon_noise.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <span>

#include "engine/choice/noise.h"

namespace recorrect::internal {
namespace {

// A 5x5 window in a basis of orthonormal polynomials. Given the window's sum, the expected square
// of any other component is the variance of its pixels, for Poisson's noise as for Gauss's.
struct Patch {
  float mean;
  float centre;    // The mean with the weights that `detail` gives to its pixels' variances.
  float detail;    // The square of the component of fourth order along both axes.
  float activity;  // The mean square of the five next below it, which a scene reaches first.
};

// The sum, and the components of second to fourth order.
std::array<float, 4> Polynomials(const std::array<float, 5>& v) {
  const float outer = v[0] + v[4];
  const float inner = v[1] + v[3];
  return {outer + inner + v[2], (2 * outer - inner - 2 * v[2]) * 0.26726124F,
          (v[4] - v[0] + 2 * (v[1] - v[3])) * 0.31622777F,
          (outer - 4 * inner + 6 * v[2]) * 0.11952286F};
}

void AddPatches(std::span<const float> pixels, Size size, int stride, float top,
                std::vector<Patch>& patches) {
  constexpr std::array kShares = {1 / 70.0F, 16 / 70.0F, 36 / 70.0F, 16 / 70.0F, 1 / 70.0F};
  for (int64_t row = 0; row + 5 <= size.rows(); row += stride) {
    for (int64_t column = 0; column + 5 <= size.width && row % size.height + 5 <= size.height;
         column += stride) {
      std::array<std::array<float, 5>, 4> across;
      float highest = -INFINITY;
      float centre = 0;
      for (int i = 0; i < 5; ++i) {
        const float* v = &pixels[(row + i) * size.width + column];
        const std::array<float, 4> parts = Polynomials({v[0], v[1], v[2], v[3], v[4]});
        for (int k = 0; k < 4; ++k) across[k][i] = parts[k];
        for (int j = 0; j < 5; ++j) centre += kShares[i] * kShares[j] * v[j];
        highest = std::max({highest, v[0], v[1], v[2], v[3], v[4]});
      }
      const auto [sums, second, third, fourth] =
          std::array{Polynomials(across[0]), Polynomials(across[1]), Polynomials(across[2]),
                     Polynomials(across[3])};
      const float activity = (second[3] * second[3] + third[2] * third[2] + third[3] * third[3] +
                              fourth[1] * fourth[1] + fourth[2] * fourth[2]) /
                             5;
      // Holes have no noise, and the highest level may have clipped it.
      if (std::isnan(activity) || highest == top) continue;
      patches.push_back({sums[0] / 25, centre, fourth[3] * fourth[3], activity});
    }
  }
}

// The mean detail, by repetition without the patches that noise of that variance cannot explain.
NoiseClass Describe(std::span<const Patch> patches, double overlap) {
  // Single photons are rare events, not outliers: a class that is mostly empty keeps them all.
  const bool sparse = std::ranges::count(patches, 0.0F, &Patch::activity) > std::ssize(patches) / 4;
  NoiseClass found = {0, INFINITY, std::ssize(patches) / overlap};
  for (int round = 0; round < (sparse ? 1 : 6) && found.variance > 0; ++round) {
    double brightness = 0;
    double detail = 0;
    double count = 0;
    for (const Patch& patch : patches) {
      if (patch.activity > 5 * found.variance) continue;
      brightness += patch.centre;
      detail += std::min<double>(patch.detail, 25 * found.variance);
      count += 1;
    }
    if (round > 0 && detail == 0) break;
    found = {brightness / count, detail / count, found.count};
  }
  return found;
}

// variance = slope brightness + intercept.
struct Line {
  double slope = 0;
  double intercept = 0;
  double slope_error = INFINITY;
  double misfit = 0;  // The mean size of the classes' relative deviations from it.
};

// Weighted least squares, in which a class's error is in proportion to its variance, and classes
// far from the line lose their say. `slope` holds the slope; `pivot` is a point on the line.
Line FitLine(std::span<const NoiseClass> classes, std::optional<double> slope = {},
             std::optional<NoiseClass> pivot = {}) {
  double least = 1e-30;
  // Or a class with no photons at all would be known exactly.
  const std::span lit(
      std::ranges::find_if(classes, [](const NoiseClass& at) { return at.variance > 0; }),
      classes.end());
  if (!lit.empty()) least = std::max(least, 0.01 * lit[lit.size() * 3 / 4].variance);
  Line line;
  for (int round = 0; round < 6 && !classes.empty(); ++round) {
    std::array<double, 5> sums = {};  // Of w, w x, w y, w x x and w x y.
    double misfit = 0;
    for (const auto& [x, y, count] : classes) {
      const double expected = round == 0 ? y : line.slope * x + line.intercept;
      const double scale = std::max({expected, y / 2, least});
      const double deviation = (y - expected) / scale;
      const double allowed = 2 / count + 0.0025;
      const double w = 1 / (scale * scale * (allowed + deviation * deviation / 4));
      const std::array terms = {w, w * x, w * y, w * x * x, w * x * y};
      for (int i = 0; i < 5; ++i) sums[i] += terms[i];
      misfit += std::abs(deviation) / std::ssize(classes);
    }
    const auto [w, wx, wy, wxx, wxy] = sums;
    const double x0 = pivot ? pivot->brightness : wx / w;
    const double y0 = pivot ? pivot->variance : wy / w;
    const double spread = wxx - 2 * x0 * wx + x0 * x0 * w;
    line.slope = slope.value_or(spread > 0 ? (wxy - x0 * wy - y0 * wx + x0 * y0 * w) / spread : 0);
    line = {line.slope, y0 - line.slope * x0, spread > 0 ? 1 / std::sqrt(spread) : INFINITY,
            misfit};
  }
  return line;
}

}  // namespace

PhotonEvidence MeasurePhotons(const Sample& sample) {
  const int stride = std::max(1, static_cast<int>(std::sqrt(sample.pixels() / 16384.0)));
  std::vector<float> levels;
  float top = -INFINITY;
  for (const std::vector<float>& crop : sample.crops) {
    for (size_t i = 0; i < crop.size(); ++i) {
      top = std::max(top, crop[i]);
      if (i % stride == 0 && !std::isnan(crop[i])) levels.push_back(crop[i]);
    }
  }
  if (levels.empty()) return {};
  const auto low = levels.begin() + levels.size() / 1000;
  std::ranges::nth_element(levels, low);
  PhotonEvidence evidence = {.darkest = *low, .spacing = LevelSpacing(sample)};

  std::vector<Patch> patches;
  for (const std::vector<float>& crop : sample.crops)
    AddPatches(crop, sample.size, stride, top, patches);
  std::ranges::sort(patches, {}, &Patch::mean);
  // Neighbouring patches share much of their detail.
  const double overlap = std::max(4.0 / (stride * stride), 1.0);
  const size_t share = std::max<size_t>(patches.size() / 12, 100);
  for (std::span<const Patch> rest = patches; !rest.empty();) {
    // The few brightest pixels tell the most, so the last class is halved repeatedly.
    const size_t count = rest.size() < 100 ? rest.size() : std::min(share, rest.size() / 2);
    evidence.classes.push_back(Describe(rest.first(count), overlap));
    rest = rest.subspan(count);
  }
  return evidence;
}

bool PhotonEvidence::has_only_rounding() const {
  const auto is_rounding = [&](const NoiseClass& at) {
    return at.variance < 2.5 * spacing * spacing / 12;
  };
  // Rare photons vary as little, but each is a whole level.
  return std::ranges::all_of(classes, is_rounding) && FitLine(classes).slope < spacing / 3;
}

bool NoiseGrowsWithBrightness(const PhotonEvidence& evidence, bool from_microscope) {
  if (evidence.classes.size() < 4 || evidence.has_only_rounding()) return false;
  const Line line = FitLine(evidence.classes);
  const auto variance = [&](const NoiseClass& at) {
    return line.slope * at.brightness + line.intercept;
  };
  // A curve is a sign of a camera's gamma, but under a microscope of a specimen's finest detail.
  return line.slope > 5 * line.slope_error && (from_microscope || line.misfit < 0.25) &&
         variance(evidence.classes.back()) > 1.5 * variance(evidence.classes.front());
}

Camera FitCamera(const PhotonEvidence& evidence, const Camera& given) {
  const std::vector<NoiseClass>& classes = evidence.classes;
  std::optional<NoiseClass> unlit;
  if (given.offset && given.read) unlit = {*given.offset, *given.read * *given.read};
  Line line = FitLine(classes, given.gain, unlit);
  if (!given.gain && !unlit && !(line.slope > 3 * line.slope_error)) {
    // With one brightness to go by, all the noise there is taken for photons'.
    line =
        FitLine(classes, {}, NoiseClass{given.offset.value_or(std::min(evidence.darkest, 0.0)), 0});
  }
  const double gain = line.slope > 1e-12 ? line.slope : given.gain.value_or(1e-12);
  const double dark = std::min(-line.intercept / gain, evidence.darkest);
  const double offset = given.offset.value_or(
      given.read ? dark + *given.read * *given.read / gain
                 : std::max(dark, std::min(classes.empty() ? 0 : classes.front().brightness, 0.0)));
  return {gain, offset, given.read.value_or(std::sqrt(gain * std::max(offset - dark, 0.0)))};
}

}  // namespace recorrect::internal
