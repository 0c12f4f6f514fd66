#include "engine/choice/outliers.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

#include "engine/models/stencil.h"

namespace recorrect::internal {
namespace {

enum Test { kAlone, kAboveMedian, kAlongRow, kDownColumn, kAboveWideMedian };

struct Excess {
  float size;     // Signed.
  float support;  // How much the surroundings vary.
  float level;    // Of the surroundings.
};

template <int kSide, typename At>
Excess ExcessOverMedian(const At& at) {
  std::array<float, size_t{kSide} * kSide> window;
  size_t count = 0;
  for (int i = 0; i < kSide * kSide; ++i) {
    window[count] = at(i % kSide - kSide / 2, i / kSide - kSide / 2);
    count += std::isnan(window[count]) ? 0 : 1;
  }
  std::sort(window.begin(), window.begin() + count);
  const float median = window[count / 2];
  const float excess = at(0, 0) - median;
  return {excess, 2 * std::abs(median - window[excess > 0 ? count / 6 : count * 5 / 6]), median};
}

// at(dx, dy) gives the pixels around the one that is tested. The medians pass over NaN.
template <typename At>
Excess Measure(int test, const At& at) {
  const float centre = at(0, 0);
  if (test == kAlone) {
    const auto [low, high] = std::minmax(
        {at(-1, -1), at(0, -1), at(1, -1), at(-1, 0), at(1, 0), at(-1, 1), at(0, 1), at(1, 1)});
    const float nearest = std::clamp(centre, low, high);
    return {centre - nearest, high - low, nearest};
  }
  if (test == kAboveMedian) return ExcessOverMedian<5>(at);  // For tracks up to two pixels wide.
  if (test == kAboveWideMedian) return ExcessOverMedian<7>(at);
  // Slopes cancel in these, so they see an outlier on an edge too.
  const auto along = [&](int i) { return test == kAlongRow ? at(i, 0) : at(0, i); };
  const auto bend = [&](int i) { return along(i) - (along(i - 1) + along(i + 1)) / 2; };
  const float shoulder = (along(-1) + along(1) - along(-2) - along(2)) / 2;
  return {bend(0), std::max({std::abs(shoulder), std::abs(bend(-2)), std::abs(bend(2))}),
          centre - bend(0)};
}

template <typename Pixel>
auto Around(std::span<const Pixel> pixels, Size size, int x, int y) {
  return [=](int dx, int dy) {
    return pixels[int64_t{Mirror(y + dy, size.height)} * size.width + Mirror(x + dx, size.width)];
  };
}

// The images of a point, and of a line along each axis.
std::array<Stencil, 3> SharpestImages(const Stencil& psf) {
  const int half = std::min(std::max(psf.size.width, psf.size.height) / 2, 40) + 3;
  const Stencil point = Cropped(psf, {half, half, 0});
  const int side = point.size.width;
  std::vector<float> row_sums(side);
  std::vector<float> column_sums(side);
  for (int i = 0; i < side * side; ++i) {
    row_sums[i / side] += point.weights[i];
    column_sums[i % side] += point.weights[i];
  }
  return {point, Stencil{{side, 1}, row_sums}, Stencil{{1, side}, column_sums}};
}

// Calls visit(dx, dy) for the four nearest neighbours.
template <typename Visit>
void ForEachSide(Visit visit) {
  for (const auto& [dx, dy] : {std::pair(1, 0), {-1, 0}, {0, 1}, {0, -1}}) visit(dx, dy);
}

}  // namespace

void FindImpulses(std::span<const float> pixels, Size size, std::span<Mark> marks) {
  ForEachPixel(size, [&](const Offset& at) {
    const float value = pixels[size.Index(at)];
    if ((value != 0 && value != 1) || marks[size.Index(at)] != Mark::kData) return;
    const auto around = Around(pixels, size, at[0], at[1]);
    int alike = 0;
    for (int k = 0; k < 9; ++k)
      alike += std::abs(around(k % 3 - 1, k / 3 - 1) - value) < 0.02F ? 1 : 0;
    if (alike <= 5) marks[size.Index(at)] = Mark::kImpulse;
  });
}

void FindBlankPlanes(std::span<const float> pixels, Size size, std::span<Mark> marks) {
  const int64_t area = int64_t{size.height} * size.width;
  const auto plane = [&](int z) { return pixels.subspan(z * area, area); };
  std::vector<int> blank;
  std::vector<int> varied;
  for (int z = 0; z < size.depth; ++z) {
    const bool level = std::ranges::adjacent_find(plane(z), std::not_equal_to()) == plane(z).end();
    (level ? blank : varied).push_back(z);
  }
  for (const int z : blank) {
    const auto nearest =
        std::ranges::min_element(varied, {}, [=](int i) { return std::abs(i - z); });
    if (nearest != varied.end() && 2 * std::ranges::count(plane(*nearest), plane(z)[0]) > area)
      continue;
    std::ranges::replace(marks.subspan(z * area, area), Mark::kData, Mark::kOverlay);
  }
}

OutlierFinder CautiousOutlierFinder(const Stencil& psf, const NoiseEvidence& noise,
                                    const PhotonEvidence& photons) {
  return {psf, noise.ForOutliers(),
          static_cast<float>(std::max(*FitCamera(photons, {}).gain, photons.spacing / 2))};
}

OutlierFinder::OutlierFinder(const Stencil& psf, NoiseProfile noise, float photon)
    : noise_(std::move(noise)), photon_(photon) {
  for (const Stencil& image : SharpestImages(psf)) {
    const float peak = std::ranges::max(image.weights);
    ForEachPixel(image.size, [&](const Offset& at) {
      for (int test = 0; test < kTests; ++test) {
        const Excess excess = Measure(test, Around<float>(image.weights, image.size, at[0], at[1]));
        // A measured PSF has noise of its own.
        if (std::abs(excess.size) < 0.1F * peak) continue;
        limits_[test] =
            std::max(limits_[test], std::abs(excess.size) / (excess.support + 1e-3F * peak));
      }
    });
  }
  for (float& limit : limits_) limit = limit > 4 ? INFINITY : 1.5F + 2 * limit;
}

float OutlierFinder::Threshold(float level) const { return 5 * noise_.At(level) + 6 * photon_; }

bool OutlierFinder::IsOutlier(std::span<const float> pixels, Size size, int x, int y,
                              std::span<const Mark> found) const {
  const auto at = Around(pixels, size, x, y);
  const auto unmarked = [&](int dx, int dy) {
    return Around(found, size, x, y)(dx, dy) == Mark::kData ? at(dx, dy) : NAN;
  };
  // A track fades at its edges.
  const float leniency = found.empty() ? 1 : 0.6F;
  for (int test = 0; test < (found.empty() ? kAboveWideMedian : kTests); ++test) {
    if (std::isinf(limits_[test])) continue;
    const auto [excess, support, level] =
        test == kAboveWideMedian ? Measure(test, unmarked) : Measure(test, at);
    const bool along_line = test == kAlongRow || test == kDownColumn;
    // Noise alone makes the surroundings vary, and that is little support.
    const float explained =
        std::max(support - (along_line ? 1 : 3) * noise_.At(level), 0.4F * support);
    const float noise = (along_line ? 1.35F : 1.1F) * Threshold(level + support);
    if (std::abs(excess) > leniency * noise + limits_[test] * explained) return true;
  }
  return false;
}

void OutlierFinder::FindOverlays(std::span<const float> pixels, Size size,
                                 std::span<Mark> marks) const {
  constexpr size_t kLeastPixels = 8;
  const Region plane = {.end = size.sides()};
  // Light that saturates the sensor rises towards its plateau. An overlay's edge jumps.
  const auto jumps = [&](int x, int y, int dx, int dy) {
    const auto at = Around(pixels, size, x, y);
    const float next = at(dx, dy);
    const float slope = std::abs(next - at(2 * dx, 2 * dy));
    return std::abs(at(0, 0) - next) >
           Threshold(next) + 2 * limits_[kAlone] * std::max(slope - 2 * noise_.At(next), 0.0F);
  };
  std::vector<bool> seen(pixels.size());
  std::vector<int64_t> area;
  for (int64_t seed = 1; seed + 1 < std::ssize(pixels); ++seed) {
    const float level = pixels[seed];
    const int step = pixels[seed - 1] == level ? 1 : -1;
    const int64_t below = std::min<int64_t>(seed + size.width, std::ssize(pixels) - 1);
    const int64_t above = std::max<int64_t>(seed - size.width, 0);
    if (pixels[seed - step] != level || seen[seed] || marks[seed] != Mark::kData) continue;
    const float jump = std::max({std::abs(pixels[seed + step] - level),
                                 std::abs(pixels[below] - level), std::abs(pixels[above] - level)});
    if (jump <= 4 * noise_.quietest_level) continue;
    int64_t edges = 0;
    int64_t sharp = 0;
    area.assign(1, seed);
    seen[seed] = true;
    for (size_t i = 0; i < area.size(); ++i) {
      const int x = static_cast<int>(area[i] % size.width);
      const int y = static_cast<int>(area[i] / size.width);
      ForEachSide([&](int dx, int dy) {
        const int64_t next = size.Index({x + dx, y + dy, 0});
        if (!plane.Holds({x + dx, y + dy, 0}) || marks[next] == Mark::kAbsent) return;
        if (pixels[next] != level) {
          ++edges;
          sharp += jumps(x, y, dx, dy) ? 1 : 0;
        } else if (!seen[next]) {
          seen[next] = true;
          area.push_back(next);
        }
      });
    }
    if (area.size() < kLeastPixels || sharp < std::max<int64_t>(edges / 3, 6)) continue;
    const auto span = [&](auto coordinate) {
      const auto [first, last] = std::ranges::minmax(area, {}, coordinate);
      return coordinate(last) - coordinate(first) + 1;
    };
    // Nobody draws so small a spot. It is a cluster of hot pixels, or a ray that saturated them.
    const bool spot = span([&](int64_t at) { return at % size.width; }) <= 4 &&
                      span([&](int64_t at) { return at / size.width; }) <= 4;
    for (const int64_t at : area) marks[at] = spot ? Mark::kOutlier : Mark::kOverlay;
  }
}

void OutlierFinder::MarkFlanks(std::span<const float> pixels, Size size,
                               std::span<const Offset> outliers, std::span<Mark> marks) const {
  for (const Offset& outlier : outliers) {
    const auto at = Around(pixels, size, outlier[0], outlier[1]);
    const auto mark = Around<Mark>(marks, size, outlier[0], outlier[1]);
    float ground = at(0, 0);
    bool in_track = false;
    ForEachSide([&](int dx, int dy) {
      ground = std::min(ground, at(dx, dy));
      in_track = in_track || mark(dx, dy) == Mark::kOutlier;
    });
    if (!in_track || at(0, 0) - ground < 10 * Threshold(ground)) continue;
    ForEachSide([&](int dx, int dy) {
      Mark& flank = marks[size.Index(
          {Mirror(outlier[0] + dx, size.width), Mirror(outlier[1] + dy, size.height), 0})];
      if (flank == Mark::kData) flank = Mark::kOutlier;
    });
  }
}

void OutlierFinder::Find(std::span<const float> pixels, Size size, std::span<Mark> marks) const {
  if (std::isinf(limits_[kAlone])) return;
  FindOverlays(pixels, size, marks);
  std::vector<Offset> found;
  const auto test = [&](int x, int y, std::span<const Mark> beside) {
    Mark& mark = marks[size.Index({x, y, 0})];
    if (mark != Mark::kData || !IsOutlier(pixels, size, x, y, beside)) return;
    mark = Mark::kOutlier;
    found.push_back({x, y, 0});
  };
  const float least = 1.5F * noise_.quietest_level;
  for (int y = 0; y < size.height; ++y) {
    const auto row = [&](int dy) {
      return &pixels[int64_t{Mirror(y + dy, size.height)} * size.width];
    };
    const auto [above, here, below] = std::array{row(-1), row(0), row(1)};
    for (int x = 0; x < size.width; ++x) {
      const float around =
          (here[std::max(x - 1, 0)] + here[std::min(x + 1, size.width - 1)] + above[x] + below[x]) /
          4;
      const float excess = std::abs(here[x] - around);
      if (excess > least && excess > 0.6F * Threshold(around)) test(x, y, {});
    }
  }
  const Region plane = {.end = size.sides()};
  for (size_t i = 0; i < found.size(); ++i) {
    const auto [x, y, z] = found[i];
    for (int k = 0; k < 9; ++k) {
      if (plane.Holds({x + k % 3 - 1, y + k / 3 - 1, 0})) test(x + k % 3 - 1, y + k / 3 - 1, marks);
    }
  }
  MarkFlanks(pixels, size, found, marks);
}

}  // namespace recorrect::internal
