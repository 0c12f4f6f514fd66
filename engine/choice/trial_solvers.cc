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
  const int count = CountLanes(grid_.size.pixels(), items, threads_);
  if (count == 1) {
    for (int64_t item = 0; item < items; ++item)
      RECORRECT_RETURN_IF_ERROR(work(item, own_, monitor));
    return absl::OkStatus();
  }
  RECORRECT_RETURN_IF_ERROR(monitor.Poll());
  while (std::ssize(lanes_) < count) lanes_.emplace_back(grid_, problem_, together_);
  absl::Status status = RunInLanes(
      count, items, [&](const Progress&) { return monitor.Poll().ok(); },
      [&](int lane, int64_t item, const Callback& relay) {
        return work(item, lanes_[lane].solvers, Monitor(relay, 0, 0, {}).Muted());
      });
  for (Lane& lane : lanes_) evaluations_ += std::exchange(lane.evaluations, 0);
  return status;
}

}  // namespace recorrect::internal
