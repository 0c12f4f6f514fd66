#include "engine/choice/evidence.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <iterator>
#include <numeric>

#include "engine/choice/observation.h"
#include "engine/models/bead.h"

namespace recorrect::internal {

ModelTraits TraitsOf(const Degradation& model, const LinearMap& stand_in, Size part) {
  const Size coarse = {32, 32, part.is_volume() ? 16 : 1};
  std::vector<float> gains(coarse.pixels());
  stand_in.Response(coarse, gains);
  const double bandwidth =
      std::inner_product(gains.begin(), gains.end(), gains.begin(), 1e-6) / gains.size();
  double mean_gain = 0;
  for (const float gain : gains) mean_gain += std::abs(gain) / std::ssize(gains);
  return {.linear = model.is_linear(),
          .invariant = model.is_invariant(),
          .black_box = !model.has_derivatives(),
          .keeps_edges = model.keeps_edges(),
          .saturates = model.saturates(),
          .symmetric = stand_in.is_symmetric(),
          .has_depth = part.is_volume(),
          .flat_gain = gains.front(),
          .fine_gain = std::abs(gains[coarse.Index({24, 24, 0})]),
          .bandwidth = bandwidth,
          .flatness = mean_gain / std::sqrt(bandwidth)};
}

const Sample& Evidence::sample() {
  return sample_ ? *sample_
                 : sample_.emplace(DrawSample(data_, problem_.reach(), external_, together_));
}

const NoiseEvidence& Evidence::noise(const ModelTraits& model) {
  if (noise_) return *noise_;
  noise_ = MeasureNoise(sample(), model.removes_fine_detail());
  if (const double least = 1e-3 * contrast_; noise_->white.level < least)
    noise_->white = {least, least};
  return *noise_;
}

const PhotonEvidence& Evidence::photons() {
  return photons_ ? *photons_ : photons_.emplace(MeasurePhotons(sample()));
}

bool Evidence::DropArtefacts(const ModelTraits& model, const Stencil& psf) {
  const Screening screening = {.outliers = CautiousOutlierFinder(psf, noise(model), photons())};
  const Size size = sample().size;
  Image rest = {{std::ssize(sample().crops), size.rows(), size.width}};
  bool found = false;
  for (size_t i = 0; i < sample_->crops.size(); ++i) {
    std::vector<float>& crop = sample_->crops[i];
    const std::vector<Mark> marks = Observe(data_, sample_->places[i], size, {}, screening).marks;
    for (size_t at = 0; at < marks.size(); ++at) {
      if (marks[at] <= Mark::kAbsent) continue;
      crop[at] = NAN;
      found = true;
    }
    rest.samples.insert(rest.samples.end(), crop.begin(), crop.end());
  }
  if (!found) return false;
  const UnitImage clean(rest, {});
  contrast_ = clean.Contrast();
  skewness_ = clean.Skewness();
  noise_.reset();
  photons_.reset();
  return true;
}

double Evidence::ImpulseShare(const ModelTraits& model, double noise_level) {
  // Models that keep edges keep lone points of the scene as well.
  return ShareOfImpulses(sample(), noise_level, contrast_, /*extremes_only=*/model.keeps_edges);
}

double Evidence::WhiteShare() {
  double white = 0;
  for (const std::vector<float>& crop : sample().crops) {
    white += std::ranges::count_if(crop, [](float value) { return value >= 1; });
  }
  return white / sample().pixels();
}

double Evidence::SkewnessOfPoints() {
  const Size size = sample().size;
  const int reach = std::max({problem_.reach()[0], problem_.reach()[1], 5});
  Image levels = {{std::ssize(sample().crops), size.rows(), size.width}};
  Image detail = levels;
  for (const std::vector<float>& crop : sample().crops) {
    Stencil filled = {size, crop};
    FillHoles(size, filled.weights);
    const Stencil smooth = BoxMeans(filled, reach / 4);
    const Stencil ground = BoxMeans(std::move(filled), reach);
    std::ranges::copy(smooth.weights, std::back_inserter(levels.samples));
    std::ranges::transform(smooth.weights, ground.weights, std::back_inserter(detail.samples),
                           std::minus());
  }
  return std::min(UnitImage(levels, {}).Skewness(), UnitImage(detail, {}).Skewness());
}

double Evidence::RootContrast(double floor) {
  double count = 1e-9;
  double sum = 0;
  double squares = 0;
  for (const std::vector<float>& crop : sample().crops) {
    for (size_t i = 0; i < crop.size(); i += crop.size() / 8192 | 1) {
      if (std::isnan(crop[i])) continue;
      const double light = std::max(crop[i] - floor, 0.0);
      count += 1;
      sum += std::sqrt(light);
      squares += light;
    }
  }
  return std::sqrt(std::max(squares / count - sum * sum / (count * count), 1e-12));
}

}  // namespace recorrect::internal
