#pragma once

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "engine/solver/monitor.h"
#include "recorrect/summary.h"

namespace recorrect::internal {

// Threads can share every kernel of one item after another, or be divided among lanes that each
// take whole items. Returns the number of lanes, from 1 to `most`, that is quickest for items of
// this size.
int CountLanes(int64_t pixels, int64_t items, int threads, int64_t most);

using LaneWork = absl::FunctionRef<absl::Status(int lane, int64_t item, const Callback&)>;

// Does `work` for each item, on `lanes` threads. `callback` hears of them on this thread, as if
// they were done one after another, from `start` on. The first failure, or std::bad_alloc, ends
// them all.
absl::Status RunInLanes(int lanes, int64_t items, const Progress& start, const Callback& callback,
                        LaneWork work);

// The same for work whose iterations are not reported: `monitor` is only polled.
absl::Status RunInLanes(
    int lanes, int64_t items, const Monitor& monitor,
    absl::FunctionRef<absl::Status(int lane, int64_t item, const Monitor&)> work);

}  // namespace recorrect::internal
