#include "engine/restore/scene.h"

#include <algorithm>

#include "base/huge_pages.h"

namespace recorrect::internal {

Scene::Scene(Image& result, const Layout& layout, const Framing& framing, const Tiling& tiling)
    : result_(result),
      layout_(layout),
      tiling_(tiling),
      size_(framing.GridFor(layout.size).size),
      corner_(framing.PlaceFor({}, layout.size).at),
      pixels_(NewSamples(is_frame() ? 0 : size_.pixels())) {
  if (tiling.count() > 1 || (is_frame() && layout.slice_step > 1))
    tile_ = NewSamples(tiling.tile_size().pixels());
}

float* Scene::FrameRow(int y, int z) const {
  return &result_.plane(layout_.PlaneOf(part_, z))[int64_t{y} * layout_.size.width];
}

float* Scene::Row(int y, int z) {
  return is_frame() ? FrameRow(y, z) : &pixels_[size_.Index({0, y, z})];
}

std::span<float> Scene::buffer() {
  return tile_.empty() ? std::span(Row(0, 0), size_.pixels()) : tile_;
}

void Scene::Paste(const Tile& tile) {
  if (!tile_.empty()) tiling_.Paste(tile, tile_, [&](int y, int z) { return Row(y, z); });
}

std::vector<float> Scene::Crop(const Tile& tile) {
  const Size size = tiling_.tile_size();
  std::vector<float> pixels(size.pixels());
  for (int row = 0; row < size.rows(); ++row) {
    const float* from = Row(tile.start[1] + row % size.height, tile.start[2] + row / size.height);
    std::copy_n(from + tile.start[0], size.width, &pixels[int64_t{row} * size.width]);
  }
  return pixels;
}

void Scene::Finish() {
  const Size frame = layout_.size;
  for (int row = 0; !is_frame() && row < frame.rows(); ++row) {
    const int y = row % frame.height;
    const int z = row / frame.height;
    std::copy_n(Row(y - corner_[1], z - corner_[2]) - corner_[0], frame.width, FrameRow(y, z));
  }
}

}  // namespace recorrect::internal
