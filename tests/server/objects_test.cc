// Images as objects: in a storage that fails, by signed URLs, and on their way out of schema 1.

#include "rpc/direct.h"
#include "rpc/encoding.h"
#include "server/objects/attach.h"
#include "server/store/schema.h"
#include "tests/server/rig.h"

namespace recorrect::server {
namespace {

v1::JobSpec ObjectSpec() { return SpecOf({100, 100}); }

v1::WorkerInfo DirectWorker(const std::string& name) {
  v1::WorkerInfo info = WorkerNamed(name);
  info.set_protocol(1);
  return info;
}

std::string ReadPieces(const rpc::Pieces& pieces) {
  std::string bytes;
  for (const v1::Piece& piece : pieces) {
    const std::string part = test::ReadText(piece.url());
    EXPECT_EQ(storage::Checksum(part), piece.checksum());
    bytes += part;
  }
  return bytes;
}

std::string FillReservation(const v1::Reservation& reservation, const std::string& bytes) {
  for (int i = 0; i < reservation.urls_size(); ++i) {
    test::WriteText(reservation.urls(i), bytes.substr(i * rpc::kPieceBytes, rpc::kPieceBytes));
  }
  return reservation.upload_id();
}

// A submission whose samples are in the storage already.
v1::SubmitJobsRequest StoredRequestFor(Rig& rig, const v1::JobSpec& spec) {
  v1::SubmitJobsRequest request = RequestFor(spec, "stored");
  v1::ReserveUploadRequest reserve;
  *reserve.mutable_samples() = rpc::CutIntoPieces(request.samples());
  request.set_upload_id(
      FillReservation(rig.Ask<v1::ReserveUploadResponse>(NewReserveUpload, reserve)->reservation(),
                      request.samples()));
  request.clear_samples();
  return request;
}

TEST_P(Conformance, ImagesAreObjectsThatGoWithTheirJob) {
  Rig rig(place, {.retention = absl::Hours(1)});
  const std::string id = rig.Submit(SpecOf({1200, 1000}));
  EXPECT_THAT(rig.Objects(), SizeIs(2));
  EXPECT_EQ(rig.CountRows("chunks WHERE length(data) > 0"), 0);
  FakeWorker worker(rig, WorkerNamed("w"));
  worker.Complete(worker.NewJob());
  rig.Advance(absl::Seconds(1));
  EXPECT_THAT(rig.Objects(), SizeIs(2));
  EXPECT_TRUE(rig.Fetch(id).samples() == SamplesFor(SpecOf({1200, 1000})));
  rig.Jump(absl::Hours(2));
  rig.Advance(absl::Seconds(1));
  EXPECT_THAT(rig.Objects(), IsEmpty());
}

TEST_P(Conformance, AnImagesObjectsAreNamedTogetherWhateverChunksItComesIn) {
  constexpr size_t kOddChunk = 999'996;
  Rig rig(place);
  const v1::JobSpec spec = SpecOf({1500, 1500});
  const std::string samples = SamplesFor(spec);
  Submitter submitter(rig, NewSubmitJobs);
  v1::SubmitJobsRequest request = RequestFor(spec);
  for (size_t at = 0; at < samples.size(); at += kOddChunk, request.Clear()) {
    request.set_samples(samples.substr(at, kOddChunk));
    submitter.Send(request);
    rig.Advance(absl::Milliseconds(100));
    EXPECT_EQ(rig.CountRows("chunks WHERE object <> 0"), at + kOddChunk < rpc::kPieceBytes ? 0 : 3);
  }
  rig.Advance(absl::Seconds(1));
  ASSERT_THAT(submitter.Take(), SizeIs(1));
  EXPECT_TRUE(FakeWorker(rig, WorkerNamed("w")).NewJob().samples == samples);
}

TEST_P(Conformance, ARoundOfTheShelvesCollectsOrphansAndNothingElse) {
  Rig rig(place);
  ASSERT_EQ(rig.Cancel(rig.Submit(ObjectSpec())), absl::OkStatus());
  const std::string orphan = rig.Objects().at(0);
  rig.Restart();  // Before it was deleted.
  test::WriteText(orphan + ".foreign", "");
  rig.Submit(ObjectSpec());
  ASSERT_THAT(rig.Objects(), SizeIs(3));
  for (int shelf = 0; shelf <= kShelves + 1; ++shelf) rig.Jump(Collector::kShelfPeriod);
  EXPECT_THAT(rig.Objects(), testing::AllOf(SizeIs(2), Not(testing::Contains(orphan))));
  EXPECT_TRUE(FakeWorker(rig, WorkerNamed("w")).NewJob().samples == SamplesFor(ObjectSpec()));
}

TEST_P(Conformance, NoJobIsAcknowledgedUntilItsObjectsAreStoredAndAnswersKeepTheirOrder) {
  Rig rig(place);
  rig.faults.storage = absl::UnavailableError("down");
  Submitter submitter(rig, NewSubmitJobs);
  submitter.Send(RequestFor(ObjectSpec()));
  submitter.Send(RequestFor(SpecOf()));
  submitter.Send({});
  rig.Advance(absl::Seconds(5));
  EXPECT_THAT(submitter.Take(), IsEmpty());
  EXPECT_THAT(rig.List(), IsEmpty());
  rig.faults.storage = absl::OkStatus();
  rig.Advance(absl::Seconds(3));
  const auto answers = submitter.Take();
  ASSERT_THAT(answers, SizeIs(2));
  EXPECT_EQ(answers[0].job().spec().shape(0), 100);
  EXPECT_EQ(submitter.status().code(), StatusCode::kInvalidArgument);

  const Totals before = rig.totals();
  rig.faults.storage = absl::ResourceExhaustedError("full");
  EXPECT_EQ(rig.TrySubmit(RequestFor(ObjectSpec())).status(), rig.faults.storage);
  rig.faults.storage = absl::UnavailableError("down");
  Submitter told(rig, NewSubmitJobs);
  told.Send(RequestFor(ObjectSpec()));
  rig.Advance(absl::Seconds(25));
  EXPECT_EQ(told.status(), rig.faults.storage);
  EXPECT_EQ(rig.totals(), before);
}

TEST_P(Conformance, AWorkerWaitsOutAFullStorageAndLosesNeitherLeaseNorResult) {
  Rig rig(place, {.lease = absl::Seconds(3), .max_attempts = 1});
  const std::string id = rig.Submit(SpecOf({1500, 1500}));
  FakeWorker worker(rig, WorkerNamed("w"));
  const FakeWorker::Job job = worker.NewJob();
  rig.faults.storage = absl::ResourceExhaustedError("full");
  worker.Complete(job);
  rig.Advance(absl::Seconds(30), {&worker});
  EXPECT_EQ(rig.Get(id).state(), v1::JOB_STATE_RUNNING);
  rig.faults.storage = absl::OkStatus();
  rig.Advance(absl::Seconds(3), {&worker});
  EXPECT_EQ(rig.Get(id).attempts(), 1);
  EXPECT_TRUE(rig.Fetch(id).samples() == job.samples);
}

TEST_P(Conformance, AResultInManyChunksIsCheckedThroughoutAndLeavesNothingIfCancelled) {
  constexpr size_t kChunk = 1'000'000;
  constexpr size_t kLate = 7 * kChunk;
  Rig rig(place);
  FakeWorker worker(rig, WorkerNamed("w"));
  const std::string samples = SamplesFor(SpecOf({1500, 1500}));
  const auto finish = [&](std::string_view result, bool cancels) {
    const std::string id = rig.Submit(SpecOf({1500, 1500}));
    FakeWorker::Job job = worker.NewJob();
    size_t at = 0;
    for (; at + kChunk < result.size(); at += kChunk) {
      if (cancels && at == kLate) rig.Cancel(id).IgnoreError();
      v1::Report report;
      report.set_token(job.token());
      report.set_samples(std::string(result.substr(at, kChunk)));
      worker.Report(report);
    }
    job.samples = result.substr(at);
    worker.Complete(job);
    rig.Advance(absl::Seconds(3), {&worker});
    return id;
  };
  EXPECT_EQ(rig.Get(finish(samples, /*cancels=*/true)).state(), v1::JOB_STATE_CANCELLED);
  EXPECT_THAT(rig.Objects(), IsEmpty());
  std::string unsound = samples;
  unsound.replace(kLate, sizeof(float), wire::AsBytes(std::vector{INFINITY}));
  EXPECT_EQ(rig.Get(finish(unsound, /*cancels=*/false)).state(), v1::JOB_STATE_FAILED);
  EXPECT_TRUE(rig.Fetch(finish(samples, /*cancels=*/false)).samples() == samples);
}

TEST_P(Conformance, ADamagedOrMissingObjectIsNeverPassedOn) {
  Rig rig(place);
  const std::string damaged = rig.Submit(ObjectSpec());
  test::WriteText(rig.Objects().at(0), SamplesFor(ObjectSpec(), 5));
  FakeWorker worker(rig, WorkerNamed("w"));
  EXPECT_THAT(worker.NewJob().samples, IsEmpty());
  EXPECT_THAT(wire::FromProto(rig.Get(damaged).error()).ToString(),
              testing::AllOf(HasSubstr("DATA_LOSS"), HasSubstr("damaged")));

  const std::string missing = rig.Submit(ObjectSpec());
  worker.Complete(worker.NewJob());
  for (const std::string& path : rig.Objects()) std::filesystem::remove(path);
  EXPECT_THAT(rig.Fetch(missing).error().message(), HasSubstr("missing"));
}

TEST_P(Conformance, IntegersAreStoredNarrowAndWidenedOnlyForAnEarlierWorker) {
  Rig rig(place);
  v1::SubmitJobsRequest request = RequestFor(SpecOf({1100, 1000}));
  request.set_encoding(v1::SAMPLE_ENCODING_UNIT8);
  request.set_samples(std::string(1'100'000, '\x33'));
  for (int i = 0; i < 2; ++i) ASSERT_EQ(rig.TrySubmit(request).status(), absl::OkStatus());
  EXPECT_EQ(std::filesystem::file_size(rig.Objects().at(0)), 1'100'000);

  const FakeWorker::Job wide = FakeWorker(rig, WorkerNamed("earlier")).NewJob();
  EXPECT_TRUE(wide.samples == wire::AsBytes(std::vector(1'100'000, 0.2F)));
  const FakeWorker::Job narrow = FakeWorker(rig, DirectWorker("later")).NewJob();
  EXPECT_EQ(narrow.assignment.encoding(), v1::SAMPLE_ENCODING_UNIT8);
  EXPECT_TRUE(narrow.samples == request.samples());
}

TEST_P(Conformance, WithSignedUrlsNoSamplePassesTheCoordinatorUnlessAPeerAsks) {
  Rig rig(place);
  rig.faults.signs_urls = true;
  const v1::JobSpec spec = SpecOf({1200, 1000});
  const std::string samples = SamplesFor(spec);
  const v1::SubmitJobsRequest request = StoredRequestFor(rig, spec);
  rig.Restart();
  const std::string id = rig.TrySubmit(request).value().id();
  EXPECT_EQ(rig.TrySubmit(request).value().id(), id);

  FakeWorker worker(rig, DirectWorker("w"));
  const FakeWorker::Job job = worker.NewJob();
  EXPECT_THAT(job.samples, IsEmpty());
  EXPECT_TRUE(ReadPieces(job.assignment.pieces().samples()) == samples);
  v1::Report report;
  report.set_token(job.token());
  report.set_send_input(true);
  worker.Report(report);
  std::string relayed;
  for (const v1::WorkResponse& response : worker.Take()) {
    for (const v1::InputChunk& chunk : response.chunks()) relayed += chunk.samples();
  }
  EXPECT_TRUE(relayed == samples);

  const std::string result = SamplesFor(spec, 9);
  v1::ReserveOutputRequest reserve;
  *reserve.mutable_pieces() = rpc::CutIntoPieces(result);
  report.set_upload_id(FillReservation(
      rig.Ask<v1::ReserveOutputResponse>(NewReserveOutput, reserve)->reservation(), result));
  report.mutable_summary();
  worker.Report(report);
  v1::FetchResultsRequest fetch;
  fetch.add_job_ids(id);
  fetch.set_accept_pieces(true);
  const auto answer = rig.Ask<v1::FetchResultsResponse>(NewFetchResults, fetch).value();
  EXPECT_TRUE(answer.last() && answer.samples().empty() && ReadPieces(answer.pieces()) == result);
  EXPECT_TRUE(rig.Fetch(id).samples() == result);
}

TEST_P(Conformance, AReservationThatIsWrongOrLapsedIsRefusedAndLeavesNothing) {
  Rig rig(place);
  EXPECT_FALSE(rig.Ask<v1::ReserveUploadResponse>(NewReserveUpload, v1::ReserveUploadRequest())
                   ->has_reservation());
  rig.faults.signs_urls = true;
  v1::ReserveUploadRequest ragged;
  for (const int size : {4, 4}) ragged.add_samples()->set_size(size);
  EXPECT_THAT(rig.Ask<v1::ReserveUploadResponse>(NewReserveUpload, ragged).status().ToString(),
              HasSubstr("4 MiB"));

  v1::SubmitJobsRequest request = StoredRequestFor(rig, ObjectSpec());
  request.mutable_spec()->set_shape(0, 99);
  EXPECT_THAT(rig.TrySubmit(request).status().ToString(), HasSubstr("do not add up"));
  request = StoredRequestFor(rig, ObjectSpec());
  rig.Jump(absl::Minutes(26));
  EXPECT_EQ(rig.TrySubmit(request).status().code(), StatusCode::kAborted);
  rig.Advance(absl::Seconds(1));
  EXPECT_THAT(rig.Objects(), IsEmpty());
  EXPECT_EQ(rig.CountRows("chunks") + rig.CountRows("uploads"), 0);
}

TEST_P(Conformance, ACoordinatorGivenAnotherStorageOrNoneDoesNotStart) {
  const auto database = OpenPlace(place);
  ASSERT_EQ(Migrate(*database), absl::OkStatus());
  EXPECT_EQ(AttachStorage(*database, "", place).value(), nullptr);
  ASSERT_TRUE(AttachStorage(*database, folder / "right", place).ok());
  for (const std::string& wrong : {folder / "wrong", std::string()}) {
    EXPECT_THAT(AttachStorage(*database, wrong, place).status().ToString(),
                HasSubstr("--storage that it had"));
  }
  std::filesystem::rename(folder / "right", folder / "moved");
  EXPECT_TRUE(AttachStorage(*database, folder / "moved", place).ok());
}

// Fails its transaction number `fatal`, as if the process had been killed in it.
class DyingDatabase final : public Database {
 public:
  DyingDatabase(Database& real, int fatal) : real_(real), left_(fatal) {}

  void Execute(std::string_view sql, Parameters values) override { real_.Execute(sql, values); }
  std::vector<Row> Query(std::string_view sql, Parameters values) override {
    return real_.Query(sql, values);
  }
  absl::Status Commit() override {
    if (left_-- == 0) real_.Execute("NOT SQL");
    return real_.Commit();
  }
  bool shared() const override { return real_.shared(); }

 private:
  Database& real_;
  int left_;
};

TEST_P(Conformance, ChunksOfSchemaOneMoveWholeWhereverTheMoveIsCutOff) {
  const auto database = OpenPlace(place);
  ASSERT_EQ(Migrate(*database, Migrations().first(1)), absl::OkStatus());
  std::vector<std::string> images;
  std::string bulk;
  for (int64_t owner = 1; owner <= 70; ++owner) {
    const std::string& image = images.emplace_back(SamplesFor(SpecOf({128, 64}), owner));
    const int64_t size = std::ssize(image);
    const int64_t part = static_cast<int64_t>(owner == 7 ? Part::kStatistics : Part::kResult);
    const bool inline_data = database->shared();
    database->Execute("INSERT INTO chunks VALUES ($1, $2, $3, $4, $5, $6)",
                      {owner, part, size, Blob{inline_data ? std::string_view(image) : ""},
                       inline_data ? 0 : std::ssize(bulk), inline_data ? 0 : size});
    bulk += image;
  }
  ASSERT_EQ(Migrate(*database), absl::OkStatus());
  std::filesystem::create_directories(folder / "data");
  if (!database->shared()) {
    test::WriteText(folder / "data/images.bin", bulk.substr(0, 5000));
    EXPECT_THAT(AttachStorage(*database, folder / "objects", place).status().ToString(),
                HasSubstr("images.bin"));
    test::WriteText(folder / "data/images.bin", bulk);
  }

  std::unique_ptr<storage::ObjectStore> objects;
  int deaths = 0;
  for (; !objects; ++deaths) {
    DyingDatabase dying(*database, deaths);
    objects = AttachStorage(dying, folder / "objects", place).value_or(nullptr);
  }
  EXPECT_GT(deaths, 5);
  EXPECT_FALSE(std::filesystem::exists(folder / "data/images.bin"));
  JobStore store(*database);
  EXPECT_TRUE(store.ReadPart(7, Part::kStatistics) == images[6]);
  for (int owner = 1; owner <= 70; ++owner) {
    if (owner == 7) continue;
    const Chunk chunk = store.ReadChunk(owner, Part::kResult, 0).value();
    std::string bytes(chunk.upto, '\0');
    ASSERT_EQ(objects->Get(KeyOf(chunk.object), {&bytes, 1}), absl::OkStatus());
    EXPECT_TRUE(chunk.data.empty() && bytes == images[owner - 1] &&
                storage::Checksum(bytes) == chunk.checksum);
  }
}

}  // namespace
}  // namespace recorrect::server
