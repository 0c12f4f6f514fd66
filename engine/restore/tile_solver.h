#pragma once

#include <memory>
#include <span>
#include <vector>

#include "engine/choice/choices.h"
#include "engine/restore/guard.h"
#include "engine/restore/tiling.h"

namespace recorrect::internal {

// What all parts of a solve have in common. A group is the parts that are restored together, and a
// part that is not cut is its own single tile.
struct Job {
  const Image& image;
  const UnitImage& data;
  const Problem& problem;
  const Choices& choices;
  const Options& options;
  const Tiling tiling = Tiling::For(
      options, problem, choices.framing.GridFor(data.part_size()).size, choices.together);

  int64_t groups() const { return data.parts() / choices.together; }
  std::vector<int64_t> PartsOf(int64_t group) const {
    return problem.layout.Members(group, choices.together);
  }
  Progress ProgressAt(int64_t group, int tile) const {
    return {static_cast<int>(group) * tiling.count() + tile,
            static_cast<int>(groups()) * tiling.count()};
  }
};

// Restores one tile at a time on one device, and gathers what the summary needs of them.
class TileSolver {
 public:
  // One for each part of a group.
  using Pixels = std::span<const std::span<float>>;

  // It adds to `summary`, but leaves the objective to its caller. The arguments must outlive it.
  TileSolver(PlanCache& plans, const Job& job, Summary& summary);

  Guard& guard() { return guard_; }

  // Returns the tile's own objective.
  absl::StatusOr<Value> Restore(int64_t group, int tile, const Callback& callback, Pixels result);
  // In place of Restore, for a tile that was restored elsewhere.
  void Pass(int64_t group, int tile);
  // The objective of the pixels that the tile answers for. crop(c) is channel c of the image.
  absl::StatusOr<Value> Evaluate(int64_t group, int tile,
                                 absl::FunctionRef<std::vector<float>(int)> crop);

  // Adds what another has gathered.
  void Absorb(TileSolver& other);
  // Puts back the samples that no restoration may change.
  void KeepUntouched(Image& result) const;

 private:
  std::vector<Place> PlacesOf(int64_t group, int tile) const;
  std::vector<Observation> See(std::span<const Place> places) const;
  void ReadStart(Kernels& kernels, std::span<const Place> places, Plane& x) const;
  void NoteMarks(const Place& place, int tile, const Observation& seen);
  template <typename PlaneOrConst>
  PlaneOrConst& Channel(PlaneOrConst* plane, int channel) const;

  const Job& job_;
  const Choices& choices_ = job_.choices;
  Summary& summary_;
  std::shared_ptr<Kernels> plane_kernels_;
  Solvers solvers_{plane_kernels_, job_.problem, choices_.together, summary_.model_evaluations};
  Guard guard_{choices_, job_.problem.reach()};
  std::vector<bool> untouched_;  // By sample. Empty if there are none.
};

}  // namespace recorrect::internal
