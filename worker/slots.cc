#include "worker/slots.h"

#include <algorithm>
#include <chrono>
#include <new>
#include <utility>

#include "absl/strings/str_cat.h"
#include "base/status_macros.h"
#include "engine/restore/sharing.h"
#include "external/command_model.h"
#include "program/log.h"
#include "rpc/encoding.h"
#include "rpc/mapping.h"
#include "storage/checksum.h"
#include "worker/checkpoints.h"

namespace recorrect::worker {
namespace {

constexpr size_t kCachedStatistics = 4;
constexpr size_t kWideEngineSamples = size_t{512} * 512;
// Slurm and systemd signal a worker's children along with it. An external model that died of that
// must not fail its job, so the worker's own signal is given time to arrive.
constexpr std::chrono::milliseconds kSignalGrace(100);

absl::StatusOr<ErrorStatistics> DownloadStatistics(rpc::Link& link, const std::string& id) {
  v1::ReadStatisticsRequest request;
  request.set_statistics_id(id);
  std::string bytes;
  RECORRECT_RETURN_IF_ERROR(rpc::Exchange<v1::ReadStatisticsResponse>(
      link, "WorkerService/ReadStatistics", request,
      [&](v1::ReadStatisticsResponse& response) {
        bytes += response.data();
        return absl::OkStatus();
      },
      /*on_retry=*/[&] { bytes.clear(); }));
  return ParseErrorStatistics(bytes);
}

absl::Status AttachCommand(const Settings& settings, const Attempt& attempt, Model& model) {
  const auto entry = settings.external_models.find(model.external_name);
  if (entry == settings.external_models.end()) {
    return absl::FailedPreconditionError("The worker has no model " + FormatModel(model) + ".");
  }
  RECORRECT_ASSIGN_OR_RETURN(
      model.custom, external::MakeCommandModel({entry->second, settings.model_timeout_seconds,
                                                [&attempt] { return attempt.stop.load(); }}));
  return absl::OkStatus();
}

}  // namespace

Slots::Slots(Engines engines, const Settings& settings, rpc::Coordinators& coordinators,
             Ledger& ledger, Metrics& metrics)
    : engines_(std::move(engines)),
      settings_(settings),
      coordinators_(coordinators),
      ledger_(ledger),
      metrics_(metrics) {
  for (Engine& engine : engines_.slots) threads_.emplace_back([this, &engine] { Work(engine); });
}

Slots::~Slots() { ledger_.Leave(); }

absl::Status Slots::health() const {
  const std::lock_guard lock(mutex_);
  return health_;
}

void Slots::Work(Engine& engine) {
  while (const std::shared_ptr<Attempt> attempt = ledger_.Take()) {
    support::Log(
        support::Severity::kInfo, "job_started",
        {{"job", attempt->assignment.job_id()}, {"attempt", attempt->assignment.attempt()}});
    metrics_.busy_slots.Increment();
    Outcome outcome = Restore(engine, *attempt);
    metrics_.busy_slots.Decrement();
    attempt->data = {};
    attempt->start = nullptr;
    attempt->notes = std::string();
    Account(*attempt, outcome);

    // An attempt that was stopped has no outcome: it was withdrawn, or leaving hands it back.
    if (outcome.restoration.ok() || !attempt->stop) {
      ledger_.Finish(*attempt, std::move(outcome), rpc::Now());
    }
    if (!health().ok()) ledger_.Leave();
  }
}

// The slots of a GPU share its memory, so a job that does not fit gets a second try with all of it.
Outcome Slots::Restore(Engine& engine, Attempt& attempt) {
  std::unique_lock turn(turnstile_);
  std::shared_lock shared(device_mutex_);
  turn.unlock();
  Outcome outcome = Try(engine, attempt);
  if (outcome.failure_kind != v1::FAILURE_KIND_TOO_LARGE || engines_.slots.size() == 1 ||
      engine.device().backend != Backend::kCuda) {
    return outcome;
  }
  shared.unlock();
  support::Log(support::Severity::kInfo, "job_needs_whole_device",
               {{"job", attempt.assignment.job_id()}});
  turn.lock();
  const std::lock_guard alone(device_mutex_);
  for (Engine& slot : engines_.slots) {
    // A new engine has none of the memory that the old one kept for its next job.
    absl::StatusOr<Engine> fresh = Engine::Create({Backend::kCuda, 0, settings_.hardware.device});
    if (fresh.ok()) slot = *std::move(fresh);
  }
  return Try(engine, attempt);
}

Outcome Slots::Try(Engine& engine, Attempt& attempt) {
  Outcome outcome;
  try {
    outcome.restoration = Solve(engine, attempt, outcome.handover);
  } catch (const std::bad_alloc&) {
    outcome.restoration = absl::ResourceExhaustedError("The worker ran out of memory.");
  }
  if (outcome.restoration.ok()) {
    outcome.checksum = storage::Checksum(outcome.bytes());
    return outcome;
  }
  if (const absl::Status health = engine.health(); !health.ok()) {
    const std::lock_guard lock(mutex_);
    health_.Update(health);
    outcome.failure_kind = v1::FAILURE_KIND_RETRY;
  } else if (absl::IsResourceExhausted(outcome.restoration.status())) {
    outcome.failure_kind = v1::FAILURE_KIND_TOO_LARGE;
  } else if (attempt.assignment.spec().problem().model().name() == kExternalModel &&
             !attempt.stop) {
    std::this_thread::sleep_for(kSignalGrace);
  }
  return outcome;
}

absl::StatusOr<Restoration> Slots::Solve(Engine& engine, Attempt& attempt,
                                         std::optional<Handover>& handover) {
  const v1::JobSpec& spec = attempt.assignment.spec();
  if (attempt.assignment.has_data_checksum() &&
      attempt.assignment.data_checksum() != wire::DataChecksum(attempt.data, attempt.start.get())) {
    return absl::DataLossError("The image is not what its client sent. Submit the job again.");
  }
  RECORRECT_ASSIGN_OR_RETURN(Options options, wire::FromProto(spec.problem()));
  if (!spec.problem().statistics_id().empty()) {
    RECORRECT_ASSIGN_OR_RETURN(options.error_statistics, Statistics(attempt));
  }
  options.start = attempt.start;
  if (options.model.name == kExternalModel) {
    RECORRECT_RETURN_IF_ERROR(AttachCommand(settings_, attempt, options.model));
  }

  std::unique_lock wide(wide_engine_mutex_, std::defer_lock);
  const bool go_wide = engines_.wide && attempt.data.samples.size() >= kWideEngineSamples &&
                       ledger_.IsAlone(attempt) && wide.try_lock();
  int64_t iterations = 0;
  const Callback callback = [&](const Progress& progress) {
    // A second try repeats the iterations of the first, which have been passed on.
    if (progress.iteration && ++iterations > attempt.iterations) {
      attempt.iterations = iterations;
      ledger_.Record(attempt, progress);
      metrics_.iterations.Increment();
    }
    return !attempt.stop;
  };
  const v1::Share& share = attempt.assignment.share();
  internal::Sharing step = attempt.assignment.has_share()
                               ? internal::Sharing(share.index(), share.count(), attempt.notes)
                               : internal::Sharing(attempt.assignment.most_shares());
  RemoteCheckpoints checkpoints(coordinators_, attempt);
  absl::StatusOr<Restoration> restoration =
      step.Solve(go_wide ? *engines_.wide : engine, attempt.data, options, callback,
                 checkpoints.Open(settings_.checkpoint_seconds));
  if (restoration.ok() && !step.completes()) handover = {step.shares(), step.TakeNotes()};
  return restoration;
}

absl::StatusOr<std::shared_ptr<const ErrorStatistics>> Slots::Statistics(const Attempt& attempt) {
  const std::string& id = attempt.assignment.spec().problem().statistics_id();
  std::unique_lock lock(mutex_);
  for (const auto& [known, statistics] : statistics_) {
    if (known == id) return statistics;
  }
  lock.unlock();
  rpc::Link link(coordinators_, [&attempt] { return attempt.stop.load(); });
  RECORRECT_ASSIGN_OR_RETURN(ErrorStatistics downloaded, DownloadStatistics(link, id));
  auto statistics = std::make_shared<const ErrorStatistics>(std::move(downloaded));
  lock.lock();
  std::erase_if(statistics_, [&](const auto& entry) { return entry.first == id; });
  statistics_.emplace(statistics_.begin(), id, statistics);
  statistics_.resize(std::min(statistics_.size(), kCachedStatistics));
  return statistics;
}

void Slots::Account(const Attempt& attempt, const Outcome& outcome) {
  const std::string& job = attempt.assignment.job_id();
  if (outcome.handover) {
    metrics_.succeeded.Increment();
    metrics_.solve_seconds.Observe(outcome.restoration->summary.seconds);
    support::Log(support::Severity::kInfo, "job_handed_over",
                 {{"job", job}, {"seconds", outcome.restoration->summary.seconds}});
  } else if (outcome.restoration.ok()) {
    const Summary& summary = outcome.restoration->summary;
    metrics_.succeeded.Increment();
    // A shared job's seconds are mostly those of its earlier steps, which have been counted.
    if (!attempt.assignment.has_share()) metrics_.solve_seconds.Observe(summary.seconds);
    metrics_.pixels.Increment(static_cast<double>(outcome.restoration->image.samples.size()));
    metrics_.model_evaluations.Increment(static_cast<double>(summary.model_evaluations));
    support::Log(support::Severity::kInfo, "job_solved",
                 {{"job", job},
                  {"status", std::string(Name(summary.status))},
                  {"iterations", summary.iterations},
                  {"seconds", summary.seconds}});
  } else if (attempt.stop) {
    metrics_.stopped.Increment();
    support::Log(support::Severity::kInfo, "job_stopped", {{"job", job}});
  } else {
    (outcome.failure_kind == v1::FAILURE_KIND_RETRY       ? metrics_.device_faults
     : outcome.failure_kind == v1::FAILURE_KIND_TOO_LARGE ? metrics_.too_large
                                                          : metrics_.failed)
        .Increment();
    support::Log(support::Severity::kWarning, "job_failed",
                 {{"job", job}, {"error", outcome.restoration.status().message()}});
  }
}

}  // namespace recorrect::worker
