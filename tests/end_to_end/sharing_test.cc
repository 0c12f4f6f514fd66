// One solve in several steps: first the engine's side alone, then on real workers.

#include "engine/restore/sharing.h"

#include <cmath>

#include "recorrect/simulation.h"
#include "rpc/mapping.h"
#include "tests/end_to_end/cluster.h"

namespace recorrect::test {
namespace {

using internal::Sharing;

// All of it but the time.
std::string SummaryText(Summary summary) {
  summary.seconds = 0;
  return wire::ToProto(summary).DebugString();
}

void ExpectTheSame(const Restoration& shared, const Restoration& whole) {
  EXPECT_TRUE(wire::AsBytes(shared.image.samples) == wire::AsBytes(whole.image.samples));
  EXPECT_EQ(SummaryText(shared.summary), SummaryText(whole.summary));
}

class SharedSolve {
 public:
  explicit SharedSolve(const Submission& job) : job_(job) {}

  // `meddle` may change the notes that the last step gets.
  Restoration Run(const std::function<void(std::string&)>& meddle = {}) {
    Sharing first(3);
    Step(first);
    EXPECT_FALSE(first.completes());
    const std::string choices = first.TakeNotes();
    std::string notes = choices;
    for (int index = 0; index < first.shares(); ++index) {
      Sharing share(index, first.shares(), choices);
      handed_over_seconds += Step(share).summary.seconds;
      notes += share.TakeNotes();
    }
    if (meddle) meddle(notes);
    Sharing last(first.shares(), first.shares(), notes);
    return Step(last);
  }

  std::vector<int> calls;  // Of the callback, in each step.
  double handed_over_seconds = 0;

 private:
  Restoration Step(Sharing& step) {
    calls.push_back(0);
    return Must(step.Solve(engine_, job_.data, job_.options, [&](const Progress&) {
      ++calls.back();
      return true;
    }));
  }

  const Submission& job_;
  Engine engine_ = Must(Engine::Create({Backend::kCpu, 1}));
};

TEST(Sharing, PlanesTilesAndBricksGiveTheBitsAndTheSummaryOfOneSolve) {
  std::vector<Submission> jobs = {StackJob(5, 48, 40), StackJob(2, 100, 130), StackJob(12, 40, 72),
                                  StackJob(3, 70, 130), StackJob(2, 64, 64)};
  jobs[0].options = {.model = {"perona-malik"}, .max_iterations = 4};
  jobs[1].options = {.model = Must(ParseModel("blur:sigma=1")),
                     .lambda = 0.01,
                     .max_iterations = 4,
                     .tile_size = 64,
                     .border = Border::kOpen};
  jobs[1].data.samples[5000] = NAN;
  jobs[1].data.samples[20'000] = 30;
  jobs[2].options = {.model = Must(ParseModel("blur:sigma=1,sigma_z=1")),
                     .lambda = 0.01,
                     .max_iterations = 2,
                     .tile_size = 64,
                     .axes = "ZYX"};
  jobs[3].options.model = jobs[1].options.model;
  jobs[3].options.tile_size = 64;
  jobs[3].options.channels = Channels::kJoint;
  jobs[4].options.model = Must(ParseModel("blur:sigma=auto"));
  for (const Submission& job : jobs) {
    SCOPED_TRACE(&job - jobs.data());
    ExpectTheSame(SharedSolve(job).Run(), SolveHere(job));
  }
}

// Fails if a choice comes to rest on more of a measurement than the memo keeps of it, or if trials
// are made outside Recall.
TEST(Sharing, EveryOpenChoiceIsMadeOnceAndAsInOneSolve) {
  struct Case {
    const char* model;
    Noise noise;
    const char* axes = "TYX";
    Fidelity fidelity = Fidelity::kAuto;
  };
  Engine engine = Must(Engine::Create({Backend::kCpu, 1}));
  for (const auto& [model, noise, axes, fidelity] :
       {Case{"blur:sigma=1.5", {.gaussian = 0.02}},
        Case{"blur:sigma=1,gamma=2.2", {.gaussian = 0.01, .impulse = 0.05}},
        Case{"blur:sigma=1", {.gaussian = 0.03}, "TCYX"},
        Case{"blur:sigma=1.5", {.gaussian = 0.02}, "TYX", Fidelity::kPoisson},
        Case{"blur:sigma=1,sigma_z=1", {.gaussian = 0.02}, "TZYX"},
        Case{"perona-malik", {.impulse = 0.04}}}) {
    SCOPED_TRACE(testing::Message() << model << " " << axes);
    const bool deep = std::string_view(axes).size() == 4;
    Submission job = {.data = StackJob(deep ? 6 : 2, 36, 40).data};
    if (deep) job.data.shape = {2, 3, 36, 40};
    job.options = {
        .model = Must(ParseModel(model)), .fidelity = fidelity, .max_iterations = 4, .axes = axes};
    job.data = Must(engine.ApplyModelOf(job.options, job.data));
    AddNoise(noise, 1, job.data);
    SharedSolve shared(job);
    ExpectTheSame(shared.Run(), SolveHere(job));
    EXPECT_EQ(shared.calls.back(), 0);
  }
}

TEST(Sharing, NoTrialOrTileIsSolvedTwiceUnlessItsNoteIsDamaged) {
  Submission job = StackJob(3, 48, 40);
  job.options.lambda.reset();
  SharedSolve sound(job);
  const Restoration result = sound.Run();
  EXPECT_GT(sound.calls.front(), 0);
  EXPECT_EQ(sound.calls.back(), 0);
  EXPECT_GT(result.summary.seconds, sound.handed_over_seconds);

  SharedSolve damaged(job);
  const auto damage_last_tile = [](std::string& notes) { notes[notes.size() - 100] ^= 1; };
  EXPECT_TRUE(damaged.Run(damage_last_tile).image.samples == result.image.samples);
  EXPECT_EQ(damaged.calls.back(), sound.calls[3]);
}

using SharedJobTest = ClusterTest;

TEST_F(SharedJobTest, TwoWorkersShareAStackAndItsUserSeesOneSolve) {
  StartServer();
  for (int i = 0; i < 2; ++i) StartWorker();
  const Submission job = StackJob(4, 512, 512);
  std::vector<double> there;
  const Job ended = Must(client_.Watch(Submit(job), [&](const JobEvent& event) {
    if (event.progress.iteration) there.push_back(event.progress.iteration->objective);
    return true;
  }));
  std::vector<double> here;
  const Restoration whole = Must(Must(Engine::Create({Backend::kCpu, 1}))
                                     .Solve(job.data, job.options, [&](const Progress& step) {
                                       if (step.iteration)
                                         here.push_back(step.iteration->objective);
                                       return true;
                                     }));
  EXPECT_EQ(there, here);
  EXPECT_EQ(SummaryText(ended.summary.value()), SummaryText(whole.summary));
  EXPECT_TRUE(Must(client_.GetResult(ended.id)).restoration.image.samples == whole.image.samples);
  EXPECT_EQ(AllJobs().size(), 1);
  for (const Process& worker : workers_)
    EXPECT_THAT(worker.err(), testing::HasSubstr("event=job_handed_over"));
}

}  // namespace
}  // namespace recorrect::test
