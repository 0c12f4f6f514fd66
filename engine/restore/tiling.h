#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "engine/choice/problem.h"

namespace recorrect::internal {

inline constexpr int kMinTileSide = 64;

// One of the overlapping boxes that a scene is cut into.
struct Tile {
  Offset start;
  // The pixels of the scene that it answers for. They keep a margin from every end of the tile that
  // is not the scene's own.
  Region own;

  // The same, from the tile's first pixel.
  Region OwnWithin() const;
};

// Cuts a scene into tiles of one size, so that they share one plan. A scene that needs no cutting
// is its own single tile.
class Tiling {
 public:
  // Tiles overlap by two `margins`, each of at least 8. `most_pixels` fit in memory at once.
  Tiling(Size scene, const Offset& margins, std::optional<int> side, int64_t most_pixels);
  static Tiling For(const Options& options, const Problem& problem, Size scene, int together = 1);

  Size tile_size() const { return tile_size_; }
  int count() const {
    return static_cast<int>(cuts_[0].size() * cuts_[1].size() * cuts_[2].size());
  }
  // In the order of memory.
  Tile operator[](int index) const;

  // Writes a tile's pixels into the scene, fading them in over those of the tiles before it.
  // row_of(y, z) points at a row of the scene.
  void Paste(const Tile& tile, std::span<const float> pixels,
             absl::FunctionRef<float*(int y, int z)> row_of) const;

 private:
  // A tile along one axis.
  struct Cut {
    int start;
    int begin;
    int end;
  };
  static int Divide(int length, int limit, int margin, std::vector<Cut>& cuts);

  Size scene_;
  Size tile_size_;
  std::array<std::vector<Cut>, kAxes> cuts_;
};

// The most planes of a tile's size that a solve holds on its back end.
// `together` is as for Layout::Members.
int64_t PlanesHeld(const Options& options, const Problem& problem, int together);

}  // namespace recorrect::internal
