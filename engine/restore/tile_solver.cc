#include "engine/restore/tile_solver.h"

#include <algorithm>
#include <utility>

#include "base/status_macros.h"
#include "engine/backend/colour_kernels.h"
#include "engine/core/samples.h"

namespace recorrect::internal {

TileSolver::TileSolver(PlanCache& plans, const Job& job, Summary& summary)
    : job_(job),
      summary_(summary),
      plane_kernels_(
          plans.Get({job.tiling.tile_size(), choices_.framing.basis, choices_.framing.spacing})) {}

template <typename PlaneOrConst>
PlaneOrConst& TileSolver::Channel(PlaneOrConst* plane, int channel) const {
  return choices_.together > 1 ? ChannelOf(*plane, channel) : *plane;
}

absl::StatusOr<Value> TileSolver::Restore(int64_t group, int tile, const Callback& callback,
                                          Pixels result) {
  const std::vector<Place> places = PlacesOf(group, tile);
  PartSolver& solver = solvers_.For(places[0].part);
  Kernels& kernels = solver.kernels();
  const Settings& settings = choices_.settings;
  std::vector<Observation> seen = See(places);
  const Measurement data = Upload(kernels, seen, choices_.screening, settings);
  std::vector<float> ranges(seen.size());
  for (int c = 0; c < choices_.together; ++c) {
    NoteMarks(places[c], tile, seen[c]);
    ranges[c] = guard_.BeginTile(seen[c]);
  }

  Iterate current(kernels);
  const Monitor monitor(callback, static_cast<int>(places[0].part), tile,
                        job_.ProgressAt(group, tile));
  if (job_.options.start) {
    ReadStart(kernels, places, current.x);
  } else {
    RECORRECT_RETURN_IF_ERROR(solver.Guess(data, settings, monitor, current));
  }
  RECORRECT_ASSIGN_OR_RETURN(const Outcome outcome,
                             solver.Restore(data, settings, monitor, current));
  summary_.status = std::max(summary_.status, outcome.status);
  summary_.iterations = std::max(summary_.iterations, outcome.iterations);

  for (int c = 0; c < choices_.together; ++c) {
    const auto download = [&](const Plane& plane) {
      return plane_kernels_->Download(Channel(&plane, c), result[c].data(), seen[c].size.width);
    };
    RECORRECT_RETURN_IF_ERROR(download(current.residual));
    guard_.InspectResidual(seen[c], ranges[c], result[c]);
    RECORRECT_RETURN_IF_ERROR(download(current.x));
    guard_.InspectResult(result[c]);
  }
  return current.value;
}

void TileSolver::Pass(int64_t group, int tile) {
  const std::vector<Place> places = PlacesOf(group, tile);
  const std::vector<Observation> seen = See(places);
  for (size_t c = 0; c < places.size(); ++c) NoteMarks(places[c], tile, seen[c]);
}

absl::StatusOr<Value> TileSolver::Evaluate(int64_t group, int tile,
                                           absl::FunctionRef<std::vector<float>(int)> crop) {
  const std::vector<Place> places = PlacesOf(group, tile);
  PartSolver& solver = solvers_.For(places[0].part);
  Kernels& kernels = solver.kernels();
  const Measurement data = Upload(kernels, See(places), choices_.screening, choices_.settings);
  Plane x = kernels.NewPlane();
  for (int c = 0; c < choices_.together; ++c)
    plane_kernels_->Upload(crop(c).data(), kernels.size().width, Channel(&x, c));
  return solver.Evaluate(data, choices_.settings, job_.tiling[tile].OwnWithin(), std::move(x));
}

void TileSolver::Absorb(TileSolver& other) {
  summary_.status = std::max(summary_.status, other.summary_.status);
  summary_.iterations = std::max(summary_.iterations, other.summary_.iterations);
  summary_.model_evaluations += other.summary_.model_evaluations;
  summary_.ignored_outliers += other.summary_.ignored_outliers;
  for (int i = 0; i < Guard::kSums; ++i) *guard_.sums()[i] += *other.guard_.sums()[i];
  untouched_.resize(std::max(untouched_.size(), other.untouched_.size()));
  for (size_t i = 0; i < other.untouched_.size(); ++i)
    untouched_[i] = untouched_[i] || other.untouched_[i];
}

void TileSolver::KeepUntouched(Image& result) const {
  for (size_t i = 0; i < untouched_.size(); ++i) {
    if (untouched_[i]) result.samples[i] = job_.image.samples[i];
  }
}

std::vector<Place> TileSolver::PlacesOf(int64_t group, int tile) const {
  std::vector<Place> places;
  for (const int64_t part : job_.PartsOf(group))
    places.push_back(
        choices_.framing.PlaceFor({part, job_.tiling[tile].start}, job_.data.part_size()));
  return places;
}

std::vector<Observation> TileSolver::See(std::span<const Place> places) const {
  std::vector<Observation> seen;
  seen.reserve(places.size());
  for (const Place& place : places) {
    seen.push_back(
        Observe(job_.data, place, job_.tiling.tile_size(), choices_.framing, choices_.screening));
  }
  return seen;
}

void TileSolver::ReadStart(Kernels& kernels, std::span<const Place> places, Plane& x) const {
  const UnitImage given(*job_.options.start, job_.data.range(), job_.problem.layout, nullptr);
  const Size size = job_.tiling.tile_size();
  for (int c = 0; c < choices_.together; ++c) {
    std::vector<float> start = given.Crop(places[c], size);
    if (HasAbsent(start)) FillHoles(size, start);
    plane_kernels_->Upload(start.data(), size.width, Channel(&x, c));
  }
  kernels.Blend(choices_.settings.penalty.box, x, x, 0, x);
}

// Outliers are replaced. Holes and overlays come back as they were.
void TileSolver::NoteMarks(const Place& place, int tile, const Observation& seen) {
  if (seen.marks.empty()) return;
  const Size frame = job_.data.part_size();
  const Region own = job_.tiling[tile].OwnWithin();
  ForEachPixel(seen.size, [&](const Offset& at) {
    const Mark mark = seen.marks[seen.size.Index(at)];
    if (mark == Mark::kData || mark == Mark::kImpulse || !own.Holds(at)) return;
    const auto [x, y, z] = Offset{at[0] + place.at[0], at[1] + place.at[1], at[2] + place.at[2]};
    if (!Region{.end = frame.sides()}.Holds({x, y, z})) return;
    if (mark != Mark::kAbsent) ++summary_.ignored_outliers;
    if (mark == Mark::kOutlier) return;
    untouched_.resize(job_.image.samples.size());
    untouched_[(job_.problem.layout.PlaneOf(place.part, z) * frame.height + y) * frame.width + x] =
        true;
  });
}

}  // namespace recorrect::internal
