#include "engine/restore/tiling.h"

#include <algorithm>
#include <cmath>

namespace recorrect::internal {
namespace {

constexpr int64_t kDefaultBrickBytes = int64_t{2} << 30;
// Tiles cross-fade this far on each side of a cut.
constexpr int kFade = 8;

// Undoing a blur reaches further than the blur does, and further than undoing a flow, which
// loses less. A volume cannot afford as much.
Offset MarginsOf(const Problem& problem) {
  const int reaches = problem.models[0]->keeps_edges() ? 2 : 3;
  Offset margins = problem.reach();
  for (int& margin : margins)
    margin = kFade + (problem.layout.size.is_volume() ? margin : 8 + reaches * margin);
  return margins;
}

// The share of a tile against its predecessor along one axis.
float FadeIn(const Tile& tile, int axis, int position) {
  if (tile.own.begin[axis] == 0) return 1;
  return std::min((position - tile.own.begin[axis] + kFade + 0.5F) / (2 * kFade), 1.0F);
}

}  // namespace

Region Tile::OwnWithin() const {
  Region within = own;
  for (int axis = 0; axis < kAxes; ++axis) {
    within.begin[axis] -= start[axis];
    within.end[axis] -= start[axis];
  }
  return within;
}

// Returns the side of the fewest equal tiles, of at most `limit`, that overlap by two margins.
int Tiling::Divide(int length, int limit, int margin, std::vector<Cut>& cuts) {
  cuts.clear();
  if (length <= limit) {
    cuts.push_back({0, 0, length});
    return length;
  }
  const int overlap = 2 * margin;
  limit -= limit % 2;  // For the Fourier basis.
  const int count = (length - overlap + limit - overlap - 1) / (limit - overlap);
  const int side = std::min(limit, FastSide((length - overlap + count - 1) / count + overlap, 16));
  for (int i = 0; i < count; ++i) {
    const int start = int64_t{length - side} * i / (count - 1);
    const int begin = i == 0 ? 0 : (start + cuts.back().start + side) / 2;
    if (i > 0) cuts.back().end = begin;
    cuts.push_back({start, begin, length});
  }
  return side;
}

Tiling::Tiling(Size scene, const Offset& margins, std::optional<int> side, int64_t most_pixels)
    : scene_(scene) {
  const auto cut_to = [&](int limit) {
    Offset sides;
    bool least = true;
    for (int axis = 0; axis < kAxes; ++axis) {
      const int margin = margins[axis];
      const int shortest = (scene.is_volume() ? 3 : 4) * margin;
      sides[axis] = Divide(scene.sides()[axis], std::max(limit, shortest), margin, cuts_[axis]);
      least = least && limit <= shortest;
    }
    tile_size_ = Size::Of(sides);
    return least || tile_size_.pixels() <= most_pixels;
  };
  int limit = side.value_or(std::ranges::max(scene.sides()));
  while (!cut_to(limit)) {
    limit = std::min(limit - 1, std::ranges::max(tile_size_.sides()) - 1);
    while (limit > 16 && FastSide(limit, 16) != limit) --limit;
  }
}

Tiling Tiling::For(const Options& options, const Problem& problem, Size scene, int together) {
  // Error statistics belong to whole planes.
  if (options.error_statistics != nullptr) return {scene, {}, {}, scene.pixels()};
  std::optional<int> side = options.tile_size;
  const Size frame = problem.layout.size;
  const Offset margins = MarginsOf(problem);
  if (!side && !frame.is_volume() && together * frame.pixels() > kMaxUntiledPixels) {
    // Small tiles stay in the cache, but spend more on their margins.
    side = std::ranges::max(margins) <= 40 ? 512 : 768;
  }
  const int64_t bytes =
      options.memory_bytes.value_or(frame.is_volume() ? kDefaultBrickBytes : INT64_MAX);
  return {scene, margins, side,
          bytes / (PlanesHeld(options, problem, together) * int64_t{sizeof(float)})};
}

Tile Tiling::operator[](int index) const {
  Tile tile;
  for (int axis = 0; axis < kAxes; index /= static_cast<int>(cuts_[axis++].size())) {
    const Cut& cut = cuts_[axis][index % cuts_[axis].size()];
    tile.start[axis] = cut.start;
    tile.own.begin[axis] = cut.begin;
    tile.own.end[axis] = cut.end;
  }
  return tile;
}

void Tiling::Paste(const Tile& tile, std::span<const float> pixels,
                   absl::FunctionRef<float*(int, int)> row_of) const {
  Region faded;
  for (int axis = 0; axis < kAxes; ++axis) {
    faded.begin[axis] = std::max(tile.own.begin[axis] - kFade, 0);
    faded.end[axis] = std::min(tile.own.end[axis] + kFade, scene_.sides()[axis]);
  }
  for (int z = faded.begin[2]; z < faded.end[2]; ++z) {
    for (int y = faded.begin[1]; y < faded.end[1]; ++y) {
      const float* from = &pixels[tile_size_.Index({0, y - tile.start[1], z - tile.start[2]})];
      float* to = row_of(y, z);
      const float row_share = FadeIn(tile, 1, y) * FadeIn(tile, 2, z);
      for (int x = faded.begin[0]; x < faded.end[0]; ++x) {
        const float share = row_share * FadeIn(tile, 0, x);
        to[x] = (1 - share) * to[x] + share * from[x - tile.start[0]];
      }
    }
  }
}

int64_t PlanesHeld(const Options& options, const Problem& problem, int together) {
  // Those of the solver that holds the most, with the transforms' scratch space.
  constexpr int64_t kSolverPlanes = 32;
  const bool linearises = options.method == Method::kAdaptive || options.method == Method::kAuto;
  const int64_t secant_planes = problem.models[0]->has_derivatives() ? 0 : 12;
  return together *
             (kSolverPlanes + secant_planes + (linearises ? problem.models[0]->planes_held() : 0)) +
         (options.error_statistics ? std::ssize(options.error_statistics->variances) : 0);
}

}  // namespace recorrect::internal
