#include "engine/restore/restore.h"

#include <algorithm>
#include <deque>
#include <iterator>
#include <utility>
#include <vector>

#include "base/huge_pages.h"
#include "base/status_macros.h"
#include "engine/backend/colour_kernels.h"
#include "engine/choice/blur_estimate.h"
#include "engine/choice/choices.h"
#include "engine/choice/range.h"
#include "engine/core/samples.h"
#include "engine/models/registry.h"
#include "engine/restore/guard.h"
#include "engine/restore/scene.h"
#include "engine/restore/sharing.h"
#include "engine/solver/lanes.h"
#include "engine/solver/vectors.h"

namespace recorrect::internal {
namespace {

// What all parts of a solve have in common.
struct Job {
  const Image& image;
  const UnitImage& data;
  const Problem& problem;
  const Choices& choices;
  const Options& options;
  const Tiling tiling = Tiling::For(
      options, problem, choices.framing.GridFor(data.part_size()).size, choices.together);

  int64_t groups() const { return data.parts() / choices.together; }
};

class ImageRestorer {
 public:
  // It paints on `canvas`, and adds to `summary`. `sharing` may be null.
  ImageRestorer(PlanCache& plans, const Job& job, Image& canvas, Summary summary, Sharing* sharing)
      : job_(job),
        sharing_(sharing),
        canvas_(canvas),
        summary_(std::move(summary)),
        plane_kernels_(
            plans.Get({tiling_.tile_size(), choices_.framing.basis, choices_.framing.spacing})) {
    for (int c = 0; c < choices_.together; ++c)
      scenes_.emplace_back(canvas, problem_.layout, choices_.framing, tiling_);
  }

  absl::Status Restore(int64_t group, const Callback& callback) {
    callback_ = &callback;
    const std::vector<int64_t> parts = problem_.layout.Members(group, choices_.together);
    PartSolver& solver = solvers_.For(parts[0]);
    for (size_t c = 0; c < parts.size(); ++c) scenes_[c].Begin(parts[c]);
    for (int tile = 0; tile < tiling_.count(); ++tile) {
      RECORRECT_RETURN_IF_ERROR(sharing_ ? ShareTile(solver, group, tile)
                                         : RestoreTile(solver, group, tile));
    }
    if (sharing_ && !sharing_->completes()) return absl::OkStatus();
    if (tiling_.count() > 1) RECORRECT_RETURN_IF_ERROR(EvaluateTiles(solver, group));
    for (Scene& scene : scenes_) scene.Finish();
    return absl::OkStatus();
  }

  // Restores all groups, a whole one to each thread at a time.
  absl::Status RestoreInLanes(int count, const Callback& callback) {
    std::deque<PlanCache> plans;
    std::deque<ImageRestorer> lanes;
    for (int i = 0; i < count; ++i)
      lanes.emplace_back(plans.emplace_back(OpenCpuDevice(1)), job_, canvas_, Summary{}, nullptr);
    std::vector<Value> values(job_.groups());
    const auto restore = [&](int lane, int64_t group, const Callback& relay) {
      absl::Status status = lanes[lane].Restore(group, relay);
      values[group] = {std::exchange(lanes[lane].summary_.fidelity_term, 0),
                       std::exchange(lanes[lane].summary_.regularization_term, 0)};
      return status;
    };
    RECORRECT_RETURN_IF_ERROR(RunInLanes(count, job_.groups(), callback, restore));
    for (const Value& value : values) Count(value);
    for (ImageRestorer& lane : lanes) Absorb(lane);
    return absl::OkStatus();
  }

  Summary Finish() && {
    if (sharing_ && !sharing_->completes()) return std::move(summary_);
    summary_.objective = summary_.fidelity_term + summary_.regularization_term;
    std::ranges::move(guard_.Warnings(), std::back_inserter(summary_.warnings));
    FromUnitScale(summary_.range, canvas_.samples);
    for (size_t i = 0; i < untouched_.size(); ++i) {
      if (untouched_[i]) canvas_.samples[i] = job_.image.samples[i];
    }
    return std::move(summary_);
  }

 private:
  void Absorb(ImageRestorer& lane) {
    summary_.status = std::max(summary_.status, lane.summary_.status);
    summary_.iterations = std::max(summary_.iterations, lane.summary_.iterations);
    summary_.model_evaluations += lane.summary_.model_evaluations;
    summary_.ignored_outliers += lane.summary_.ignored_outliers;
    for (int i = 0; i < Guard::kSums; ++i) *guard_.sums()[i] += *lane.guard_.sums()[i];
    untouched_.resize(std::max(untouched_.size(), lane.untouched_.size()));
    for (size_t i = 0; i < lane.untouched_.size(); ++i)
      untouched_[i] = untouched_[i] || lane.untouched_[i];
  }

  Monitor MonitorOf(int64_t group, int tile) const {
    return {*callback_,
            static_cast<int>(problem_.layout.Members(group, choices_.together)[0]),
            tile,
            {static_cast<int>(group) * tiling_.count() + tile,
             static_cast<int>(job_.groups()) * tiling_.count()}};
  }

  std::vector<Observation> See(const Tile& tile) const {
    std::vector<Observation> seen;
    seen.reserve(scenes_.size());
    for (const Scene& scene : scenes_) {
      seen.push_back(Observe(data_, scene.PlaceOf(tile), tiling_.tile_size(), choices_.framing,
                             choices_.screening));
    }
    return seen;
  }

  template <typename PlaneOrConst>
  PlaneOrConst& Channel(PlaneOrConst* plane, int channel) const {
    return choices_.together > 1 ? ChannelOf(*plane, channel) : *plane;
  }

  absl::Status RestoreTile(PartSolver& solver, int64_t group, int index) {
    Kernels& kernels = solver.kernels();
    const Settings& settings = choices_.settings;
    const Tile tile = tiling_[index];
    std::vector<Observation> seen = See(tile);
    const Measurement data = Upload(kernels, seen, choices_.screening, settings);
    std::vector<float> ranges(seen.size());
    for (int c = 0; c < choices_.together; ++c) {
      NoteMarks(scenes_[c].PlaceOf(tile), tile, seen[c]);
      ranges[c] = guard_.BeginTile(seen[c]);
    }

    Iterate current(kernels);
    const Monitor monitor = MonitorOf(group, index);
    if (job_.options.start) {
      ReadStart(kernels, tile, current.x);
    } else {
      RECORRECT_RETURN_IF_ERROR(solver.Guess(data, settings, monitor, current));
    }
    RECORRECT_ASSIGN_OR_RETURN(const Outcome outcome,
                               solver.Restore(data, settings, monitor, current));
    summary_.status = std::max(summary_.status, outcome.status);
    summary_.iterations = std::max(summary_.iterations, outcome.iterations);
    if (tiling_.count() == 1) Count(current.value);

    for (int c = 0; c < choices_.together; ++c) {
      const std::span<float> pixels = scenes_[c].buffer();
      const auto download = [&](const Plane& plane) {
        return plane_kernels_->Download(Channel(&plane, c), pixels.data(), seen[c].size.width);
      };
      RECORRECT_RETURN_IF_ERROR(download(current.residual));
      guard_.InspectResidual(seen[c], ranges[c], pixels);
      RECORRECT_RETURN_IF_ERROR(download(current.x));
      guard_.InspectResult(pixels);
      scenes_[c].Paste(tile);
    }
    return absl::OkStatus();
  }

  absl::Status ShareTile(PartSolver& solver, int64_t group, int index) {
    Sharing::TileEffects effects = {summary_, guard_};
    for (Scene& scene : scenes_) effects.pixels.push_back(scene.buffer());
    const auto paste = [&] {
      const Tile tile = tiling_[index];
      const std::vector<Observation> seen = See(tile);
      for (size_t c = 0; c < scenes_.size(); ++c) {
        NoteMarks(scenes_[c].PlaceOf(tile), tile, seen[c]);
        scenes_[c].Paste(tile);
      }
    };
    const auto solve = [&] { return RestoreTile(solver, group, index); };
    return sharing_->Visit(group * tiling_.count() + index, job_.groups() * tiling_.count(),
                           effects, solve, paste);
  }

  void ReadStart(Kernels& kernels, const Tile& tile, Plane& x) const {
    const UnitImage given(*job_.options.start, data_.range(), problem_.layout, nullptr);
    const Size size = tiling_.tile_size();
    for (int c = 0; c < choices_.together; ++c) {
      std::vector<float> start = given.Crop(scenes_[c].PlaceOf(tile), size);
      if (HasAbsent(start)) FillHoles(size, start);
      plane_kernels_->Upload(start.data(), size.width, Channel(&x, c));
    }
    kernels.Blend(choices_.settings.penalty.box, x, x, 0, x);
  }

  // Outliers are replaced. Holes and overlays come back as they were.
  void NoteMarks(const Place& place, const Tile& tile, const Observation& seen) {
    if (seen.marks.empty()) return;
    const Size frame = data_.part_size();
    const Region own = tile.OwnWithin();
    ForEachPixel(seen.size, [&](const Offset& at) {
      const Mark mark = seen.marks[seen.size.Index(at)];
      if (mark == Mark::kData || mark == Mark::kImpulse || !own.Holds(at)) return;
      const auto [x, y, z] = Offset{at[0] + place.at[0], at[1] + place.at[1], at[2] + place.at[2]};
      if (!Region{.end = frame.sides()}.Holds({x, y, z})) return;
      if (mark != Mark::kAbsent) ++summary_.ignored_outliers;
      if (mark == Mark::kOutlier) return;
      untouched_.resize(canvas_.samples.size());
      untouched_[(problem_.layout.PlaneOf(place.part, z) * frame.height + y) * frame.width + x] =
          true;
    });
  }

  // The tiles' own objectives overlap, and belong to images from before the cross-fade.
  absl::Status EvaluateTiles(PartSolver& solver, int64_t group) {
    Kernels& kernels = solver.kernels();
    for (int index = 0; index < tiling_.count(); ++index) {
      RECORRECT_RETURN_IF_ERROR(MonitorOf(group, tiling_.count() - 1).Poll());
      const Tile tile = tiling_[index];
      const Measurement data = Upload(kernels, See(tile), choices_.screening, choices_.settings);
      Plane x = kernels.NewPlane();
      for (int c = 0; c < choices_.together; ++c)
        plane_kernels_->Upload(scenes_[c].Crop(tile).data(), kernels.size().width, Channel(&x, c));
      RECORRECT_ASSIGN_OR_RETURN(
          const Value value,
          solver.Evaluate(data, choices_.settings, tile.OwnWithin(), std::move(x)));
      Count(value);
    }
    return absl::OkStatus();
  }

  void Count(const Value& value) {
    summary_.fidelity_term += value.fidelity;
    summary_.regularization_term += value.regularization;
  }

  const Job& job_;
  const UnitImage& data_ = job_.data;
  const Problem& problem_ = job_.problem;
  const Choices& choices_ = job_.choices;
  const Tiling& tiling_ = job_.tiling;
  Sharing* const sharing_;
  const Callback* callback_ = nullptr;
  Image& canvas_;
  Summary summary_;
  std::vector<Scene> scenes_;  // One for each channel that is restored with the others.
  std::shared_ptr<Kernels> plane_kernels_;
  Solvers solvers_{plane_kernels_, problem_, choices_.together, summary_.model_evaluations};
  Guard guard_{choices_, problem_.reach()};
  std::vector<bool> untouched_;  // By sample. Empty if there are none.
};

}  // namespace

absl::StatusOr<Restoration> RestoreImage(PlanCache& plans, const Image& image, const Options& given,
                                         const Range& range, const Callback& callback) {
  Summary summary = {.backend = plans.device().info().backend, .range = range};
  Options options = given;
  Sharing* const sharing = Sharing::Of(callback);
  if (!given.model.estimated.empty()) {
    const UnitImage planes(image, range, Layout::OfPlanes(image.shape), given.mask.get());
    const auto estimate = [&] { return EstimateBlur(plans, planes, given.model); };
    RECORRECT_ASSIGN_OR_RETURN(BlurEstimate blur,
                               sharing ? sharing->RecallBlur(estimate) : estimate());
    summary.estimated = std::move(blur.values);
    if (blur.doubt) summary.warnings.push_back(*blur.doubt);
    options.model = WithEstimates(given.model, summary.estimated);
  }
  RECORRECT_ASSIGN_OR_RETURN(Problem problem, Problem::For(options, image.shape));
  const UnitImage data(image, range, problem.layout, options.mask.get());
  const Monitor monitor(callback, 0, 0, {0, static_cast<int>(data.parts())});
  RECORRECT_ASSIGN_OR_RETURN(const Choices choices,
                             Choose(plans, data, problem, options, monitor.Muted(), summary,
                                    sharing ? &sharing->memo() : nullptr));
  const Job job = {image, data, problem, choices, options};
  summary.tiles = job.tiling.count();
  Image canvas = {image.shape, NewSamples(image.samples.size())};
  ImageRestorer restorer(plans, job, canvas, std::move(summary), sharing);
  // Shares and checkpoints are noted in order. A few small parts are not worth a checkpoint.
  const bool journalled = monitor.journal() != nullptr && image.samples.size() >= size_t{1} << 24;
  // A user's model runs on the thread that called.
  const bool in_order =
      sharing || journalled || job.tiling.count() > 1 || options.model.custom != nullptr;
  const int lanes = CountLanes(job.tiling.tile_size().pixels(), job.groups(),
                               in_order ? 1 : plans.device().threads());
  if (lanes > 1) RECORRECT_RETURN_IF_ERROR(restorer.RestoreInLanes(lanes, callback));
  for (int64_t group = 0; lanes == 1 && group < job.groups(); ++group)
    RECORRECT_RETURN_IF_ERROR(restorer.Restore(group, callback));
  summary = std::move(restorer).Finish();
  if (sharing && !sharing->completes()) canvas = {};
  return Restoration{std::move(canvas), std::move(summary)};
}

absl::StatusOr<Image> DegradeImage(PlanCache& plans, const Options& options, const Image& image) {
  RECORRECT_RETURN_IF_ERROR(CheckNothingEstimated(options.model));
  RECORRECT_ASSIGN_OR_RETURN(const Problem problem, Problem::For(options, image.shape));
  const UnitImage source(image, {}, problem.layout, nullptr);
  const Tiling tiling = Tiling::For(options, problem, source.part_size());
  const std::shared_ptr<Kernels> kernels =
      plans.Get({tiling.tile_size(), Basis::kCosine, problem.spacing});
  std::vector<std::unique_ptr<Operator>> models;
  models.reserve(problem.models.size());
  for (const auto& model : problem.models) models.push_back(model->Bind(*kernels));
  Plane degraded = kernels->NewPlane();
  Image result = {image.shape, NewSamples(image.samples.size())};
  Scene scene(result, problem.layout, {}, tiling);
  for (int64_t part = 0; part < source.parts(); ++part) {
    scene.Begin(part);
    for (int index = 0; index < tiling.count(); ++index) {
      const Plane x =
          UploadPlane(*kernels, source.Crop(scene.PlaceOf(tiling[index]), kernels->size()));
      Operator& model = *models[problem.layout.ChannelOf(part)];
      model.Locate(tiling[index].start);
      RECORRECT_RETURN_IF_ERROR(model.Apply(x, degraded));
      RECORRECT_RETURN_IF_ERROR(
          kernels->Download(degraded, scene.buffer().data(), kernels->size().width));
      scene.Paste(tiling[index]);
    }
  }
  return result;
}

}  // namespace recorrect::internal
