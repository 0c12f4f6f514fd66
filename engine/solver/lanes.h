#pragma once

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "recorrect/summary.h"

namespace recorrect::internal {

using LaneWork = absl::FunctionRef<absl::Status(int lane, int64_t item, const Callback&)>;

// Threads can share every kernel of one item after another, or each take whole items, as a lane.
// This is 1 if the first is quicker for items of this size.
int CountLanes(int64_t pixels, int64_t items, int threads);

// Does `work` for each item, on `lanes` threads. `callback` hears of them on this thread, as if
// they were done one after another. The first failure, or std::bad_alloc, ends them all.
absl::Status RunInLanes(int lanes, int64_t items, const Callback& callback, LaneWork work);

}  // namespace recorrect::internal
