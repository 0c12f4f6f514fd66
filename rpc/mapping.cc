#include "rpc/mapping.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <numeric>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "base/huge_pages.h"
#include "base/status_macros.h"

namespace recorrect::wire {
namespace {

static_assert(std::endian::native == std::endian::little, "Samples are sent as they lie in memory");

constexpr size_t kMaxErrorBytes = 8192;
constexpr int64_t kMaxTimeoutSeconds = int64_t{100} * 365 * 24 * 3600;

// Each table lists an engine enum in the order of its proto numbers.
constexpr std::array kMethods = {Method::kAuto, Method::kNone, Method::kFixed, Method::kAdaptive,
                                 Method::kAem};
constexpr std::array kFidelities = {Fidelity::kAuto,  Fidelity::kL2,     Fidelity::kL1,
                                    Fidelity::kHuber, Fidelity::kCauchy, Fidelity::kPoisson};
constexpr std::array kBorders = {Border::kAuto, Border::kMirror, Border::kOpen};
constexpr std::array kOutliers = {Outliers::kAuto, Outliers::kFit, Outliers::kIgnore};
constexpr std::array kBackgrounds = {Background::kAuto, Background::kNone};
constexpr std::array kRegularizers = {Regularizer::kAuto, Regularizer::kTv,
                                      Regularizer::kTv2,  Regularizer::kTikhonov,
                                      Regularizer::kNone, Regularizer::kLearned};
constexpr std::array kChannels = {Channels::kApart, Channels::kAuto, Channels::kJoint};
constexpr std::array kSolvers = {Solver::kAuto, Solver::kPdhg};
constexpr std::array kBackends = {Backend::kAuto, Backend::kCpu, Backend::kCuda,
                                  Backend::kReference};
constexpr std::array kStopStatuses = {StopStatus::kConverged, StopStatus::kStalled,
                                      StopStatus::kIterationLimit};  // From 1.

template <typename Proto, typename Table>
Proto Encode(const Table& table, typename Table::value_type value, int first = 0) {
  return static_cast<Proto>(first + (std::find(table.begin(), table.end(), value) - table.begin()));
}

template <typename Table>
absl::StatusOr<typename Table::value_type> Decode(const Table& table, int number,
                                                  std::string_view field) {
  if (number >= 0 && number < std::ssize(table)) return table[number];
  return absl::InvalidArgumentError(absl::StrCat(std::string(field), " has the value ", number,
                                                 ", which this version does not know."));
}

// For reports, where a newer peer's value is no reason to drop a result.
template <typename Table>
typename Table::value_type DecodeOrFirst(const Table& table, int number) {
  return Decode(table, number, "").value_or(table.front());
}

// The samples of a shape, or -1 if it is not valid.
int64_t CountOf(std::span<const int64_t> shape) {
  if (!ValidateShape(shape).ok()) return -1;
  return std::accumulate(shape.begin(), shape.end(), int64_t{1}, std::multiplies());
}

void WriteModel(const Model& model, v1::Model& out) {
  out.set_name(ToUtf8(model.name));
  for (const auto& [key, value] : model.parameters) {
    (*out.mutable_parameters())[ToUtf8(key)] = value;
  }
  out.set_external_name(ToUtf8(model.external_name));
  for (const std::string& name : model.estimated) out.add_estimated(ToUtf8(name));
  for (const auto& parameters : model.channels) {
    auto& own = *out.add_channels()->mutable_parameters();
    for (const auto& [key, value] : parameters) own[ToUtf8(key)] = value;
  }
  if (model.psf.shape.size() < 2) return;
  if (model.psf.planes() > 1) {
    out.mutable_psf()->mutable_leading_shape()->Add(model.psf.shape.begin(),
                                                    model.psf.shape.end() - 2);
  }
  out.mutable_psf()->set_height(model.psf.height());
  out.mutable_psf()->set_width(model.psf.width());
  out.mutable_psf()->mutable_samples()->Add(model.psf.samples.begin(), model.psf.samples.end());
}

absl::StatusOr<Model> ReadModel(const v1::Model& message) {
  Model model;
  model.name = message.name();
  model.parameters.insert(message.parameters().begin(), message.parameters().end());
  model.external_name = message.external_name();
  model.estimated.insert(message.estimated().begin(), message.estimated().end());
  for (const v1::ChannelParameters& channel : message.channels()) {
    model.channels.emplace_back(channel.parameters().begin(), channel.parameters().end());
  }
  if (!message.has_psf()) return model;
  const v1::Psf& psf = message.psf();
  std::vector<int64_t> shape(psf.leading_shape().begin(), psf.leading_shape().end());
  shape.insert(shape.end(), {psf.height(), psf.width()});
  if (CountOf(shape) != psf.samples_size()) {
    return absl::InvalidArgumentError(absl::StrCat("The PSF is said to be ",
                                                   absl::StrJoin(shape, " by "), ", but has ",
                                                   psf.samples_size(), " samples."));
  }
  model.psf = {std::move(shape), {psf.samples().begin(), psf.samples().end()}};
  return model;
}

void WriteMask(const Image& mask, v1::Mask& out) {
  out.mutable_shape()->Add(mask.shape.begin(), mask.shape.end());
  std::string& bits = *out.mutable_bits();
  bits.resize((mask.samples.size() + 7) / 8);
  for (size_t i = 0; i < mask.samples.size(); ++i) {
    if (mask.samples[i] != 0) bits[i / 8] = static_cast<char>(bits[i / 8] | 1 << i % 8);
  }
}

absl::StatusOr<std::shared_ptr<const Image>> ReadMask(const v1::Mask& message) {
  auto mask = std::make_shared<Image>(Image{{message.shape().begin(), message.shape().end()}});
  const int64_t count = CountOf(mask->shape);
  if (count < 0 || (count + 7) / 8 != std::ssize(message.bits())) {
    return absl::InvalidArgumentError("The mask needs a valid shape, and a bit for each sample.");
  }
  mask->samples.resize(count);
  for (int64_t i = 0; i < count; ++i) mask->samples[i] = message.bits()[i / 8] >> i % 8 & 1;
  return mask;
}

void WriteCamera(const Camera& camera, absl::FunctionRef<v1::Camera*()> out) {
  if (camera.gain) out()->set_gain(*camera.gain);
  if (camera.offset) out()->set_offset(*camera.offset);
  if (camera.read) out()->set_read(*camera.read);
}

Camera ReadCamera(const v1::Camera& message) {
  Camera camera;
  if (message.has_gain()) camera.gain = message.gain();
  if (message.has_offset()) camera.offset = message.offset();
  if (message.has_read()) camera.read = message.read();
  return camera;
}

void WriteRange(const Range& range, v1::Range& out) {
  out.set_low(range.low);
  out.set_high(range.high);
}

absl::Status CheckModelFields(const v1::Model& model) {
  if (model.has_psf() && model.name() != kPsfModel) {
    return absl::InvalidArgumentError("A PSF was given, but the model is not \"psf\".");
  }
  if (model.external_name().empty() == (model.name() == kExternalModel)) {
    return absl::InvalidArgumentError(
        "A worker runs an external model only by a registered name: give the model \"external\" "
        "and its external_name together (external:NAME).");
  }
  RECORRECT_RETURN_IF_ERROR(ValidateText("A model's name", model.name(), kMaxLabelBytes));
  for (const auto& parameter : model.parameters()) {
    RECORRECT_RETURN_IF_ERROR(ValidateText("A parameter's name", parameter.first, kMaxLabelBytes));
  }
  return ValidateText("external_name", model.external_name(), kMaxLabelBytes);
}

absl::Status CheckScheduling(const v1::JobSpec& spec) {
  RECORRECT_RETURN_IF_ERROR(ValidateText("input_name", spec.input_name(), kMaxInputNameBytes));
  RECORRECT_RETURN_IF_ERROR(ValidateText("batch", spec.batch(), kMaxLabelBytes));
  if (spec.priority() < -kMaxPriority || spec.priority() > kMaxPriority) {
    return absl::InvalidArgumentError(absl::StrCat("priority is ", spec.priority(),
                                                   ", but must be from ", -kMaxPriority, " to ",
                                                   kMaxPriority, "."));
  }
  const absl::Duration timeout = FromProto(spec.timeout());
  if (spec.has_timeout() &&
      (timeout <= absl::ZeroDuration() || timeout > absl::Seconds(kMaxTimeoutSeconds))) {
    return absl::InvalidArgumentError(
        "timeout must be positive and under 100 years. Leave it unset for none.");
  }
  return absl::OkStatus();
}

// The length of the well-formed character, other than NUL, that `text` starts with; else 0.
size_t CharacterLength(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return lead != 0;
  const size_t length = std::countl_one(lead);
  if (length < 2 || length > 4 || length > text.size()) return 0;
  uint32_t code = lead & (0x7F >> length);
  for (const char next : text.substr(1, length - 1)) {
    if ((next & 0xC0) != 0x80) return 0;
    code = code << 6 | (next & 0x3F);
  }
  constexpr std::array<uint32_t, 5> kSmallest = {0, 0, 0x80, 0x800, 0x10000};
  const bool surrogate = code >= 0xD800 && code <= 0xDFFF;
  return code < kSmallest[length] || code > 0x10FFFF || surrogate ? 0 : length;
}

}  // namespace

v1::Problem ToProto(const Options& options) {
  v1::Problem problem;
  WriteModel(options.model, *problem.mutable_model());
  if (options.approximation) WriteModel(*options.approximation, *problem.mutable_approximation());
  problem.set_method(Encode<v1::Method>(kMethods, options.method));
  problem.set_fidelity(Encode<v1::Fidelity>(kFidelities, options.fidelity));
  problem.set_regularizer(Encode<v1::Regularizer>(kRegularizers, options.regularizer));
  problem.set_solver(Encode<v1::Solver>(kSolvers, options.solver));
  if (options.lambda) problem.set_regularization_weight(*options.lambda);
  if (options.noise_level) problem.set_noise_level(*options.noise_level);
  if (options.tolerance) problem.set_tolerance(*options.tolerance);
  if (options.max_iterations) problem.set_max_iterations(*options.max_iterations);
  if (options.damping) problem.set_damping(*options.damping);
  if (options.range) WriteRange(*options.range, *problem.mutable_range());
  if (options.tile_size) problem.set_tile_size(*options.tile_size);
  problem.set_border(Encode<v1::Border>(kBorders, options.border));
  if (options.bounds) WriteRange(*options.bounds, *problem.mutable_bounds());
  if (options.mask) WriteMask(*options.mask, *problem.mutable_mask());
  problem.set_outliers(Encode<v1::Outliers>(kOutliers, options.outliers));
  WriteCamera(options.camera, [&] { return problem.mutable_camera(); });
  problem.set_background(Encode<v1::Background>(kBackgrounds, options.background));
  problem.set_axes(ToUtf8(options.axes));
  if (options.voxel_size) {
    problem.mutable_voxel_size()->set_x(options.voxel_size->x);
    problem.mutable_voxel_size()->set_y(options.voxel_size->y);
    problem.mutable_voxel_size()->set_z(options.voxel_size->z);
  }
  if (options.memory_bytes) problem.set_memory_bytes(*options.memory_bytes);
  problem.set_channels(Encode<v1::Channels>(kChannels, options.channels));
  problem.set_prior(options.prior);
  return problem;
}

absl::StatusOr<Options> FromProto(const v1::Problem& problem) {
  Options options;
  RECORRECT_ASSIGN_OR_RETURN(options.model, ReadModel(problem.model()));
  if (problem.has_approximation()) {
    RECORRECT_ASSIGN_OR_RETURN(options.approximation, ReadModel(problem.approximation()));
  }
  RECORRECT_ASSIGN_OR_RETURN(options.method, Decode(kMethods, problem.method(), "method"));
  RECORRECT_ASSIGN_OR_RETURN(options.fidelity, Decode(kFidelities, problem.fidelity(), "fidelity"));
  RECORRECT_ASSIGN_OR_RETURN(options.regularizer,
                             Decode(kRegularizers, problem.regularizer(), "regularizer"));
  RECORRECT_ASSIGN_OR_RETURN(options.solver, Decode(kSolvers, problem.solver(), "solver"));
  if (problem.has_regularization_weight()) options.lambda = problem.regularization_weight();
  if (problem.has_noise_level()) options.noise_level = problem.noise_level();
  if (problem.has_tolerance()) options.tolerance = problem.tolerance();
  if (problem.has_max_iterations()) options.max_iterations = problem.max_iterations();
  if (problem.has_damping()) options.damping = problem.damping();
  if (problem.has_range()) options.range = Range{problem.range().low(), problem.range().high()};
  if (problem.has_tile_size()) options.tile_size = problem.tile_size();
  RECORRECT_ASSIGN_OR_RETURN(options.border, Decode(kBorders, problem.border(), "border"));
  if (problem.has_bounds()) options.bounds = Range{problem.bounds().low(), problem.bounds().high()};
  if (problem.has_mask()) {
    RECORRECT_ASSIGN_OR_RETURN(options.mask, ReadMask(problem.mask()));
  }
  RECORRECT_ASSIGN_OR_RETURN(options.outliers, Decode(kOutliers, problem.outliers(), "outliers"));
  options.camera = ReadCamera(problem.camera());
  RECORRECT_ASSIGN_OR_RETURN(options.background,
                             Decode(kBackgrounds, problem.background(), "background"));
  options.axes = problem.axes();
  if (const v1::VoxelSize& voxel = problem.voxel_size(); problem.has_voxel_size()) {
    options.voxel_size = {voxel.x(), voxel.y(), voxel.z()};
  }
  if (problem.has_memory_bytes()) options.memory_bytes = problem.memory_bytes();
  RECORRECT_ASSIGN_OR_RETURN(options.channels, Decode(kChannels, problem.channels(), "channels"));
  options.prior = problem.prior();
  return options;
}

absl::StatusOr<Options> ValidateSpec(const v1::JobSpec& spec,
                                     std::shared_ptr<const ErrorStatistics> statistics) {
  if (const int64_t size = spec.ByteSizeLong(); size > kMaxSpecBytes) {
    return absl::InvalidArgumentError(absl::StrCat("The job's description takes ", size,
                                                   " bytes, past the limit of ", kMaxSpecBytes,
                                                   ". Crop the PSF, or give a mask of one plane."));
  }
  const std::vector<int64_t> shape = ShapeOf(spec);
  RECORRECT_RETURN_IF_ERROR(ValidateShape(shape));
  RECORRECT_RETURN_IF_ERROR(CheckScheduling(spec));
  if (spec.attachment_size() < 0) return absl::InvalidArgumentError("attachment_size is negative.");
  if (!spec.problem().has_model()) return absl::InvalidArgumentError("problem.model is required.");
  RECORRECT_RETURN_IF_ERROR(CheckModelFields(spec.problem().model()));
  RECORRECT_RETURN_IF_ERROR(CheckModelFields(spec.problem().approximation()));
  RECORRECT_ASSIGN_OR_RETURN(Options options, FromProto(spec.problem()));
  options.error_statistics = std::move(statistics);
  RECORRECT_RETURN_IF_ERROR(ValidateOptions(options, shape));
  return options;
}

std::vector<int64_t> ShapeOf(const v1::JobSpec& spec) {
  return {spec.shape().begin(), spec.shape().end()};
}

int64_t SampleBytes(const v1::JobSpec& spec) {
  int64_t bytes = sizeof(float);
  for (const int64_t extent : spec.shape()) bytes *= extent;
  return bytes;
}

std::string_view AsBytes(std::span<const float> samples) {
  return {reinterpret_cast<const char*>(samples.data()), samples.size_bytes()};
}

absl::Status AppendSamples(std::string_view chunk, int64_t max_bytes, std::vector<float>& samples) {
  if (chunk.empty()) return absl::OkStatus();
  const size_t held = samples.size();
  if (chunk.size() % sizeof(float) != 0 ||
      std::ssize(chunk) + std::ssize(AsBytes(samples)) > max_bytes) {
    return absl::InternalError("The samples that came do not fit the image's shape.");
  }
  ReserveSamples(max_bytes / sizeof(float), samples);
  samples.resize(held + chunk.size() / sizeof(float));
  std::memcpy(samples.data() + held, chunk.data(), chunk.size());
  return absl::OkStatus();
}

v1::Summary ToProto(const Summary& summary) {
  v1::Summary out;
  out.set_status(Encode<v1::StopStatus>(kStopStatuses, summary.status, 1));
  out.set_objective(summary.objective);
  out.set_fidelity_term(summary.fidelity_term);
  out.set_regularization_term(summary.regularization_term);
  out.set_iterations(summary.iterations);
  out.set_model_evaluations(summary.model_evaluations);
  out.set_tiles(summary.tiles);
  out.set_seconds(summary.seconds);
  out.set_backend(ToProto(summary.backend));
  out.set_method(Encode<v1::Method>(kMethods, summary.method));
  out.set_fidelity(Encode<v1::Fidelity>(kFidelities, summary.fidelity));
  out.set_regularizer(Encode<v1::Regularizer>(kRegularizers, summary.regularizer));
  out.set_regularization_weight(summary.lambda);
  if (summary.noise_level) out.set_noise_level(*summary.noise_level);
  WriteRange(summary.range, *out.mutable_range());
  if (summary.outlier_fraction) out.set_outlier_fraction(*summary.outlier_fraction);
  out.set_border(Encode<v1::Border>(kBorders, summary.border));
  WriteRange(summary.bounds, *out.mutable_bounds());
  WriteCamera(summary.camera, [&] { return out.mutable_camera(); });
  out.set_has_background(summary.has_background);
  out.set_ignored_outliers(summary.ignored_outliers);
  out.set_channels(Encode<v1::Channels>(kChannels, summary.channels));
  out.set_has_own_prior(summary.has_own_prior);
  out.mutable_estimated()->insert(summary.estimated.begin(), summary.estimated.end());
  for (const Warning& warning : summary.warnings) {
    v1::Warning& added = *out.add_warnings();
    added.set_code(warning.code);
    added.set_message(warning.message);
  }
  return out;
}

Summary FromProto(const v1::Summary& summary) {
  Summary out;
  // A reason that this version does not know must not pass for convergence.
  out.status = Decode(kStopStatuses, summary.status() - 1, "").value_or(StopStatus::kStalled);
  out.objective = summary.objective();
  out.fidelity_term = summary.fidelity_term();
  out.regularization_term = summary.regularization_term();
  out.iterations = summary.iterations();
  out.model_evaluations = summary.model_evaluations();
  out.tiles = summary.tiles();
  out.seconds = summary.seconds();
  out.backend = FromProto(summary.backend());
  out.method = DecodeOrFirst(kMethods, summary.method());
  out.fidelity = DecodeOrFirst(kFidelities, summary.fidelity());
  out.regularizer = DecodeOrFirst(kRegularizers, summary.regularizer());
  out.lambda = summary.regularization_weight();
  if (summary.has_noise_level()) out.noise_level = summary.noise_level();
  out.range = {summary.range().low(), summary.range().high()};
  if (summary.has_outlier_fraction()) out.outlier_fraction = summary.outlier_fraction();
  out.border = summary.border() == v1::BORDER_OPEN ? Border::kOpen : Border::kMirror;
  out.bounds =
      summary.has_bounds() ? Range{summary.bounds().low(), summary.bounds().high()} : out.range;
  out.camera = ReadCamera(summary.camera());
  out.has_background = summary.has_background();
  out.ignored_outliers = summary.ignored_outliers();
  out.channels = DecodeOrFirst(kChannels, summary.channels());
  out.has_own_prior = summary.has_own_prior();
  out.estimated.insert(summary.estimated().begin(), summary.estimated().end());
  for (const v1::Warning& warning : summary.warnings())
    out.warnings.push_back({warning.code(), warning.message()});
  return out;
}

v1::Iteration ToProto(const Progress& progress) {
  const Iteration& iteration = *progress.iteration;
  v1::Iteration out;
  out.set_plane(iteration.plane);
  out.set_tile(iteration.tile);
  out.set_iteration(iteration.iteration);
  out.set_objective(iteration.objective);
  out.set_fidelity(iteration.fidelity);
  out.set_regularization(iteration.regularization);
  out.set_step(iteration.step);
  out.set_parts_done(progress.parts_done);
  out.set_parts(progress.parts);
  return out;
}

Progress FromProto(const v1::Iteration& iteration) {
  return {.parts_done = iteration.parts_done(),
          .parts = iteration.parts(),
          .iteration = Iteration{.plane = iteration.plane(),
                                 .tile = iteration.tile(),
                                 .iteration = iteration.iteration(),
                                 .objective = iteration.objective(),
                                 .fidelity = iteration.fidelity(),
                                 .regularization = iteration.regularization(),
                                 .step = iteration.step()}};
}

v1::Backend ToProto(Backend backend) { return Encode<v1::Backend>(kBackends, backend); }

Backend FromProto(v1::Backend backend) { return DecodeOrFirst(kBackends, backend); }

v1::Error ToProto(const absl::Status& status) {
  v1::Error error;
  error.set_code(static_cast<int>(status.code()));
  error.set_message(ToUtf8({status.message().data(), status.message().size()}, kMaxErrorBytes));
  return error;
}

absl::Status FromProto(const v1::Error& error) {
  const bool known =
      error.code() > 0 && error.code() <= static_cast<int>(absl::StatusCode::kUnauthenticated);
  return {known ? static_cast<absl::StatusCode>(error.code()) : absl::StatusCode::kUnknown,
          error.message()};
}

google::protobuf::Timestamp ToProto(absl::Time time) {
  const timespec parts = absl::ToTimespec(time);
  google::protobuf::Timestamp out;
  out.set_seconds(parts.tv_sec);
  out.set_nanos(parts.tv_nsec);
  return out;
}

absl::Time FromProto(const google::protobuf::Timestamp& time) {
  return absl::FromUnixSeconds(time.seconds()) + absl::Nanoseconds(time.nanos());
}

google::protobuf::Duration ToProto(absl::Duration duration) {
  google::protobuf::Duration out;
  out.set_seconds(absl::IDivDuration(duration, absl::Seconds(1), &duration));
  out.set_nanos(absl::ToInt64Nanoseconds(duration));
  return out;
}

absl::Duration FromProto(const google::protobuf::Duration& duration) {
  return absl::Seconds(duration.seconds()) + absl::Nanoseconds(duration.nanos());
}

std::string_view Name(v1::JobState state) {
  constexpr std::array<std::string_view, 6> kNames = {"unknown",   "queued", "running",
                                                      "succeeded", "failed", "cancelled"};
  return DecodeOrFirst(kNames, state);
}

bool IsFinished(v1::JobState state) {
  return state == v1::JOB_STATE_SUCCEEDED || state == v1::JOB_STATE_FAILED ||
         state == v1::JOB_STATE_CANCELLED;
}

std::string ToUtf8(std::string_view text, size_t max_bytes) {
  std::string out;
  while (!text.empty()) {
    const size_t length = CharacterLength(text);
    const std::string_view character = length == 0 ? "?" : text.substr(0, length);
    if (out.size() + character.size() > max_bytes) break;
    out += character;
    text.remove_prefix(character.size());
  }
  return out;
}

absl::Status ValidateText(std::string_view field, std::string_view text, size_t max_bytes) {
  if (text.size() <= max_bytes && ToUtf8(text) == text) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(std::string(field), " must be at most ", max_bytes,
                                                 " bytes of UTF-8, without NUL."));
}

}  // namespace recorrect::wire
