#include "engine/choice/spectrum_fit.h"

#include <Eigen/LU>
#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <numbers>
#include <numeric>

#include "engine/models/bead.h"
#include "engine/solver/vectors.h"

namespace recorrect::internal {
namespace {

// Bands are narrowest at low frequencies, where a wide blur does all its falling.
std::vector<int> BandEdges(int length, bool fine) {
  std::vector<int> edges = {0};
  while (edges.back() < length) {
    const double width = fine ? std::max(edges.back() / 20.0, 4.0)
                              : std::clamp(0.2 * edges.back(), length / 80.0, length / 20.0);
    edges.push_back(std::min(edges.back() + std::max(static_cast<int>(width), 2), length));
  }
  return edges;
}

// Replaces the pixels near them by a much blurred image, with a gentle transition.
void FadeAroundClipped(const Observation& plane, std::vector<float>& pixels) {
  Stencil near = {plane.size, plane.weights};
  for (float& weight : near.weights) weight = weight < 0 ? 1 : 0;
  near = BoxMeans(std::move(near), 9);
  for (float& weight : near.weights) weight = weight > 1e-6F ? 1 : 0;
  Stencil smooth = {plane.size, pixels};
  for (int pass = 0; pass < 3; ++pass) {
    near = BoxMeans(std::move(near), 3);
    smooth = BoxMeans(std::move(smooth), 6);
  }
  for (size_t i = 0; i < pixels.size(); ++i)
    pixels[i] += near.weights[i] * (smooth.weights[i] - pixels[i]);
}

// Brings a plane smoothly to its mean at the borders and around clipped pixels, where a transform
// would see kinks.
std::vector<float> Tapered(const Observation& plane) {
  const Size size = plane.size;
  std::vector<float> pixels = plane.values;
  if (std::ranges::count(plane.weights, -1.0F) > 0) FadeAroundClipped(plane, pixels);
  const auto window = [](int length) {
    std::vector<float> values(length);
    for (int i = 0; i < length; ++i) {
      const double inwards = std::min((std::min(i, length - 1 - i) + 0.5) / (0.15 * length), 1.0);
      values[i] = std::pow(std::sin(std::numbers::pi / 2 * inwards), 2);
    }
    return values;
  };
  const std::vector<float> across = window(size.width);
  const std::vector<float> down = window(size.height);
  const float mean = std::accumulate(pixels.begin(), pixels.end(), 0.0) / size.pixels();
  ForEachPixel(size, [&](const Offset& at) {
    float& pixel = pixels[size.Index(at)];
    pixel = (pixel - mean) * across[at[0]] * down[at[1]];
  });
  return pixels;
}

// The orthonormal transform by cosines or by sines along each axis. A sine of frequency k is a
// cosine of frequency n - k with every other sign changed.
absl::StatusOr<std::vector<float>> Transformed(Kernels& kernels, std::vector<float> pixels,
                                               bool sine_down, bool sine_across) {
  const Size size = kernels.size();
  ForEachPixel(size, [&](const Offset& at) {
    if ((sine_down && at[1] % 2 == 1) != (sine_across && at[0] % 2 == 1))
      pixels[size.Index(at)] *= -1;
  });
  Spectrum transform = kernels.NewSpectrum();
  kernels.Analyse(UploadPlane(kernels, pixels), nullptr, 1, transform);
  RECORRECT_RETURN_IF_ERROR(kernels.Download(transform, pixels.data()));
  if (!sine_down && !sine_across) return pixels;
  std::vector<float> sines(pixels.size());
  ForEachPixel(size, [&](const Offset& k) {
    const Offset from = {sine_across ? size.width - k[0] : k[0],
                         sine_down ? size.height - k[1] : k[1]};
    if (Region{.end = size.sides()}.Holds(from)) sines[size.Index(k)] = pixels[size.Index(from)];
  });
  return sines;
}

}  // namespace

absl::StatusOr<PowerSpectrum> PowerSpectrum::Of(PlanCache& plans,
                                                std::span<const Observation> planes, Bands kind) {
  const Size size = planes.front().size;
  const std::shared_ptr<Kernels> kernels = plans.Get({size});
  const bool signs = kind == Bands::kFine;
  std::vector<double> power(size.pixels());
  std::vector<double> mirrored(signs ? size.pixels() : 0);
  for (const Observation& plane : planes) {
    const std::vector<float> pixels = Tapered(plane);
    std::array<std::vector<float>, 4> parts;
    for (int i = 0; i < (signs ? 4 : 1); ++i) {
      RECORRECT_ASSIGN_OR_RETURN(parts[i], Transformed(*kernels, pixels, i >= 2, i % 2 == 1));
    }
    const auto& [cc, cs, sc, ss] = parts;
    for (size_t i = 0; i < power.size() && !signs; ++i) power[i] += double{cc[i]} * cc[i];
    for (size_t i = 0; i < mirrored.size(); ++i) {
      power[i] += std::norm(std::complex<double>(cc[i] - ss[i], sc[i] + cs[i])) / 4;
      mirrored[i] += std::norm(std::complex<double>(cc[i] + ss[i], sc[i] - cs[i])) / 4;
    }
  }
  PowerSpectrum spectrum;
  spectrum.kind_ = kind;
  if (kind == Bands::kRings) {
    spectrum.AddRings(size, power, std::ssize(planes));
    return spectrum;
  }
  spectrum.AddBoxes(size, power, std::ssize(planes), 1);
  if (signs) spectrum.AddBoxes(size, mirrored, std::ssize(planes), -1);
  return spectrum;
}

void PowerSpectrum::AddBoxes(Size size, std::span<const double> power, double planes, int sign) {
  const bool fine = kind_ == Bands::kFine;
  const std::vector<int> across = BandEdges(size.width, fine);
  const std::vector<int> down = BandEdges(size.height, fine);
  for (size_t j = 1; j < down.size(); ++j) {
    for (size_t i = 1; i < across.size(); ++i) {
      double sum = 1e-30;
      for (int ky = down[j - 1]; ky < down[j]; ++ky) {
        for (int kx = across[i - 1]; kx < across[i]; ++kx) sum += power[size.Index({kx, ky, 0})];
      }
      const double rows = down[j] - down[j - 1];
      const double columns = across[i] - across[i - 1];
      const double fy = (down[j - 1] + (rows - 1) / 2) / size.height;
      const double fx = (across[i - 1] + (columns - 1) / 2) / size.width;
      // The lowest frequencies tell of the picture's layout, not of its texture.
      if (fine ? i + j < 4 : std::hypot(fy, fx) < 0.035) continue;
      // The two signs share the coefficients.
      const double count = rows * columns * planes / (fine ? 2 : 1);
      bands_.push_back({fy, sign * fx, rows / size.height, columns / size.width,
                        std::log(std::hypot(fy, fx)),
                        std::log(sum / (rows * columns * planes)) + 1 / count, count});
    }
  }
}

void PowerSpectrum::AddRings(Size size, std::span<const double> power, double planes) {
  constexpr double kRatio = 1.1;
  const double lowest = 6.0 / std::min(size.height, size.width);
  std::vector<std::array<double, 3>> rings;  // Sums of 1, the radius and the power.
  ForEachPixel(size, [&](const Offset& k) {
    const double radius = std::hypot(1.0 * k[0] / size.width, 1.0 * k[1] / size.height);
    if (radius < lowest) return;
    const auto index = static_cast<size_t>(std::log(radius / lowest) / std::log(kRatio));
    rings.resize(std::max(rings.size(), index + 1));
    rings[index] = {rings[index][0] + 1, rings[index][1] + radius,
                    rings[index][2] + power[size.Index(k)]};
  });
  for (const auto& [count, radii, sum] : rings) {
    if (count == 0) continue;
    const double radius = radii / count;
    bands_.push_back({0, radius, 0, (kRatio - 1) * radius, std::log(radius),
                      std::log(sum / (count * planes) + 1e-30) + 1 / (count * planes),
                      count * planes});
  }
}

PowerSpectrum PowerSpectrum::Within(double radius) const {
  PowerSpectrum part = *this;
  std::erase_if(part.bands_, [&](const Band& band) { return band.log_radius > std::log(radius); });
  return part;
}

double PowerSpectrum::Misfit(const std::function<double(double, double)>& squared_gain,
                             double noise_fall) const {
  const bool rings = kind_ == Bands::kRings;
  // How far, in the logarithm, a scene's power strays from its trend from one band to the next.
  const double roughness = rings ? 0.2 : 0.5;
  // A few rings cannot tell a steep scene from a wide blur, so they lean on photographs' slope.
  constexpr double kUsualSlope = 2.4;
  const double slope_weight = rings ? 1 / std::pow(0.4, 2) : 0;
  constexpr double kSteepest = 4;
  std::vector<double> log_gains;
  std::vector<double> log_powers;
  for (const Band& band : bands_) {
    double sum = 1e-12;
    for (const double down : {-1.0, 0.0, 1.0}) {
      for (const double across : {-1.0, 0.0, 1.0})
        sum +=
            squared_gain(band.fy + down * band.height / 3, band.fx + across * band.width / 3) / 9;
    }
    const double whitening = noise_fall * std::exp(band.log_radius);
    log_gains.push_back(std::log(sum) + whitening);
    log_powers.push_back(band.log_power + whitening);
  }
  if (bands_.empty()) return 0;
  std::vector<double> sorted = log_powers;
  std::ranges::sort(sorted);
  // Gauss and Newton's method on log power = log(exp(scale - slope log radius) gain + exp(noise)).
  double slope = 2;
  double noise = sorted[sorted.size() / 6];
  double scale = sorted[sorted.size() * 49 / 50] + slope * std::log(0.06);
  double cost = 0;
  for (int round = 0; round < 14; ++round) {
    Eigen::Matrix3d normal = 1e-2 * Eigen::Matrix3d::Identity();
    Eigen::Vector3d right = Eigen::Vector3d::Zero();
    normal(1, 1) += slope_weight;
    right[1] = slope_weight * (kUsualSlope - slope);
    cost = slope_weight * std::pow(slope - kUsualSlope, 2) / 2;
    for (size_t i = 0; i < bands_.size(); ++i) {
      const Band& band = bands_[i];
      const double ratio = std::exp(scale - slope * band.log_radius + log_gains[i] - noise);
      const double share = ratio / (1 + ratio);
      const double error = log_powers[i] - noise - std::log1p(ratio);
      const double variance = 3 / band.count + 0.003 + std::pow(roughness * share, 2);
      // Student's distribution, since a periodic texture can stand far above the rest.
      const double excess = 1 + error * error / (8 * variance);
      if (round == 13) cost += 4.5 * std::log(excess) + 0.5 * std::log(variance);
      const Eigen::Vector3d slopes = {share, -share * band.log_radius, 1 - share};
      normal += slopes * slopes.transpose() / (variance * excess);
      right += slopes * error / (variance * excess);
    }
    Eigen::Vector3d step = normal.inverse() * right;
    if (slope + step[1] < 0 || slope + step[1] > kSteepest) {
      right[1] = (std::clamp(slope + step[1], 0.0, kSteepest) - slope) * (normal(1, 1) = 1e12);
      step = normal.inverse() * right;
    }
    step /= std::max(step.cwiseAbs().maxCoeff() / 2, 1.0);
    scale += step[0];
    slope += step[1];
    noise += step[2];
  }
  return cost;
}

}  // namespace recorrect::internal
