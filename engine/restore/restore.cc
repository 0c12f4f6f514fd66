#include "engine/restore/restore.h"

#include <algorithm>
#include <deque>
#include <iterator>
#include <map>
#include <mutex>
#include <utility>
#include <vector>

#include "base/huge_pages.h"
#include "base/status_macros.h"
#include "engine/choice/blur_estimate.h"
#include "engine/choice/choices.h"
#include "engine/choice/range.h"
#include "engine/models/registry.h"
#include "engine/restore/scene.h"
#include "engine/restore/sharing.h"
#include "engine/restore/tile_solver.h"
#include "engine/solver/lanes.h"
#include "engine/solver/vectors.h"

namespace recorrect::internal {
namespace {

// How many tiles are restored at once, each by its own threads.
int CountTileLanes(const Job& job, int threads, const Monitor& monitor, const Sharing* sharing) {
  constexpr int64_t kLaneBytes = int64_t{512} << 20;
  const int64_t pixels = job.tiling.tile_size().pixels();
  const bool tiled = job.tiling.count() > 1;
  // Shares and checkpoints are noted in order. A few small parts are not worth a checkpoint.
  const bool small = !tiled && pixels < 1 << 17 && job.image.samples.size() < size_t{1} << 24;
  if (sharing != nullptr || (monitor.journal() != nullptr && !small)) return 1;
  // A user's model runs on the thread that called.
  if (job.options.model.custom != nullptr) return 1;
  const int64_t bytes =
      PlanesHeld(job.options, job.problem, job.choices.together) * pixels * int64_t{sizeof(float)};
  return CountLanes(pixels, tiled ? job.tiling.count() : job.groups(), threads,
                    job.options.memory_bytes.value_or(kLaneBytes) / bytes);
}

// Has the tiles restored, and puts them together.
class ImageRestorer {
 public:
  // It paints on `canvas`, and adds to `summary`. `sharing` may be null.
  ImageRestorer(PlanCache& plans, const Job& job, Image& canvas, Summary& summary, Sharing* sharing)
      : job_(job),
        sharing_(sharing),
        canvas_(canvas),
        summary_(summary),
        own_(plans, job, summary) {
    for (int c = 0; c < job.choices.together; ++c)
      scenes_.emplace_back(canvas, job.problem.layout, job.choices.framing, job.tiling);
  }

  absl::Status RestoreInTurn(const Callback& callback) {
    for (int64_t group = 0; group < job_.groups(); ++group) {
      Begin(group);
      for (int tile = 0; tile < tiles_; ++tile)
        RECORRECT_RETURN_IF_ERROR(Visit(group, tile, callback));
      if (sharing_ && !sharing_->completes()) continue;
      for (int tile = 0; tile < tiles_ && tiles_ > 1; ++tile) {
        RECORRECT_RETURN_IF_ERROR(AtEndOf(group, callback).Poll());
        RECORRECT_ASSIGN_OR_RETURN(const Value value, Evaluate(own_, group, tile));
        Count(value);
      }
      for (Scene& scene : scenes_) scene.Finish();
    }
    return absl::OkStatus();
  }

  // With the same results. The lanes divide `threads` among them.
  absl::Status RestoreInLanes(int count, int threads, const Callback& callback) {
    for (int i = 0; i < count; ++i) lanes_.emplace_back(threads / count, job_);
    // There is a scene for one group only, and tiles need theirs to the end.
    const int64_t at_once = tiles_ > 1 ? 1 : job_.groups();
    for (int64_t group = 0; group < job_.groups(); group += at_once) {
      std::vector<Value> values(at_once * tiles_);
      RECORRECT_RETURN_IF_ERROR(SolveInLanes(group, callback, values));
      if (tiles_ > 1) RECORRECT_RETURN_IF_ERROR(EvaluateInLanes(group, callback, values));
      for (const Value& value : values) Count(value);
    }
    for (Lane& lane : lanes_) own_.Absorb(lane.solver);
    return absl::OkStatus();
  }

  void Finish() {
    summary_.objective = summary_.fidelity_term + summary_.regularization_term;
    std::ranges::move(own_.guard().Warnings(), std::back_inserter(summary_.warnings));
    FromUnitScale(summary_.range, canvas_.samples);
    own_.KeepUntouched(canvas_);
  }

 private:
  struct Lane {
    Lane(int threads, const Job& job)
        : plans(OpenCpuDevice(threads)), solver(plans, job, summary) {}

    PlanCache plans;
    Summary summary;
    TileSolver solver;
  };

  void Begin(int64_t group) {
    const std::vector<int64_t> parts = job_.PartsOf(group);
    for (size_t c = 0; c < parts.size(); ++c) scenes_[c].Begin(parts[c]);
  }

  absl::Status Visit(int64_t group, int tile, const Callback& callback) {
    Sharing::TileEffects effects = {summary_, own_.guard()};
    for (Scene& scene : scenes_) effects.pixels.push_back(scene.buffer());
    const auto paste = [&] {
      for (Scene& scene : scenes_) scene.Paste(job_.tiling[tile]);
    };
    const auto solve = [&]() -> absl::Status {
      RECORRECT_ASSIGN_OR_RETURN(const Value value,
                                 own_.Restore(group, tile, callback, effects.pixels));
      if (tiles_ == 1) Count(value);
      paste();
      return absl::OkStatus();
    };
    if (sharing_ == nullptr) return solve();
    return sharing_->Visit(group * tiles_ + tile, job_.groups() * tiles_, effects, solve, [&] {
      own_.Pass(group, tile);
      paste();
    });
  }

  // One tile for each of `values`, from the first of `first_group` on.
  absl::Status SolveInLanes(int64_t first_group, const Callback& callback,
                            std::span<Value> values) {
    const size_t pixels = job_.tiling.tile_size().pixels();
    // Each fades in over those before it, so it waits here for them.
    std::map<int64_t, std::vector<float>> unpasted;
    int64_t pasted = 0;
    std::mutex mutex;
    const auto solve = [&](int lane, int64_t item, const Callback& relay) -> absl::Status {
      std::vector<float> all = NewSamples(scenes_.size() * pixels);
      std::vector<std::span<float>> channels(scenes_.size());
      for (size_t c = 0; c < channels.size(); ++c)
        channels[c] = std::span(all).subspan(c * pixels, pixels);
      RECORRECT_ASSIGN_OR_RETURN(
          values[item],
          lanes_[lane].solver.Restore(first_group + item / tiles_, item % tiles_, relay, channels));
      const std::lock_guard lock(mutex);
      unpasted[item] = std::move(all);
      for (; auto next = unpasted.extract(pasted); ++pasted)
        Paste(first_group + pasted / tiles_, pasted % tiles_, next.mapped());
      return absl::OkStatus();
    };
    return RunInLanes(static_cast<int>(lanes_.size()), std::ssize(values),
                      job_.ProgressAt(first_group, 0), callback, solve);
  }

  void Paste(int64_t group, int tile, std::span<const float> channels) {
    Begin(group);
    for (Scene& scene : scenes_) {
      const std::span<float> buffer = scene.buffer();
      std::ranges::copy(channels.first(buffer.size()), buffer.begin());
      channels = channels.subspan(buffer.size());
      scene.Paste(job_.tiling[tile]);
      if (tile + 1 == tiles_) scene.Finish();
    }
  }

  absl::Status EvaluateInLanes(int64_t group, const Callback& callback, std::span<Value> values) {
    return RunInLanes(static_cast<int>(lanes_.size()), tiles_, AtEndOf(group, callback),
                      [&](int lane, int64_t tile, const Monitor& /*monitor*/) -> absl::Status {
                        RECORRECT_ASSIGN_OR_RETURN(values[tile],
                                                   Evaluate(lanes_[lane].solver, group, tile));
                        return absl::OkStatus();
                      });
  }

  // The tiles' own objectives overlap, and belong to images from before the cross-fade.
  absl::StatusOr<Value> Evaluate(TileSolver& solver, int64_t group, int tile) {
    return solver.Evaluate(group, tile, [&](int c) { return scenes_[c].Crop(job_.tiling[tile]); });
  }

  Monitor AtEndOf(int64_t group, const Callback& callback) const {
    return {callback, 0, 0, job_.ProgressAt(group, tiles_ - 1)};
  }

  void Count(const Value& value) {
    summary_.fidelity_term += value.fidelity;
    summary_.regularization_term += value.regularization;
  }

  const Job& job_;
  const int tiles_ = job_.tiling.count();
  Sharing* const sharing_;
  Image& canvas_;
  Summary& summary_;
  std::vector<Scene> scenes_;  // One for each channel that is restored with the others.
  TileSolver own_;
  std::deque<Lane> lanes_;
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
  ImageRestorer restorer(plans, job, canvas, summary, sharing);
  const int threads = plans.device().threads();
  const int lanes = CountTileLanes(job, threads, monitor, sharing);
  RECORRECT_RETURN_IF_ERROR(lanes > 1 ? restorer.RestoreInLanes(lanes, threads, callback)
                                      : restorer.RestoreInTurn(callback));
  if (sharing && !sharing->completes()) return Restoration{{}, std::move(summary)};
  restorer.Finish();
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
          UploadPlane(*kernels, source.Crop({part, tiling[index].start}, kernels->size()));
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
