#include "engine/choice/blur_width.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/status_macros.h"
#include "engine/choice/spectrum_fit.h"
#include "engine/models/stencil.h"

namespace recorrect::internal {
namespace {

// The sum of a volume's slices, whose blur is the sum of its PSF's.
Observation Projected(Observation seen) {
  if (!seen.size.is_volume()) return seen;
  const Size plane = {seen.size.height, seen.size.width};
  for (int64_t at = plane.pixels(); at < seen.size.pixels(); ++at)
    seen.values[at % plane.pixels()] += seen.values[at];
  seen.values.resize(plane.pixels());
  return {plane, std::move(seen.values)};
}

// Its correlation with itself turned by a right angle: 1 for a lens's blur, and little for a path.
double Roundness(const Stencil& psf) {
  const Size size = psf.size;
  double products = 0;
  double squares = 0;
  ForEachPixel(size, [&](const Offset& at) {
    const Offset turned = {size.width / 2 + size.height / 2 - at[1],
                           size.height / 2 - size.width / 2 + at[0]};
    const float weight = psf.weights[size.Index(at)];
    squares += weight * weight;
    if (Region{.end = size.sides()}.Holds(turned))
      products += weight * psf.weights[size.Index(turned)];
  });
  return products / squares;
}

// The logarithm of the odds at which a narrower blur is believed. Clipping leaves kinks of its own.
// Edges that mostly run one way look like a shake, or hide one. A volume's sum has light from
// slices that it lacks.
double TellingMisfit(const Stencil& flattened_psf, bool volume, bool clipped) {
  if (volume || Roundness(flattened_psf) <= 0.6) return clipped ? 120 : 40;
  return clipped ? 24 : 2;
}

// A cone of light has no width of its own, so only a focus of several pixels can be too wide.
bool IsConeWithSharpFocus(const Stencil& psf) {
  if (!psf.size.is_volume()) return false;
  const std::vector<float> focus = FocalPlane(psf).weights;
  return std::ranges::max(focus) > 0.4 * std::accumulate(focus.begin(), focus.end(), 0.0);
}

}  // namespace

absl::StatusOr<double> WidthAllowed(PlanCache& plans, const UnitImage& data, const Sample& sample,
                                    const Problem& problem, const Screening& screening,
                                    double noise_fall) {
  const Size frame = data.part_size();
  if (std::min(frame.height, frame.width) < 32) return 1;
  const int channel = data.layout().ChannelOf(sample.places[0].part);
  const Stencil point = problem.models[channel]->StandIn()->PointImage();
  if (IsConeWithSharpFocus(point)) return 1;
  std::vector<Observation> planes;
  for (const Place& place : sample.places) {
    if (data.layout().ChannelOf(place.part) != channel) continue;
    planes.push_back(Projected(Observe(data, place, sample.size, {}, screening)));
  }
  RECORRECT_ASSIGN_OR_RETURN(const PowerSpectrum spectrum,
                             PowerSpectrum::Of(plans, planes, PowerSpectrum::Bands::kCoarse));

  constexpr int kSide = 128;
  std::vector<float> gains(size_t{kSide} * kSide, 1);
  const Stencil psf = Flattened(point);
  MultiplyByResponse(psf, {kSide, kSide}, gains);
  const auto misfit_at = [&](double width) {
    return spectrum.Misfit(
        [&](double fy, double fx) {
          const auto index = [&](double f) {
            return std::clamp<int64_t>(std::lround(f * width * kSide), 0, kSide - 1);
          };
          return std::pow(gains[index(fy) * kSide + index(fx)], 2);
        },
        noise_fall);
  };
  const double telling = TellingMisfit(psf, frame.is_volume(), screening.clipped_at.has_value());
  double allowed = 1;
  double least = misfit_at(1);
  const double given = least;
  for (const double width : {0.77, 0.67, 0.55, 0.42, 0.3}) {
    const double misfit = misfit_at(width);
    if (misfit >= least) break;
    least = misfit;
    if (given - least > telling) allowed = width;
  }
  return allowed;
}

}  // namespace recorrect::internal
