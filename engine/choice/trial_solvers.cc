#include "engine/choice/trial_solvers.h"

#include <utility>

#include "base/status_macros.h"
#include "engine/solver/lanes.h"

namespace recorrect::internal {

TrialSolvers::TrialSolvers(PlanCache& plans, const Grid& grid, const Problem& problem, int together,
                           bool concurrent, int64_t& evaluations)
    : grid_(grid),
      problem_(problem),
      together_(together),
      threads_(concurrent ? plans.device().threads() : 1),
      evaluations_(evaluations),
      own_(plans.Get(grid), problem, together, evaluations) {}

absl::Status TrialSolvers::ForEach(int64_t items, const Monitor& monitor, Work work) {
  // The sample is small, and so is the memory of any number of lanes.
  const int count = CountLanes(grid_.size.pixels(), items, threads_, items);
  if (count == 1) {
    for (int64_t item = 0; item < items; ++item)
      RECORRECT_RETURN_IF_ERROR(work(item, own_, monitor));
    return absl::OkStatus();
  }
  while (std::ssize(lanes_) < count)
    lanes_.emplace_back(threads_ / count, grid_, problem_, together_);
  absl::Status status =
      RunInLanes(count, items, monitor, [&](int lane, int64_t item, const Monitor& polled) {
        return work(item, lanes_[lane].solvers, polled);
      });
  for (Lane& lane : lanes_) evaluations_ += std::exchange(lane.evaluations, 0);
  return status;
}

}  // namespace recorrect::internal
