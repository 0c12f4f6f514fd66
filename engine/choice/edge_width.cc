// Across a step that is blurred by sigma, the slope of the picture smoothed by s is a Gaussian of
// variance sigma^2 + s^2. Each ridge of the slope is fitted with one, and counts as far as it fits.

#include "engine/choice/edge_width.h"

#include <Eigen/LU>
#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <optional>
#include <vector>

namespace recorrect::internal {
namespace {

constexpr int kHalfProfile = 12;
constexpr double kProfileReach = 3.2;  // In the deviations expected.
using Profile = Eigen::Array<double, 2 * kHalfProfile + 1, 1>;

// By a Gaussian or by its derivative. Within the kernel's reach of the ends it means nothing.
std::vector<float> FilteredAlong(int64_t stride, std::span<const float> in, double deviation,
                                 bool derivative) {
  const int reach = static_cast<int>(std::lround(4 * deviation));
  const int64_t skipped = reach * stride;
  std::vector<float> out(in.size());
  for (int t = -reach; t <= reach; ++t) {
    const double bell =
        std::exp(-0.5 * std::pow(t / deviation, 2)) / (std::sqrt(2 * std::numbers::pi) * deviation);
    const auto tap = static_cast<float>(derivative ? bell * t / (deviation * deviation) : bell);
    for (int64_t i = skipped; i + skipped < std::ssize(in); ++i) out[i] += tap * in[i + t * stride];
  }
  return out;
}

class SlopeField {
 public:
  SlopeField(const Observation& plane, double smoothing)
      : plane_(plane), slopes_{Along(0, smoothing), Along(1, smoothing)} {}

  Eigen::Vector2d At(int x, int y) const {
    const int64_t i = plane_.size.Index({x, y, 0});
    return {slopes_[0][i], slopes_[1][i]};
  }

  Eigen::Vector2d Between(const Eigen::Vector2d& place) const {
    const int x = static_cast<int>(place[0]);
    const int y = static_cast<int>(place[1]);
    const double right = place[0] - x;
    const auto row = [&](int at) -> Eigen::Vector2d {
      return (1 - right) * At(x, at) + right * At(x + 1, at);
    };
    return (y + 1 - place[1]) * row(y) + (place[1] - y) * row(y + 1);
  }

  // The slope across the ridge at a pixel. None off a ridge, or through what is not data.
  std::optional<Profile> Across(int x, int y, const Profile& distances) const {
    const Eigen::Vector2d centre(x, y);
    const Eigen::Vector2d normal = At(x, y).normalized();
    if (std::max(Between(centre + normal).norm(), Between(centre - normal).norm()) >
        At(x, y).norm())
      return std::nullopt;
    Profile profile;
    for (int i = 0; i < profile.size(); ++i) {
      const Eigen::Vector2d place = centre + distances[i] * normal;
      const Offset pixel = {static_cast<int>(place[0]), static_cast<int>(place[1]), 0};
      if (!plane_.weights.empty() && plane_.weights[plane_.size.Index(pixel)] <= 0)
        return std::nullopt;
      profile[i] = Between(place).dot(normal);
    }
    return profile;
  }

 private:
  std::vector<float> Along(int axis, double smoothing) const {
    return FilteredAlong(plane_.size.width, FilteredAlong(1, plane_.values, smoothing, axis == 0),
                         smoothing, axis == 1);
  }

  const Observation& plane_;
  std::array<std::vector<float>, 2> slopes_;
};

struct BellFit {
  double variance;
  double height;
  double misfit;  // Over the height.
};

// By Gauss and Newton's method, from the deviation `width`.
BellFit FitBell(const Profile& distances, const Profile& profile, double width) {
  double centre = 0;
  double variance = width * width;
  const auto bell = [&]() -> Profile {
    return (-(distances - centre).square() / (2 * variance)).exp();
  };
  for (int round = 0; round < 6; ++round) {
    const Profile values = bell();
    const Profile lever = (distances - centre) / variance;
    Eigen::Matrix<double, Profile::RowsAtCompileTime, 3> slopes;
    slopes << values, values * lever, values * lever.square() / 2;
    const Eigen::Matrix3d normal =
        slopes.transpose().lazyProduct(slopes) + 1e-9 * Eigen::Matrix3d::Identity();
    const Eigen::Vector3d step =
        normal.inverse() * slopes.transpose().lazyProduct(profile.matrix());
    if (!(step[0] > 0)) return {variance, 0, INFINITY};
    centre = std::clamp(centre + step[1] / step[0], -width, width);
    variance = std::clamp(variance + step[2] / step[0], variance / 2,
                          std::min(2 * variance, 9 * width * width));
  }
  const Profile values = bell();
  const double height = (values * profile).sum() / values.square().sum();
  return {variance, height, std::sqrt((profile - height * values).square().mean()) / height};
}

}  // namespace

EdgeWidth MeasureEdgeWidth(std::span<const Observation> planes, double guess, double noise) {
  const double smoothing = std::max(0.8, guess / 2);
  const double width = std::hypot(smoothing, guess);
  const Profile distances = Profile::LinSpaced(-kProfileReach * width, kProfileReach * width);
  const int margin = static_cast<int>(kProfileReach * width + 4 * smoothing) + 2;
  const double slope_noise = noise / (std::sqrt(8 * std::numbers::pi) * smoothing * smoothing);
  std::vector<EdgeWidth> found;
  double total = 0;
  for (const Observation& plane : planes) {
    const SlopeField field(plane, smoothing);
    for (int y = margin; y < plane.size.height - margin; ++y) {
      for (int x = margin; x < plane.size.width - margin; ++x) {
        if (!(field.At(x, y).norm() > 5 * slope_noise)) continue;
        const std::optional<Profile> profile = field.Across(x, y, distances);
        if (!profile) continue;
        const auto [variance, height, misfit] = FitBell(distances, *profile, width);
        if (!(height > 0)) continue;
        const double weight = std::pow(1 + std::pow(misfit / 0.04, 2), -2) /
                              (1 + std::pow(20 * slope_noise / height, 2));
        // Reading between pixels adds a variance of 1/6.
        found.push_back(
            {std::sqrt(std::max(variance - smoothing * smoothing - 1 / 6.0, 0.0)), weight});
        total += weight;
      }
    }
  }
  // Most edges are soft in themselves, and the very sharpest are so by chance.
  std::ranges::sort(found, {}, &EdgeWidth::sigma);
  double sharper = 0;
  for (const EdgeWidth& edge : found) {
    sharper += edge.edges;
    if (sharper >= 0.2 * total) return {edge.sigma, total};
  }
  return {guess, 0};
}

}  // namespace recorrect::internal
