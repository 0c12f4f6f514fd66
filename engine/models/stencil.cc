#include "engine/models/stencil.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

namespace recorrect::internal {
namespace {

Offset FromCentre(const Stencil& stencil, const Offset& at) {
  return {at[0] - stencil.size.width / 2, at[1] - stencil.size.height / 2,
          at[2] - stencil.size.depth / 2};
}

float WeightAt(const Stencil& stencil, const Offset& from_centre) {
  Offset at = from_centre;
  for (int axis = 0; axis < kAxes; ++axis) at[axis] += stencil.size.sides()[axis] / 2;
  return Region{.end = stencil.size.sides()}.Holds(at) ? stencil.weights[stencil.size.Index(at)]
                                                       : 0;
}

// Along one axis, replaces the taps by their sums with cos(pi k t / n), or with sines, for k < n.
Stencil Analysed(const Stencil& in, int axis, int n, bool sine) {
  Offset sides = in.size.sides();
  const int64_t taps = std::exchange(sides[axis], n);
  std::vector<float> turn(2 * static_cast<size_t>(n));
  for (size_t i = 0; i < turn.size(); ++i) {
    turn[i] = sine ? std::sin(std::numbers::pi * i / n) : std::cos(std::numbers::pi * i / n);
  }
  std::vector<float> waves(taps * n);
  for (int64_t t = 0; t < taps; ++t) {
    const int64_t step = ((t - taps / 2) % (2 * n) + 2 * n) % (2 * n);
    for (int64_t k = 0; k < n; ++k) waves[t * n + k] = turn[k * step % (2 * n)];
  }
  Stencil out = {Size::Of(sides), std::vector<float>(Size::Of(sides).pixels())};
  const int64_t inner = axis == 0 ? 1 : axis == 1 ? sides[0] : int64_t{sides[0]} * sides[1];
  const auto add = [](float factor, const float* from, int64_t count, float* to) {
    for (int64_t i = 0; i < count; ++i) to[i] += factor * from[i];
  };
  for (int64_t line = 0; line < in.size.pixels() / (taps * inner); ++line) {
    const float* from = &in.weights[line * taps * inner];
    float* to = &out.weights[line * n * inner];
    for (int64_t t = 0; axis == 0 && t < taps; ++t) add(from[t], &waves[t * n], n, to);
    for (int64_t k = 0; axis > 0 && k < n; ++k) {
      for (int64_t t = 0; t < taps; ++t)
        add(waves[t * n + k], from + t * inner, inner, to + k * inner);
    }
  }
  return out;
}

// Adds the squares of the real parts of the transform: those of each choice of cosine or sine
// along the axes from `axis` on.
void AddSquaredParts(const Stencil& partial, int axis, Size size, std::span<float> sums) {
  if (axis == kAxes) {
    for (size_t i = 0; i < sums.size(); ++i) sums[i] += partial.weights[i] * partial.weights[i];
    return;
  }
  const int n = size.sides()[axis];
  AddSquaredParts(Analysed(partial, axis, n, /*sine=*/false), axis + 1, size, sums);
  if (partial.size.sides()[axis] == 1 || n == 1) return;
  AddSquaredParts(Analysed(partial, axis, n, /*sine=*/true), axis + 1, size, sums);
}

}  // namespace

bool IsSymmetric(const Stencil& stencil) {
  double mass = 0;
  double mismatch = 0;
  ForEachPixel(stencil.size, [&](const Offset& at) {
    const auto [x, y, z] = FromCentre(stencil, at);
    const float weight = stencil.weights[stencil.size.Index(at)];
    mass += std::abs(weight);
    for (const Offset& mirrored : {Offset{-x, y, z}, Offset{x, -y, z}, Offset{x, y, -z}}) {
      mismatch += std::abs(weight - WeightAt(stencil, mirrored));
    }
  });
  return mismatch <= 1e-5 * mass;
}

Offset Extent(const Stencil& stencil, double share) {
  std::array<std::vector<double>, kAxes> mass_at;
  for (int axis = 0; axis < kAxes; ++axis) mass_at[axis].resize(stencil.size.sides()[axis] / 2 + 1);
  ForEachPixel(stencil.size, [&](const Offset& at) {
    const Offset away = FromCentre(stencil, at);
    for (int axis = 0; axis < kAxes; ++axis) {
      mass_at[axis][std::abs(away[axis])] += std::abs(stencil.weights[stencil.size.Index(at)]);
    }
  });
  Offset extent;
  for (int axis = 0; axis < kAxes; ++axis) {
    const std::vector<double>& mass = mass_at[axis];
    double spare = share * std::accumulate(mass.begin(), mass.end(), 0.0);
    extent[axis] = static_cast<int>(mass.size()) - 1;
    while (extent[axis] > 0 && (spare -= mass[extent[axis]]) >= 0) --extent[axis];
  }
  return extent;
}

Stencil Cropped(const Stencil& stencil, const Offset& extent) {
  Stencil out = {Size::Of({2 * extent[0] + 1, 2 * extent[1] + 1, 2 * extent[2] + 1})};
  ForEachPixel(out.size, [&](const Offset& at) {
    out.weights.push_back(WeightAt(stencil, FromCentre(out, at)));
  });
  return out;
}

Offset LargestRadius(std::span<const Stencil> stencils) {
  Offset radius = {};
  for (const Stencil& stencil : stencils) {
    for (int axis = 0; axis < kAxes; ++axis)
      radius[axis] = std::max(radius[axis], stencil.size.sides()[axis] / 2);
  }
  return radius;
}

Stencil FocalPlane(const Stencil& psf) {
  const Size plane = {psf.size.height, psf.size.width};
  const int64_t slice =
      (std::ranges::max_element(psf.weights) - psf.weights.begin()) / plane.pixels();
  const auto first = psf.weights.begin() + slice * plane.pixels();
  return {plane, {first, first + plane.pixels()}};
}

Stencil Flattened(const Stencil& stencil) { return Analysed(stencil, 2, 1, /*sine=*/false); }

void MultiplyByResponse(const Stencil& stencil, Size size, std::span<float> gains) {
  if (!IsSymmetric(stencil)) {
    // The mean of the squared gains at a frequency's mirror images is the sum of those squares.
    std::vector<float> squares(gains.size());
    AddSquaredParts(stencil, 0, size, squares);
    for (size_t i = 0; i < gains.size(); ++i) gains[i] *= std::sqrt(squares[i]);
    return;
  }
  // An axis of one tap is the same at every frequency.
  Stencil response = stencil;
  for (int axis = 0; axis < kAxes; ++axis) {
    if (stencil.size.sides()[axis] > 1)
      response = Analysed(response, axis, size.sides()[axis], false);
  }
  const Size held = response.size;
  for (int row = 0; row < size.rows(); ++row) {
    const float* from = &response.weights[held.Index(
        {0, row % size.height % held.height, row / size.height % held.depth})];
    const std::span<float> to = gains.subspan(int64_t{row} * size.width, size.width);
    if (held.width == 1) {
      for (float& gain : to) gain *= *from;
    } else {
      for (int kx = 0; kx < size.width; ++kx) to[kx] *= from[kx];
    }
  }
}

std::vector<float> Wrapped(const Stencil& stencil, Size size) {
  std::vector<float> taps(size.pixels());
  ForEachPixel(stencil.size, [&](const Offset& at) {
    Offset to = FromCentre(stencil, at);
    for (int axis = 0; axis < kAxes; ++axis) {
      const int n = size.sides()[axis];
      to[axis] = (to[axis] % n + n) % n;
    }
    taps[size.Index(to)] += stencil.weights[stencil.size.Index(at)];
  });
  return taps;
}

}  // namespace recorrect::internal
