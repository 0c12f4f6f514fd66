#pragma once

#include <span>
#include <vector>

#include "engine/choice/observation.h"
#include "engine/restore/tiling.h"

namespace recorrect::internal {

// The unknown of one part on the host: its frame, and with open borders the margin around it.
// Tiles are pasted into it, and the frame is then copied to the part's planes of the result.
class Scene {
 public:
  // `result` has the data's shape. It and `tiling` must outlive this.
  Scene(Image& result, const Layout& layout, const Framing& framing, const Tiling& tiling);

  void Begin(int64_t part) { part_ = part; }
  // Memory for one tile's pixels, which is the result's own where that can be.
  std::span<float> buffer();
  // Takes the tile from buffer().
  void Paste(const Tile& tile);
  std::vector<float> Crop(const Tile& tile);
  void Finish();

 private:
  bool is_frame() const { return size_ == layout_.size; }
  float* FrameRow(int y, int z) const;
  float* Row(int y, int z);

  Image& result_;
  Layout layout_;
  const Tiling& tiling_;
  Size size_;
  Offset corner_;  // Against the frame.
  int64_t part_ = 0;
  std::vector<float> pixels_;  // Unless the frame is all of it.
  std::vector<float> tile_;
};

}  // namespace recorrect::internal
