#pragma once

#include <cstdint>
#include <vector>

#include "engine/core/layout.h"
#include "recorrect/options.h"

namespace recorrect::internal {

// A box of one part, by its first pixel. Its size is given separately.
struct Place {
  int64_t part = 0;
  Offset at = {};
};

// An image seen on the unit scale and part by part, without a copy of the whole.
class UnitImage {
 public:
  // `mask` is Options::mask. It and the image must outlive this.
  UnitImage(const Image& image, const Range& range, const Layout& layout, const Image* mask)
      : image_(image), range_(range), layout_(layout), mask_(mask) {}
  // As planes.
  UnitImage(const Image& image, const Range& range)
      : UnitImage(image, range, Layout::OfPlanes(image.shape), nullptr) {}

  const Layout& layout() const { return layout_; }
  const Range& range() const { return range_; }
  Size part_size() const { return layout_.size; }
  int64_t parts() const { return layout_.parts; }

  // The box may reach past the frame, where the part is mirrored. Absent samples are NaN.
  std::vector<float> Crop(const Place& place, Size size) const;
  // Whether all samples have one level.
  bool IsBlank() const;
  // The standard deviation within parts, from a sample of the pixels. Always positive.
  float Contrast() const;
  // Of the levels: below 0 for dark marks on a light ground, and far above for stars.
  double Skewness() const;

  // Calls visit(row) for each row of each plane.
  template <typename Visit>
  void ForEachRow(Visit visit) const {
    std::vector<float> row(layout_.size.width);
    for (int64_t start = 0; start < std::ssize(image_.samples); start += layout_.size.width) {
      Read(start, row);
      visit(std::span<const float>(row));
    }
  }

 private:
  // Successive samples of one row, from number `start` of the image on.
  void Read(int64_t start, std::span<float> out) const;

  const Image& image_;
  Range range_;
  Layout layout_;
  const Image* mask_;
};

}  // namespace recorrect::internal
