#pragma once

#include <cstdint>
#include <deque>

#include "absl/functional/function_ref.h"
#include "engine/backend/plan_cache.h"
#include "engine/choice/problem.h"

namespace recorrect::internal {

// The solvers for trials on crops of one size: the device's own and, for a batch, a set for each
// lane. Any set can use the planes of another. No plane may outlive this, and during a batch a
// thread may free only those of its own set.
class TrialSolvers {
 public:
  using Work = absl::FunctionRef<absl::Status(int64_t item, Solvers&, const Monitor&)>;

  // The arguments must outlive it. Unless `concurrent`, all work is done in order on this thread.
  TrialSolvers(PlanCache& plans, const Grid& grid, const Problem& problem, int together,
               bool concurrent, int64_t& evaluations);

  PartSolver& For(int64_t part) { return own_.For(part); }

  // Does a batch of work. The results do not depend on the threads.
  absl::Status ForEach(int64_t items, const Monitor& monitor, Work work);

 private:
  struct Lane {
    Lane(int threads, const Grid& grid, const Problem& problem, int together)
        : device(OpenCpuDevice(threads)),
          solvers(device->Plan(grid), problem, together, evaluations) {}

    std::unique_ptr<Device> device;
    int64_t evaluations = 0;
    Solvers solvers;
  };

  Grid grid_;
  const Problem& problem_;
  int together_;
  int threads_;
  int64_t& evaluations_;
  Solvers own_;
  std::deque<Lane> lanes_;
};

}  // namespace recorrect::internal
