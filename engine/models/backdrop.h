#pragma once

#include <optional>

#include "engine/models/bead.h"

namespace recorrect::internal {

// What a camera adds to its picture of a point: a background, noise and hot pixels.

struct Backdrop {
  double level = 0;  // In the middle of the picture.
  double noise = 0;
  Position slope = {};

  // Whether the picture is as a camera gave it, and not a kernel that someone has worked out.
  bool is_raw() const { return level > noise; }
};

// The plane, with or without noise, on which a bead stands. None for a kernel that is its own all
// the way to its rim.
std::optional<Backdrop> FindBackdrop(const Stencil& picture);

// Less the backdrop. Where noise hides the faint outskirts they are smoothed, and what is not
// joined to a bright part is 0; if `alone`, to the peak itself.
Stencil WithoutBackdrop(Stencil picture, const Backdrop& backdrop, bool alone);

// No lens lights a pixel and leaves its neighbours dark. Returns how many there were.
int FlattenHotPixels(Stencil& picture, const Backdrop& backdrop);

}  // namespace recorrect::internal
