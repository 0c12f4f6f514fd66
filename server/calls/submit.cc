#include <google/protobuf/util/message_differencer.h>

#include <algorithm>
#include <deque>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "base/status_macros.h"
#include "rpc/encoding.h"
#include "rpc/mapping.h"
#include "server/calls/calls.h"
#include "server/calls/parts.h"
#include "server/calls/statistics.h"
#include "server/calls/upload.h"

namespace recorrect::server {
namespace {

constexpr size_t kMaxRequestIdBytes = 128;
constexpr size_t kMaxJobsBeingStored = 256;

absl::Status ValidateRequestId(const std::string& id) {
  if (id.size() <= kMaxRequestIdBytes && std::ranges::all_of(id, absl::ascii_isprint)) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError("request_id must be at most 128 printable ASCII characters.");
}

// Ignoring a newer client's option would solve another problem than the one it asked for.
absl::Status RefuseUnknownFields(v1::JobSpec& spec) {
  const size_t size = spec.ByteSizeLong();
  spec.DiscardUnknownFields();
  if (spec.ByteSizeLong() == size) return absl::OkStatus();
  return absl::InvalidArgumentError(
      "The job has a field that this coordinator does not know. Upgrade the coordinator.");
}

// The job that an earlier request with this id made, if any.
absl::StatusOr<std::optional<v1::Job>> FindEarlierJob(Turn& turn, const std::string& request_id,
                                                      const v1::JobSpec& spec) {
  if (request_id.empty()) return std::nullopt;
  std::optional<JobRecord> earlier = turn.store.FindByRequest(request_id);
  if (!earlier) return std::nullopt;
  const v1::JobSpec& stored = earlier->job.spec();
  v1::Problem problem = spec.problem();
  DropArrays(problem);
  if (std::ranges::equal(stored.shape(), spec.shape()) &&
      google::protobuf::util::MessageDifferencer::Equals(stored.problem(), problem)) {
    return std::move(earlier->job);
  }
  return absl::AlreadyExistsError(
      absl::StrCat("Request id ", Quoted(request_id), " belongs to job ", earlier->job.id(),
                   ", which has another shape or problem. Use a new request id."));
}

// One of a job's three byte strings, while it arrives.
struct IncomingPart {
  IncomingPart(const char* field, int64_t size, JobId owner, Part part, Requester requester)
      : name(field), expected(size), writer(owner, part, requester, size) {}

  const char* name;
  int64_t expected;
  PartWriter writer;
  int64_t received = 0;
};

// A job whose spec has been accepted.
class IncomingJob {
 public:
  // Takes the spec out of `first`.
  IncomingJob(JobId id, Requester requester, v1::SubmitJobsRequest& first, int64_t memory_bytes,
              std::optional<v1::Job> earlier)
      : upload_(id),
        request_id_(first.request_id()),
        memory_bytes_(memory_bytes),
        earlier_(std::move(earlier)),
        samples_{"samples", wire::EncodedBytes(first.spec(), first.encoding()), id, Part::kSamples,
                 requester},
        start_{"start", first.spec().has_start() ? wire::SampleBytes(first.spec()) : 0, id,
               Part::kStart, requester},
        attachment_{"attachment", first.spec().attachment_size(), id, Part::kAttachment,
                    requester} {
    job_.mutable_spec()->Swap(first.mutable_spec());
    job_.set_encoding(first.encoding());
    if (first.has_data_checksum()) job_.set_data_checksum(first.data_checksum());
  }

  // Takes its samples from a reservation.
  absl::Status Adopt(Turn& turn, const std::string& upload_id) {
    samples_.received = samples_.expected;
    start_.received = start_.expected;
    const absl::StatusOr<JobId> owner = ClaimReservation(turn.store, upload_id);
    if (earlier_) {
      if (owner.ok()) turn.store.DeleteParts(*owner);
      return absl::OkStatus();
    }
    RECORRECT_RETURN_IF_ERROR(owner.status());
    const auto take = [&](Part part) {
      return turn.store.MovePart(*owner, part, upload_.owner(), part);
    };
    const bool fits =
        take(Part::kSamples) == samples_.expected && take(Part::kStart) == start_.expected;
    if (fits) return absl::OkStatus();
    turn.store.DeleteParts(*owner);
    return absl::InvalidArgumentError(
        "The pieces of upload_id do not add up to the bytes that the spec declares.");
  }

  // Takes the bytes out of `request`.
  absl::Status Add(Turn& turn, v1::SubmitJobsRequest& request) {
    RECORRECT_RETURN_IF_ERROR(
        AddSamples(turn, samples_, job_.encoding(), *request.mutable_samples()));
    RECORRECT_RETURN_IF_ERROR(AddSamples(turn, start_, wire::kFloat32, *request.mutable_start()));
    RECORRECT_RETURN_IF_ERROR(AddBytes(turn, attachment_, *request.mutable_attachment()));
    for (IncomingPart* part : parts()) {
      if (complete()) part->writer.Flush(turn);
    }
    return absl::OkStatus();
  }

  absl::Status Settle(Turn& turn) {
    for (IncomingPart* part : parts()) RECORRECT_RETURN_IF_ERROR(part->writer.Settle(turn));
    return absl::OkStatus();
  }

  int64_t unsettled_bytes() const { return Sum(&PartWriter::unsettled_bytes); }

  // For a job that outlives this turn. Chunks must never be committed without their upload, but a
  // message that adds none need not cost a write.
  absl::Status KeepAlive(Turn& turn) {
    const int64_t named = Sum(&PartWriter::named_bytes);
    if (earlier_ ||
        (upload_.recorded() && named == named_ && turn.now - touched_ < kUploadPatience / 100)) {
      return absl::OkStatus();
    }
    named_ = named;
    touched_ = turn.now;
    return upload_.KeepAlive(turn, Scheduler::BytesToStore(job_.spec()));
  }

  bool complete() const { return Lacking() == nullptr; }

  absl::Status CutShort() const {
    const IncomingPart& part = *Lacking();
    return absl::InvalidArgumentError(absl::StrCat("The job stops after ", part.received,
                                                   " of the ", part.expected, " bytes of `",
                                                   part.name, "` that its spec declares."));
  }

  absl::StatusOr<v1::Job> Accept(Turn& turn) {
    if (upload_.recorded()) {  // A retry of this request may have overtaken it.
      RECORRECT_RETURN_IF_ERROR(upload_.KeepAlive(turn, Scheduler::BytesToStore(job_.spec())));
      RECORRECT_ASSIGN_OR_RETURN(earlier_, FindEarlierJob(turn, request_id_, job_.spec()));
      if (earlier_) Discard(turn);
    }
    if (earlier_) return *std::move(earlier_);
    upload_.Complete(turn.store);
    return turn.scheduler
        .Enqueue(upload_.owner(), std::move(request_id_), std::move(job_), memory_bytes_, turn.now)
        .job;
  }

  void Discard(Turn& turn) { upload_.Discard(turn.store); }

 private:
  std::array<IncomingPart*, 3> parts() { return {&samples_, &start_, &attachment_}; }

  int64_t Sum(int64_t (PartWriter::*bytes)() const) const {
    return (samples_.writer.*bytes)() + (start_.writer.*bytes)() + (attachment_.writer.*bytes)();
  }

  const IncomingPart* Lacking() const {
    for (const IncomingPart* part : {&samples_, &start_, &attachment_}) {
      if (part->received < part->expected) return part;
    }
    return nullptr;
  }

  absl::Status AddBytes(Turn& turn, IncomingPart& part, std::string& bytes) const {
    part.received += bytes.size();
    if (part.received > part.expected) {
      return absl::InvalidArgumentError(absl::StrCat("The job has more than the ", part.expected,
                                                     " bytes of `", part.name,
                                                     "` that its spec declares."));
    }
    if (!earlier_) part.writer.Append(turn, std::exchange(bytes, {}));
    return absl::OkStatus();
  }

  absl::Status AddSamples(Turn& turn, IncomingPart& part, v1::SampleEncoding encoding,
                          std::string& bytes) const {
    const v1::JobSpec& spec = job_.spec();
    const int64_t size = wire::BytesPerSample(encoding);
    if (std::ssize(bytes) % size != 0) {
      return absl::InvalidArgumentError(absl::StrCat(
          "A chunk of `", part.name, "` has ", bytes.size(), " bytes, but must hold whole ",
          encoding == wire::kFloat32 ? "float32 " : "", "samples of ", size, "."));
    }
    const int64_t before = part.received / size;
    const std::optional<int64_t> offset = encoding == wire::kFloat32
                                              ? FirstNonFinite(bytes, spec.has_absent_samples())
                                              : std::nullopt;
    RECORRECT_RETURN_IF_ERROR(AddBytes(turn, part, bytes));
    if (!offset) return absl::OkStatus();
    const int64_t index = before + *offset;
    const int64_t width = spec.shape(spec.shape_size() - 1);
    const int64_t height = spec.shape(spec.shape_size() - 2);
    return absl::InvalidArgumentError(
        absl::StrCat("`", part.name, "` is NaN or infinite at plane ", index / width / height,
                     ", row ", index / width % height, ", column ", index % width,
                     ". Replace it with a finite value, or to mark samples as absent by NaN, set "
                     "has_absent_samples."));
  }

  Upload upload_;
  std::string request_id_;
  v1::Job job_;
  int64_t memory_bytes_;
  std::optional<v1::Job> earlier_;  // If set, the data are checked and dropped.
  IncomingPart samples_;
  IncomingPart start_;
  IncomingPart attachment_;
  // At the last KeepAlive.
  int64_t named_ = 0;
  absl::Time touched_;
};

// Jobs are read one after another. Several may then wait for the storage, and are answered in
// order.
class SubmitJobsCall final : public Call {
 public:
  using Call::Call;

  void Step(Turn& turn) override {
    absl::Status status = AnswerStored(turn);
    if (status.ok() && job_) status = job_->Settle(turn);
    if (!status.ok()) return End(std::move(status));
    if (!last_word_) last_word_ = ReadJobs(turn);
    if (last_word_ && storing_.empty()) End(*last_word_);
  }

  void CleanUp(Turn& turn) override {
    if (job_) job_->Discard(turn);
    for (IncomingJob& job : storing_) job.Discard(turn);
  }

  bool busy() const override { return job_ || !storing_.empty(); }
  bool adds_data() const override { return true; }

 private:
  // Gives the call's status once no more is to be read.
  std::optional<absl::Status> ReadJobs(Turn& turn) {
    int64_t bytes = 0;
    for (int i = 0; i < kItemsPerStep && bytes < kBytesPerStep; ++i) {
      if ((turn.draining && !job_) || IsBehind() || stream().Congested(kBytesPerStep)) return {};
      if (!waiting_ && !Receive(request_)) {
        if (!input_closed()) return {};
        return Refuse(turn, job_ ? job_->CutShort() : absl::OkStatus());
      }
      bytes += request_.samples().size() + request_.start().size() + request_.attachment().size();
      if (absl::Status status = Handle(turn); !status.ok()) return Refuse(turn, std::move(status));
      if (waiting_) return {};
    }
    turn.runnable.insert(id());
    return {};
  }

  // The job at hand goes now, since the call may outlive this turn.
  absl::Status Refuse(Turn& turn, absl::Status status) {
    if (job_) job_->Discard(turn);
    job_.reset();
    return status;
  }

  bool IsBehind() const {
    int64_t bytes = job_ ? job_->unsettled_bytes() : 0;
    for (const IncomingJob& job : storing_) bytes += job.unsettled_bytes();
    return bytes > kMaxUnsettledBytes || storing_.size() >= kMaxJobsBeingStored;
  }

  absl::Status AnswerStored(Turn& turn) {
    for (; !storing_.empty(); storing_.pop_front()) {
      RECORRECT_RETURN_IF_ERROR(storing_.front().Settle(turn));
      if (storing_.front().unsettled_bytes() > 0) break;
      RECORRECT_RETURN_IF_ERROR(Acknowledge(turn, storing_.front()));
    }
    return absl::OkStatus();
  }

  absl::Status Acknowledge(Turn& turn, IncomingJob& job) {
    v1::SubmitJobsResponse response;
    RECORRECT_ASSIGN_OR_RETURN(*response.mutable_job(), job.Accept(turn));
    stream().Write(response);
    return absl::OkStatus();
  }

  absl::Status Handle(Turn& turn) {
    if (request_.has_spec()) {
      if (job_) return job_->CutShort();
      RECORRECT_RETURN_IF_ERROR(Begin(turn));
      if (waiting_) return absl::OkStatus();
    } else if (!job_) {
      return absl::InvalidArgumentError(
          "A message without `spec` came while no job was incomplete. Begin each job with its "
          "spec, and send no more bytes than that declares.");
    } else if (!request_.request_id().empty() || !request_.upload_id().empty()) {
      return absl::InvalidArgumentError(
          "request_id and upload_id belong in the message with `spec`.");
    }
    RECORRECT_RETURN_IF_ERROR(job_->Add(turn, request_));
    if (job_->complete() && job_->unsettled_bytes() == 0 && storing_.empty()) {
      RECORRECT_RETURN_IF_ERROR(Acknowledge(turn, *job_));
    } else {
      RECORRECT_RETURN_IF_ERROR(job_->KeepAlive(turn));
      if (!job_->complete()) return absl::OkStatus();
      storing_.push_back(*std::move(job_));
    }
    job_.reset();
    return absl::OkStatus();
  }

  // Sets `job_` or `waiting_`, or fails.
  absl::Status Begin(Turn& turn) {
    v1::JobSpec& spec = *request_.mutable_spec();
    RECORRECT_RETURN_IF_ERROR(ValidateRequestId(request_.request_id()));
    RECORRECT_RETURN_IF_ERROR(RefuseUnknownFields(spec));
    if (!v1::SampleEncoding_IsValid(request_.encoding())) {
      return absl::InvalidArgumentError("The coordinator does not know this encoding. Upgrade it.");
    }
    RECORRECT_ASSIGN_OR_RETURN(const StatisticsOutline outline,
                               turn.statistics.Get(turn, spec.problem().statistics_id()));
    RECORRECT_ASSIGN_OR_RETURN(const Options options, wire::ValidateSpec(spec, outline.statistics));
    RECORRECT_ASSIGN_OR_RETURN(std::optional<v1::Job> earlier,
                               FindEarlierJob(turn, request_.request_id(), spec));
    const absl::Status room =
        earlier ? absl::OkStatus()
                : turn.scheduler.Admit(Scheduler::BytesToStore(spec), std::ssize(storing_));
    if (absl::IsUnavailable(room)) {
      Wait(turn, std::string(room.message()));
      return absl::OkStatus();
    }
    RECORRECT_RETURN_IF_ERROR(room);
    waiting_ = false;
    const int64_t memory =
        EstimateWorkspaceBytes(options, wire::ShapeOf(spec)) + outline.covariance_bytes;
    job_.emplace(turn.scheduler.NewId(turn.now), Requester{id(), /*patient=*/false}, request_,
                 memory, std::move(earlier));
    return request_.upload_id().empty() ? absl::OkStatus()
                                        : job_->Adopt(turn, request_.upload_id());
  }

  void Wait(Turn& turn, const std::string& reason) {
    turn.awaiting_room.insert(id());
    if (std::exchange(waiting_, true)) return;
    if (!std::exchange(has_waited_, true)) {
      turn.scheduler.journal().Log(support::Severity::kWarning, "submission_waits",
                                   {{"reason", reason}});
    }
    if (!request_.announce_wait()) return;
    v1::SubmitJobsResponse response;
    response.set_wait_reason(reason);
    stream().Write(response);
  }

  v1::SubmitJobsRequest request_;
  bool waiting_ = false;  // `request_` begins a job for which there is no room yet.
  bool has_waited_ = false;
  std::optional<IncomingJob> job_;  // Until all of it has come.
  std::deque<IncomingJob> storing_;
  std::optional<absl::Status> last_word_;  // For when those have been answered.
};

}  // namespace

std::unique_ptr<Call> NewSubmitJobs(CallId id, std::shared_ptr<Stream> stream) {
  return std::make_unique<SubmitJobsCall>(id, std::move(stream));
}

}  // namespace recorrect::server
