#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "recorrect/v1/worker.pb.h"
#include "server/calls/call.h"
#include "server/calls/inputs.h"

namespace recorrect::server {

// WorkerService.Work. Nothing here is needed after a crash: a new session rebuilds it from the
// store and the worker's hello.
class WorkerSession final : public Call {
 public:
  using Call::Call;

  void Step(Turn& turn) override;
  void CleanUp(Turn& turn) override;
  void Hear(JobId job) override { ended_jobs_.push_back(job); }
  bool busy() const override;
  WorkerSession* AsSession() override { return this; }

  // The jobs it would take: for idle slots alone, or `ahead` of them too.
  Appetite appetite(const Turn& turn, bool ahead) const;
  // The share of its slots that are taken.
  double load() const;
  // Equal for workers that can run the same jobs.
  const std::string& kind() const { return kind_; }
  // Claims jobs for it, which the next step sends. False if there was none to claim.
  bool Fill(Turn& turn, const Appetite& appetite);

 private:
  struct Attempt {
    JobId job;
    int64_t input_bytes;
    bool suspect;
    bool has_absent_samples;
    PartWriter result;
    PartWriter notes;
    bool fed = false;                // Whether its input has been, or is being, sent as chunks.
    std::optional<v1::Report> last;  // Its success, which waits for the storage.

    int64_t unsettled_bytes() const { return result.unsettled_bytes() + notes.unsettled_bytes(); }
  };

  // One part of an attempt's input that is still to be sent.
  struct Feed {
    int64_t token;
    Part part;
    v1::SampleEncoding widen_from;  // For a worker that knows only float32.
    PartReader reader;
  };

  void ReadRequests(Turn& turn);
  absl::Status Handle(Turn& turn, v1::WorkRequest& request);
  // Takes a request that only goes on with a result, without a transaction. False for others.
  bool TakeSamples(Turn& turn, v1::WorkRequest& request);
  void Greet(Turn& turn, const v1::Hello& hello);
  // Stores the lease, and locks out any other session of this worker for the turn.
  absl::Status HoldLease(Turn& turn);
  void Hold(Turn& turn, const JobRecord& record);
  void Close(int64_t token, bool accepted);

  void Apply(Turn& turn, v1::Report& report);
  void AppendOutput(Turn& turn, Attempt& attempt, v1::Report& report);
  void ApplySuccess(Turn& turn, JobRecord& record, Attempt& attempt, const v1::Report& report);
  void FailAttempt(Turn& turn, JobRecord& record, const absl::Status& error);
  absl::Status Unsound() const;
  // Concludes the attempts whose output is now stored. Returns the bytes that are not yet.
  int64_t SettleOutputs(Turn& turn);
  void ApplyFailure(Turn& turn, JobRecord& record, const v1::Failure& failure);
  void WithdrawEndedJobs(Turn& turn);

  void Assign(Turn& turn, const JobRecord& record);
  void StartFeeds(const JobRecord& record, const std::vector<InputPart>& inputs);
  void SendInputs(Turn& turn);
  void SendChunk(const Feed& feed, std::string bytes);
  // The response under construction, with room for this many more bytes.
  v1::WorkResponse& Response(int64_t bytes);
  void SendResponse();

  std::optional<WorkerRecord> worker_;  // Once it has said hello.
  std::string kind_;
  int capacity_ = 0;
  uint64_t lease_turn_ = 0;                     // When HoldLease last wrote.
  absl::flat_hash_map<int64_t, Attempt> held_;  // By token.
  absl::flat_hash_map<JobId, int64_t> tokens_;  // Of `held_`.
  int64_t held_bytes_ = 0;
  int held_suspects_ = 0;
  absl::flat_hash_set<int64_t> storing_;  // Those with unsettled output.
  int64_t unsettled_bytes_ = 0;
  std::vector<JobId> ended_jobs_;
  std::deque<Feed> feeds_;
  v1::WorkResponse response_;
  int64_t response_bytes_ = 0;
};

// Shares queued jobs among the sessions: idle slots first, the least loaded worker first. Those
// that were given some are marked runnable.
void Dispatch(Turn& turn, const std::vector<WorkerSession*>& sessions);

}  // namespace recorrect::server
