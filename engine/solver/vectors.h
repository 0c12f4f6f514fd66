#pragma once

// Shorthands for the vector kernels.

#include <array>
#include <cmath>
#include <cstdint>
#include <initializer_list>

#include "absl/status/statusor.h"
#include "base/huge_pages.h"
#include "base/status_macros.h"
#include "engine/backend/kernels.h"
#include "engine/core/random.h"

namespace recorrect::internal {

inline void Sum(Kernels& kernels, std::initializer_list<Term> terms, Plane& out) {
  kernels.Combine(std::span(terms.begin(), terms.size()), out);
}

// Waits for the back end.
inline absl::StatusOr<double> Dot(Kernels& kernels, const Plane& a, const Plane& b) {
  kernels.Dots(std::array{&a}, b, 0);
  double sum = 0;
  RECORRECT_RETURN_IF_ERROR(kernels.ReadSums({&sum, 1}));
  return sum;
}

inline Plane UploadPlane(Kernels& kernels, std::span<const float> pixels) {
  Plane plane = kernels.NewPlane();
  kernels.Upload(pixels.data(), kernels.size().width, plane);
  return plane;
}

inline absl::StatusOr<std::vector<float>> DownloadPlane(Kernels& kernels, const Plane& plane) {
  std::vector<float> pixels = NewSamples(kernels.size().pixels());
  RECORRECT_RETURN_IF_ERROR(kernels.Download(plane, pixels.data(), kernels.size().width));
  return pixels;
}

inline Plane RandomSigns(Kernels& kernels, uint64_t seed) {
  return UploadPlane(kernels, Random(seed).Signs(kernels.size().pixels()));
}

// The power method, for a symmetric positive semi-definite M that `multiply` applies to v in
// place. Returns its largest eigenvalue, from below, and leaves v near the eigenvector.
template <typename Multiply>
absl::StatusOr<double> LargestEigenvalue(Kernels& kernels, double tolerance, Plane& v,
                                         Multiply multiply) {
  constexpr int kMaxProducts = 500;
  RECORRECT_ASSIGN_OR_RETURN(double squares, Dot(kernels, v, v));
  for (int product = 0; product < kMaxProducts && squares > 0; ++product) {
    const double last = std::sqrt(squares);
    Sum(kernels, {{static_cast<float>(1 / last), &v}}, v);
    RECORRECT_RETURN_IF_ERROR(multiply(v));
    RECORRECT_ASSIGN_OR_RETURN(squares, Dot(kernels, v, v));
    if (product > 0 && std::abs(std::sqrt(squares) - last) <= tolerance * last) break;
  }
  return std::sqrt(squares);
}

}  // namespace recorrect::internal
