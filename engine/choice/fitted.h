#pragma once

namespace recorrect::internal {

// The constants of rules.h that come from fits, not from reasoning. bench/refit.py measures them
// again, and rewrites this table.
struct FittedConstants {
  // For L2 and tv2: lambda / noise = scale (noise / contrast)^by_noise bandwidth^by_bandwidth.
  double guess_scale;
  double guess_by_noise;
  double guess_by_bandwidth;
  // Without the second-order term, the first needs this much more weight.
  double tv_per_tv2;
  // The lambda of least error over that of least estimated risk, under a blur.
  double blur_calibration;
  double photon_calibration;
  // For a volume: lambda / noise = scale smoothness^by_smoothness.
  double volume_scale;
  double volume_by_smoothness;
  // For a black box that keeps edges: lambda / guess = scale (found / guess)^by_found
  // (guess / noise)^by_guess.
  double coarse_scale;
  double coarse_by_found;
  double coarse_by_guess;
};

inline constexpr FittedConstants kFitted = {
    .guess_scale = 0.58,
    .guess_by_noise = 0.44,
    .guess_by_bandwidth = 0.35,
    .tv_per_tv2 = 2.2,
    .blur_calibration = 0.85,
    .photon_calibration = 1.15,
    .volume_scale = 0.07,
    .volume_by_smoothness = 0.21,
    .coarse_scale = 0.81,
    .coarse_by_found = 0.43,
    .coarse_by_guess = -0.16,
};

}  // namespace recorrect::internal
