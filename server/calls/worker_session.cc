#include "server/calls/worker_session.h"

#include <algorithm>
#include <limits>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "base/status_macros.h"
#include "rpc/mapping.h"
#include "server/calls/calls.h"
#include "server/calls/upload.h"
#include "server/scheduling/needs.h"

namespace recorrect::server {
namespace {

constexpr int kMaxSlots = 1024;
constexpr int kMaxCapacity = 4096;
constexpr int kMaxExternalModels = 64;
constexpr int kMaxIterationsPerReport = 10'000;
constexpr int64_t kPrefetchBytes = 32 << 20;
constexpr int64_t kSmallItemBytes = 32;
constexpr size_t kFeedsReadAhead = 4;

absl::Status ValidateHello(const v1::Hello& hello) {
  const v1::WorkerInfo& info = hello.worker();
  if (info.id().empty() || info.backend() == v1::BACKEND_UNSPECIFIED ||
      !v1::Backend_IsValid(info.backend()) || info.slots() < 1 || info.slots() > kMaxSlots ||
      info.memory_bytes() < 0 || info.external_models_size() > kMaxExternalModels ||
      hello.tokens_size() > 2 * kMaxCapacity) {
    return absl::InvalidArgumentError(
        "A hello needs an id, a known back end, 1 to 1024 slots, memory that is not negative, at "
        "most 64 external models and at most 8192 tokens.");
  }
  for (const std::string* text : {&info.id(), &info.name(), &info.version(), &info.device()}) {
    RECORRECT_RETURN_IF_ERROR(ValidateLabel("Each text of a worker", *text));
  }
  for (const std::string& name : info.external_models()) {
    RECORRECT_RETURN_IF_ERROR(ValidateLabel("An external model's name", name));
  }
  return absl::OkStatus();
}

absl::Status ValidateWorkRequest(const v1::WorkRequest& request, bool first) {
  if (request.has_hello() != first) {
    return absl::InvalidArgumentError("The first request must have `hello`, and no other may.");
  }
  if (request.capacity() < 0 || request.capacity() > kMaxCapacity) {
    return absl::InvalidArgumentError("capacity must be from 0 to 4096.");
  }
  for (const v1::Report& report : request.reports()) {
    if (report.iterations_size() > kMaxIterationsPerReport) {
      return absl::InvalidArgumentError("A report may have at most 10000 iterations.");
    }
  }
  return first ? ValidateHello(request.hello()) : absl::OkStatus();
}

// Unknown fields would be stored, at any size. Looking for them is slow, so small ones may stay.
void DropBulkyUnknownFields(v1::WorkRequest& request) {
  const auto drop = [](google::protobuf::Message& message, size_t usual_bytes) {
    if (message.ByteSizeLong() > usual_bytes) message.DiscardUnknownFields();
  };
  if (request.has_hello()) drop(*request.mutable_hello(), 0);
  for (v1::Report& report : *request.mutable_reports()) {
    for (auto& iteration : *report.mutable_iterations()) drop(iteration, 80);
    if (report.has_summary()) drop(*report.mutable_summary(), 256);
  }
}

std::vector<v1::Event> EventsOf(v1::Report& report) {
  std::vector<v1::Event> events(report.iterations_size());
  for (int i = 0; i < report.iterations_size(); ++i) {
    *events[i].mutable_iteration() = std::move(*report.mutable_iterations(i));
  }
  return events;
}

// Whether the attempt may end with an image, and with notes.
bool GivesResult(const JobRecord& record) { return !record.is_share() || record.is_joiner(); }
bool GivesNotes(const JobRecord& record) { return !record.is_joiner(); }

bool AreSoundSamples(std::string_view samples, bool may_be_absent) {
  return samples.size() % sizeof(float) == 0 && !FirstNonFinite(samples, may_be_absent);
}

// Whether it has nothing but samples.
bool IsBare(const v1::Report& report) {
  return report.iterations_size() == 0 && report.notes().empty() && !report.send_input() &&
         !report.has_summary() && !report.has_handover() && !report.has_failure();
}

bool IsSoundReport(const v1::Report& report, const JobRecord& record) {
  const int shares = report.handover().shares();
  return AreSoundSamples(report.samples(), record.job.spec().has_absent_samples()) &&
         (GivesResult(record) || (report.samples().empty() && !report.has_summary())) &&
         (GivesNotes(record) || (report.notes().empty() && !report.has_handover())) &&
         (!report.has_handover() || record.is_share() || (shares >= 2 && shares <= kMaxShares));
}

}  // namespace

void WorkerSession::Step(Turn& turn) {
  unsettled_bytes_ = SettleOutputs(turn);
  ReadRequests(turn);
  if (outcome()) return SendResponse();
  if (input_closed() && storing_.empty()) {
    if (worker_ && HoldLease(turn).ok()) turn.scheduler.Leave(worker_->info, turn.now);
    End(absl::OkStatus());
  } else if (worker_) {
    WithdrawEndedJobs(turn);
    SendInputs(turn);
  }
  SendResponse();
}

void WorkerSession::ReadRequests(Turn& turn) {
  v1::WorkRequest request;
  int64_t bytes = 0;
  for (int count = 1; unsettled_bytes_ <= kMaxUnsettledBytes && Receive(request); ++count) {
    bytes += request.ByteSizeLong();
    if (absl::Status status = Handle(turn, request); !status.ok()) return End(std::move(status));
    if (count >= kItemsPerStep || bytes >= kBytesPerStep) {
      turn.runnable.insert(id());
      return;
    }
  }
  if (unsettled_bytes_ <= kMaxUnsettledBytes && !(input_closed() && !storing_.empty())) return;
  // The worker's heartbeats are stuck behind the storage, through no fault of its own.
  turn.awaiting_room.insert(id());
  const absl::Duration lease = turn.scheduler.policy().lease;
  if (worker_->expires - turn.now > lease * 0.8) return;
  worker_->expires = turn.now + lease;
  lease_turn_ = 0;
  if (absl::Status status = HoldLease(turn); !status.ok()) End(std::move(status));
}

void WorkerSession::CleanUp(Turn& turn) {
  if (worker_ && stream().broken()) turn.scheduler.Disconnect(*worker_, turn.now);
}

bool WorkerSession::busy() const {
  return !storing_.empty() || std::ranges::any_of(held_, [](const auto& held) {
    return held.second.result.size() + held.second.notes.size() > 0;
  });
}

Appetite WorkerSession::appetite(const Turn& turn, bool ahead) const {
  if (!worker_ || outcome() || input_closed() || turn.now >= worker_->expires) return {};
  const int places = ahead ? capacity_ : std::min(capacity_, worker_->info.slots());
  return {.jobs = places - static_cast<int>(held_.size()),
          .bytes = ahead ? kPrefetchBytes - held_bytes_ : std::numeric_limits<int64_t>::max(),
          .suspect = held_suspects_ == 0};
}

double WorkerSession::load() const {
  return static_cast<double>(held_.size()) / worker_->info.slots();
}

bool WorkerSession::Fill(Turn& turn, const Appetite& appetite) {
  std::vector<JobRecord> picked = turn.scheduler.Pick(worker_->info, appetite, turn.now);
  if (picked.empty()) return false;
  turn.runnable.insert(id());
  if (absl::Status status = HoldLease(turn); !status.ok()) {
    End(std::move(status));
    return true;
  }
  for (JobRecord& record : picked) {
    turn.scheduler.StartAttempt(record, worker_->info, turn.now);
    Hold(turn, record);
    Assign(turn, record);
  }
  return true;
}

void WorkerSession::Assign(Turn& turn, const JobRecord& record) {
  v1::Assignment assignment;
  assignment.set_token(record.token);
  assignment.set_job_id(record.job.id());
  assignment.set_attempt(record.job.attempts());
  *assignment.mutable_spec() = turn.scheduler.FullSpec(record);
  const std::vector<InputPart> inputs = InputsOf(turn.store, record);
  if (worker_->info.protocol() >= 1) {
    assignment.set_encoding(record.job.encoding());
    if (record.job.has_data_checksum()) assignment.set_data_checksum(record.job.data_checksum());
    assignment.set_checkpoint_id(FormatJobId(record.id));
    assignment.set_has_checkpoint(record.checkpoint_bytes > 0);
    assignment.set_may_reserve(turn.transfers.signs_urls());
    assignment.set_most_shares(turn.scheduler.MostShares(record));
    if (!AddInputPieces(turn, inputs, *assignment.mutable_pieces())) assignment.clear_pieces();
  }
  if (record.is_share()) {
    v1::Share& share = *assignment.mutable_share();
    share.set_index(record.share);
    share.set_count(record.shares);
    for (const InputPart& input : inputs) {
      if (input.part == Part::kNotes) share.set_notes_size(share.notes_size() + input.size);
    }
  }
  if (!assignment.has_pieces()) StartFeeds(record, inputs);
  Response(assignment.ByteSizeLong() + kSmallItemBytes).add_assignments()->Swap(&assignment);
}

void WorkerSession::StartFeeds(const JobRecord& record, const std::vector<InputPart>& inputs) {
  if (std::exchange(held_.at(record.token).fed, true)) return;
  for (const auto& [owner, part, size] : inputs) {
    const bool widen = part == Part::kSamples && worker_->info.protocol() < 1;
    feeds_.push_back({record.token, part, widen ? record.job.encoding() : wire::kFloat32,
                      PartReader(owner, part, size, {id()})});
  }
}

absl::Status WorkerSession::Handle(Turn& turn, v1::WorkRequest& request) {
  DropBulkyUnknownFields(request);
  RECORRECT_RETURN_IF_ERROR(ValidateWorkRequest(request, !worker_));
  if (request.has_hello()) Greet(turn, request.hello());
  if (TakeSamples(turn, request)) return absl::OkStatus();
  if (std::exchange(worker_->seen, turn.now) != turn.now) lease_turn_ = 0;
  worker_->expires = turn.now + turn.scheduler.policy().lease;
  RECORRECT_RETURN_IF_ERROR(HoldLease(turn));
  if (request.has_capacity()) capacity_ = request.capacity();
  for (v1::Report& report : *request.mutable_reports()) {
    if (!outcome()) Apply(turn, report);
  }
  return absl::OkStatus();
}

// If the attempt has ended meanwhile, the objects have lost their rows, and are collected.
bool WorkerSession::TakeSamples(Turn& turn, v1::WorkRequest& request) {
  if (request.has_capacity() || request.reports_size() != 1 ||
      absl::AbsDuration(turn.now - worker_->seen) > turn.scheduler.policy().lease / 20)
    return false;
  v1::Report& report = *request.mutable_reports(0);
  const auto held = held_.find(static_cast<int64_t>(report.token()));
  if (held == held_.end() || report.samples().empty() || !IsBare(report)) return false;
  Attempt& attempt = held->second;
  if (attempt.last || !attempt.result.is_named() ||
      attempt.result.size() + std::ssize(report.samples()) >= attempt.result.named_bytes() ||
      !AreSoundSamples(report.samples(), attempt.has_absent_samples))
    return false;
  AppendOutput(turn, attempt, report);
  return true;
}

void WorkerSession::AppendOutput(Turn& turn, Attempt& attempt, v1::Report& report) {
  const int64_t unsettled_before = attempt.unsettled_bytes();
  attempt.result.Append(turn, std::exchange(*report.mutable_samples(), {}));
  attempt.notes.Append(turn, std::exchange(*report.mutable_notes(), {}));
  if (report.has_summary()) attempt.result.Flush(turn);
  if (report.has_handover() && !report.has_summary()) attempt.notes.Flush(turn);
  unsettled_bytes_ += attempt.unsettled_bytes() - unsettled_before;
  if (attempt.unsettled_bytes() > 0) storing_.insert(static_cast<int64_t>(report.token()));
}

void WorkerSession::Greet(Turn& turn, const v1::Hello& hello) {
  worker_ = WorkerRecord{.info = hello.worker()};
  kind_ = absl::StrCat(MemoryOf(worker_->info), " ", absl::StrJoin(OffersOf(worker_->info), " "));
  const std::vector<int64_t> tokens(hello.tokens().begin(), hello.tokens().end());
  v1::Welcome& welcome = *Response(kSmallItemBytes * (tokens.size() + 1)).mutable_welcome();
  *welcome.mutable_lease() = wire::ToProto(turn.scheduler.policy().lease);
  for (const JobRecord& record : turn.scheduler.Join(*worker_, tokens, turn.now)) {
    Hold(turn, record);
    v1::Resumed& resumed = *welcome.add_resumed();
    resumed.set_token(record.token);
    resumed.set_iterations(record.events - record.attempt_event);
  }
}

absl::Status WorkerSession::HoldLease(Turn& turn) {
  if (lease_turn_ != turn.number && !turn.store.RenewWorker(*worker_)) {
    return absl::AbortedError("The lease ran out, or a newer session has it. Open a new session.");
  }
  lease_turn_ = turn.number;
  return absl::OkStatus();
}

void WorkerSession::Hold(Turn& turn, const JobRecord& record) {
  const bool suspect = turn.scheduler.IsSuspect(record);
  held_.emplace(record.token,
                Attempt{record.id,
                        record.input_bytes,
                        suspect,
                        record.job.spec().has_absent_samples(),
                        {record.id, Part::kResult, {id()}, wire::SampleBytes(record.job.spec())},
                        {record.id, Part::kNotes, {id()}}});
  tokens_[record.id] = record.token;
  held_bytes_ += record.input_bytes;
  held_suspects_ += suspect;
  turn.followers.AwaitEnd(id(), record.id);
}

void WorkerSession::Close(int64_t token, bool accepted) {
  storing_.erase(token);
  if (const auto node = held_.extract(token)) {
    tokens_.erase(node.mapped().job);
    held_bytes_ -= node.mapped().input_bytes;
    held_suspects_ -= node.mapped().suspect;
  }
  v1::Closed& closed = *Response(kSmallItemBytes).add_closed();
  closed.set_token(token);
  closed.set_accepted(accepted);
}

void WorkerSession::Apply(Turn& turn, v1::Report& report) {
  const auto token = static_cast<int64_t>(report.token());
  const auto held = held_.find(token);
  std::optional<JobRecord> record;
  if (held != held_.end()) record = turn.scheduler.LockAttempt(held->second.job, token, turn.now);
  if (!record) return Close(token, false);

  Attempt& attempt = held->second;
  if (attempt.last) return;
  if (report.send_input()) StartFeeds(*record, InputsOf(turn.store, *record));
  if (!IsSoundReport(report, *record) || attempt.result.size() + std::ssize(report.samples()) >
                                             wire::SampleBytes(record->job.spec())) {
    return FailAttempt(turn, *record, Unsound());
  }
  if (const absl::Status fits =
          turn.scheduler.CheckSize(attempt.notes.size() + std::ssize(report.notes()));
      !fits.ok()) {
    return FailAttempt(turn, *record, fits);
  }
  if (report.has_failure()) {
    turn.store.AppendEvents(*record, EventsOf(report));
    ApplyFailure(turn, *record, report.failure());
    return Close(token, true);
  }

  const bool succeeded = report.has_summary() || report.has_handover();
  AppendOutput(turn, attempt, report);
  if (succeeded && attempt.unsettled_bytes() == 0) {
    turn.store.AppendEvents(*record, EventsOf(report));
    return ApplySuccess(turn, *record, attempt, report);
  }
  if (report.iterations_size() > 0) turn.scheduler.RecordProgress(*record, EventsOf(report));
  if (succeeded) attempt.last = std::move(report);
}

int64_t WorkerSession::SettleOutputs(Turn& turn) {
  int64_t unsettled = 0;
  for (const int64_t token : std::exchange(storing_, {})) {
    Attempt& attempt = held_.at(token);
    absl::Status status = attempt.result.Settle(turn);
    status.Update(attempt.notes.Settle(turn));
    if (!status.ok()) End(absl::UnavailableError(status.message()));
    if (attempt.unsettled_bytes() > 0) {
      unsettled += attempt.unsettled_bytes();
      storing_.insert(token);
    } else if (attempt.last) {
      // A newer session of this worker would have dropped what this one stored.
      if (status = HoldLease(turn); !status.ok()) End(std::move(status));
      if (outcome()) continue;
      std::optional<JobRecord> record = turn.scheduler.LockAttempt(attempt.job, token, turn.now);
      record ? ApplySuccess(turn, *record, attempt, *attempt.last) : Close(token, false);
    }
  }
  return unsettled;
}

// Closing the attempt destroys it, and maybe `report`.
void WorkerSession::ApplySuccess(Turn& turn, JobRecord& record, Attempt& attempt,
                                 const v1::Report& report) {
  const int64_t token = record.token;
  int64_t size = (report.has_summary() ? attempt.result : attempt.notes).size();
  if (attempt.result.size() + attempt.notes.size() != (report.upload_id().empty() ? size : 0)) {
    return FailAttempt(turn, record, Unsound());
  }
  if (!report.upload_id().empty()) {
    const absl::StatusOr<JobId> owner = ClaimReservation(turn.store, report.upload_id());
    if (!owner.ok()) {
      turn.scheduler.RecordProgress(record, {});
      return End(owner.status());
    }
    size = turn.store.MovePart(*owner, Part::kResult, record.id,
                               report.has_summary() ? Part::kResult : Part::kNotes);
  }
  if (report.has_handover()) {
    turn.scheduler.HandOver(record, report.handover().shares(), size, turn.now);
  } else if (size == wire::SampleBytes(record.job.spec())) {
    if (report.has_checksum()) record.job.set_result_checksum(report.checksum());
    turn.scheduler.Succeed(record, report.summary(), turn.now);
  } else {
    return FailAttempt(turn, record, Unsound());
  }
  Close(token, true);
}

void WorkerSession::FailAttempt(Turn& turn, JobRecord& record, const absl::Status& error) {
  const int64_t token = record.token;
  turn.scheduler.Fail(record, error, turn.now);
  Close(token, false);
}

absl::Status WorkerSession::Unsound() const {
  return absl::InternalError(
      absl::StrCat("Worker ", worker_->info.name(),
                   " sent a result of the wrong size, or one that is not finite."));
}

void WorkerSession::ApplyFailure(Turn& turn, JobRecord& record, const v1::Failure& failure) {
  const absl::Status error = wire::FromProto(failure.error());
  const int64_t memory = MemoryOf(worker_->info);
  if (failure.kind() == v1::FAILURE_KIND_RETRY) {
    turn.scheduler.Retry(record, RetryReason::kWorkerFault, error, turn.now);
  } else if (failure.kind() == v1::FAILURE_KIND_HANDED_BACK) {
    turn.scheduler.Retry(record, RetryReason::kHandedBack, error, turn.now);
  } else if (failure.kind() == v1::FAILURE_KIND_TOO_LARGE &&
             memory < std::numeric_limits<int64_t>::max()) {
    record.memory_bytes = memory + 1;
    turn.scheduler.Retry(record, RetryReason::kTooLarge, error, turn.now);
  } else {
    turn.scheduler.Fail(record, error, turn.now);
  }
}

// The news may be stale or spurious, so the store has the last word.
void WorkerSession::WithdrawEndedJobs(Turn& turn) {
  for (const JobId job : std::exchange(ended_jobs_, {})) {
    const auto token = tokens_.find(job);
    if (token == tokens_.end()) continue;
    const std::optional<JobRecord> record = turn.store.Find(job);
    if (record && record->token == token->second) {
      turn.followers.AwaitEnd(id(), job);
    } else {
      Close(token->second, false);
    }
  }
}

void WorkerSession::SendInputs(Turn& turn) {
  std::erase_if(feeds_, [this](const Feed& feed) { return !held_.contains(feed.token); });
  while (!feeds_.empty() && !stream().Congested(kBytesPerStep)) {
    for (size_t i = 0; i < std::min(feeds_.size(), kFeedsReadAhead); ++i)
      feeds_[i].reader.Prefetch(turn);
    Feed& feed = feeds_.front();
    const auto held = held_.find(feed.token);
    absl::StatusOr<std::string> bytes = feed.reader.Next(turn);
    if (held == held_.end()) {
      feeds_.pop_front();
    } else if (absl::IsDataLoss(bytes.status())) {
      std::optional<JobRecord> record =
          turn.scheduler.LockAttempt(held->second.job, feed.token, turn.now);
      record ? FailAttempt(turn, *record, bytes.status()) : Close(feed.token, false);
    } else if (!bytes.ok()) {
      return End(bytes.status());
    } else if (bytes->empty()) {
      return;
    } else {
      SendChunk(feed, *std::move(bytes));
      if (feed.reader.done()) feeds_.pop_front();
    }
  }
}

void WorkerSession::SendChunk(const Feed& feed, std::string bytes) {
  const auto send = [&](std::string chunk) {
    v1::InputChunk& input = *Response(chunk.size() + kSmallItemBytes).add_chunks();
    input.set_token(feed.token);
    *(feed.part == Part::kSamples ? input.mutable_samples()
      : feed.part == Part::kStart ? input.mutable_start()
                                  : input.mutable_notes()) = std::move(chunk);
  };
  if (feed.widen_from == wire::kFloat32) return send(std::move(bytes));
  const std::vector<float> samples = wire::Widen(feed.widen_from, bytes);
  const std::string_view wide = wire::AsBytes(samples);
  for (size_t at = 0; at < wide.size(); at += wire::kChunkBytes) {
    send(std::string(wide.substr(at, wire::kChunkBytes)));
  }
}

v1::WorkResponse& WorkerSession::Response(int64_t bytes) {
  if (response_bytes_ + bytes > wire::kChunkBytes) SendResponse();
  response_bytes_ += bytes;
  return response_;
}

void WorkerSession::SendResponse() {
  if (std::exchange(response_bytes_, 0) == 0) return;
  stream().Hand(std::make_unique<v1::WorkResponse>(std::exchange(response_, {})));
}

std::unique_ptr<Call> NewWork(CallId id, std::shared_ptr<Stream> stream) {
  return std::make_unique<WorkerSession>(id, std::move(stream));
}

}  // namespace recorrect::server
