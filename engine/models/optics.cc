#include "engine/models/optics.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>
#include <vector>

#include "engine/models/blur.h"

namespace recorrect::internal {
namespace {

using Phasor = std::complex<double>;

// One wavelength's intensity about the axis, by the diffraction integral over the pupil: Gibson and
// Lanni's in the scalar case, and otherwise that of Richards and Wolf for a dipole that turns
// freely, with Fresnel's transmission into the immersion medium.
class Focus {
 public:
  // For radii of up to `count` steps, and focal positions within `furthest` of the best.
  Focus(const Optics& optics, double wavelength, double depth, double step, int count,
        double furthest)
      : count_(count), orders_(optics.vectorial ? 3 : 1) {
    const double k = 2 * std::numbers::pi / wavelength;
    const double n = optics.immersion_index;
    const double widest = std::asin(std::min(optics.aperture / n, 1.0));
    // Several rays for each turn of the phase across the pupil.
    const int rays = 48 + static_cast<int>(0.7 * k * n *
                                           (count * step + furthest +
                                            depth * std::abs(1 - optics.sample_index / n) * 4));
    for (int ray = 0; ray < rays; ++ray) {
      const double angle = widest * (ray + 0.5) / rays;
      const double sine = std::sin(angle);
      const double cosine = std::cos(angle);
      // Past the critical angle the sample's cosine is imaginary, and the ray fades with depth.
      const double sample_sine = n * sine / optics.sample_index;
      const Phasor sample_cosine = std::sqrt(Phasor(1 - sample_sine * sample_sine));
      const Phasor delay =
          sine * std::exp(Phasor(0, k * depth * optics.sample_index) * sample_cosine);
      const Phasor s = 2 * n * cosine / (n * cosine + optics.sample_index * sample_cosine);
      const Phasor p = 2 * n * cosine / (optics.sample_index * cosine + n * sample_cosine);
      const std::array<Phasor, 3> vectorial = {
          s + p * sample_cosine, std::numbers::sqrt2 * p * sample_sine, s - p * sample_cosine};
      for (int order = 0; order < orders_; ++order) {
        amplitudes_.push_back(delay *
                              (optics.vectorial ? std::sqrt(cosine) * vectorial[order] : cosine));
        for (int i = 0; i < count; ++i) bessels_.push_back(jn(order, k * n * sine * i * step));
      }
      axial_rates_.push_back(k * n * cosine);
    }
  }

  // With the focus `z` past the coverslip, as the stage measures it.
  std::vector<double> Profile(double z, int count) const {
    std::vector<double> intensity(count);
    for (int order = 0; order < orders_; ++order) {
      std::vector<float> real(count);
      std::vector<float> imaginary(count);
      for (size_t ray = 0; ray < axial_rates_.size(); ++ray) {
        const std::complex<float> wave(amplitudes_[ray * orders_ + order] *
                                       std::polar(1.0, -axial_rates_[ray] * z));
        const float* bessel = &bessels_[(ray * orders_ + order) * count_];
        for (int i = 0; i < count; ++i) {
          real[i] += wave.real() * bessel[i];
          imaginary[i] += wave.imag() * bessel[i];
        }
      }
      for (int i = 0; i < count; ++i)
        intensity[i] += real[i] * real[i] + imaginary[i] * imaginary[i];
    }
    return intensity;
  }

 private:
  int count_;
  int orders_;
  std::vector<Phasor> amplitudes_;  // By ray, then by order.
  std::vector<float> bessels_;      // By ray, order and radius.
  std::vector<double> axial_rates_;
};

// What a pinhole of `radius` steps passes of a pattern that is centred 0, 1, 2, ... steps from it.
std::vector<double> ThroughPinhole(const std::vector<double>& pattern, double radius, int count) {
  std::vector<double> passed(count);
  for (int r = 0; r < count; ++r) {
    for (int s = std::max(r - static_cast<int>(radius) - 1, 0);
         s < r + radius && s + 1 < std::ssize(pattern); ++s) {
      const double ring = s + 0.5;
      const double cosine =
          (r * r + ring * ring - radius * radius) / (2 * std::max<double>(r, 1e-9) * ring);
      passed[r] += (pattern[s] + pattern[s + 1]) * ring * std::acos(std::clamp(cosine, -1.0, 1.0));
    }
  }
  return passed;
}

double AxialWidth(const Optics& optics) {
  const double n = optics.immersion_index;
  return optics.emission /
         (n - std::sqrt(std::max(n * n - optics.aperture * optics.aperture, 0.0)));
}

// The focal position of the brightest image, which refraction moves away from the point's depth.
double BestFocus(const Optics& optics, double depth) {
  const double ratio = optics.immersion_index / optics.sample_index;
  if (ratio == 1 || depth == 0) return depth;
  const double paraxial = depth * ratio;
  const double range = depth * std::abs(ratio - 1) * 2 + AxialWidth(optics);
  const Focus focus(optics, optics.emission, depth, 0, 1, range);
  double best = paraxial;
  double brightest = 0;
  const double step = AxialWidth(optics) / 20;
  for (int i = -static_cast<int>(range / step); i * step <= range; ++i) {
    const double intensity = focus.Profile(paraxial + i * step, 1)[0];
    if (intensity > brightest)
      std::tie(brightest, best) = std::pair(intensity, paraxial + i * step);
  }
  return best;
}

}  // namespace

Stencil PointSpread(const Optics& optics, double depth, const VoxelSize& voxel, Size size) {
  const bool confocal = optics.pinhole > 0;
  const double resolution =
      (confocal ? std::min(optics.emission, optics.excitation) : optics.emission) / optics.aperture;
  const double furthest = std::hypot(size.width * voxel.x, size.height * voxel.y) / 2;
  const double step = std::max(resolution / (confocal ? 60 : 24), furthest / 4000);
  const int count = static_cast<int>(furthest / step) + 2;
  const double pinhole = 0.61 * optics.pinhole * optics.emission / optics.aperture / step;
  const int seen = count + static_cast<int>(pinhole) + 2;
  const double half_depth = size.depth * voxel.z / 2;
  const Focus emission(optics, optics.emission, depth, step, seen, half_depth);
  const Focus excitation(optics, confocal ? optics.excitation : 1, depth, step,
                         confocal ? count : 0, half_depth);
  const int samples = std::clamp(static_cast<int>(8 * voxel.x / resolution) | 1, 3, 15);
  const double best = BestFocus(optics, depth);

  const Offset middle = {size.width / 2, size.height / 2, size.depth / 2};
  // The radii within one quadrant's pixels, which are the same for every slice.
  std::vector<float> radii;
  const Size quadrant = {middle[1] + 1, middle[0] + 1};
  ForEachPixel(quadrant, [&](const Offset& at) {
    for (int i = 0; i < samples * samples; ++i) {
      const auto within = [&](int n) { return (n + 0.5) / samples - 0.5; };
      radii.push_back(std::hypot((at[0] + within(i % samples)) * voxel.x,
                                 (at[1] + within(i / samples)) * voxel.y) /
                      step);
    }
  });
  Stencil psf = {size};
  for (int z = 0; z < size.depth; ++z) {
    const double position = best + (z - middle[2]) * voxel.z;
    std::vector<double> profile = emission.Profile(position, seen);
    if (confocal) {
      profile = ThroughPinhole(profile, pinhole, count);
      std::ranges::transform(profile, excitation.Profile(position, count), profile.begin(),
                             std::multiplies());
    }
    std::vector<double> light(quadrant.pixels());
    for (size_t i = 0; i < radii.size(); ++i) {
      const int below = std::min(static_cast<int>(radii[i]), count - 2);
      light[i / (samples * samples)] +=
          profile[below] + (radii[i] - below) * (profile[below + 1] - profile[below]);
    }
    ForEachPixel({size.height, size.width}, [&](const Offset& at) {
      psf.weights.push_back(
          light[quadrant.Index({std::abs(at[0] - middle[0]), std::abs(at[1] - middle[1]), 0})]);
    });
  }
  psf.weights = Normalised(std::move(psf.weights));
  return psf;
}

Size SpreadSize(const Optics& optics, double depth, const VoxelSize& voxel, Size image) {
  const bool confocal = optics.pinhole > 0;
  // A widefield microscope sees as much light from every plane, so its cone is cut where the light
  // from beyond has become an even haze.
  const double aberration =
      0.5 * depth * std::abs(optics.immersion_index / optics.sample_index - 1);
  const double axial = (confocal ? 2 + optics.pinhole : 8) * AxialWidth(optics) + aberration;
  const double lateral = (confocal ? 2 + optics.pinhole : 12) * optics.emission / optics.aperture;
  const auto side = [](double length, double spacing, int least, int most) {
    return 2 * static_cast<int>(
                   std::clamp<double>(std::ceil(length / spacing), std::min(least, most), most)) +
           1;
  };
  const int deepest = std::min(image.depth - 1, 48);
  if (confocal) {
    return {side(lateral, voxel.y, 2, 96), side(lateral, voxel.x, 2, 96),
            side(axial, voxel.z, 2, deepest)};
  }
  // Coarse voxels are for large specimens, whose light is even only once the cone is as wide as
  // they are. Cut sooner, it leaves a hollow shell in their place.
  constexpr double kSpecimenPixels = 90;
  const double pixels_per_slice =
      std::tan(std::asin(std::min(optics.aperture / optics.immersion_index, 0.95))) * voxel.z /
      voxel.x;
  const double slices =
      std::max(std::min({kSpecimenPixels / pixels_per_slice, 0.6 * image.depth, 48.0}), 16.0);
  const auto across = static_cast<int>(
      std::clamp(std::min<double>(slices, deepest) * pixels_per_slice, 16.0, kSpecimenPixels / 2));
  return {side(lateral, voxel.y, across, 96), side(lateral, voxel.x, across, 96),
          side(axial, voxel.z, static_cast<int>(slices), deepest)};
}

}  // namespace recorrect::internal
