#include "rpc/link.h"

#include <google/protobuf/message_lite.h>
#include <grpcpp/alarm.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/impl/codegen/proto_utils.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstdlib>
#include <map>
#include <mutex>
#include <random>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "base/status_macros.h"
#include "rpc/address.h"
#include "rpc/channel.h"
#include "rpc/library_log.h"

namespace recorrect::rpc {

// A way to a coordinator.
struct Route {
  std::string address;
  bool through_proxy = false;
};

namespace {

constexpr absl::Duration kInterruptPoll = absl::Milliseconds(50);
// For a host that drops packets, or a program that accepts and says nothing.
constexpr absl::Duration kConnectTimeout = absl::Seconds(5);
constexpr absl::Duration kFirstPause = absl::Milliseconds(20);
constexpr absl::Duration kLongestPause = absl::Seconds(1);
// A call that stayed up this long ends an outage, even if it had nothing to tell.
constexpr absl::Duration kSteadyCall = absl::Seconds(8);

// What the completion queue hands back: a function of whether the operation succeeded.
using Completion = std::function<void(bool ok)>;

// gRPC nests the cause of a failed connection in layers of its own words.
std::string PlainCause(const absl::Status& failure) {
  const std::string_view text(failure.message().data(), failure.message().size());
  const auto mentions = [&](std::string_view part) { return text.find(part) != text.npos; };
  if (mentions("DNS resolution failed")) return "its name could not be resolved";
  if (!mentions("failed to connect")) return std::string(text);
  if (mentions("is not in peer certificate")) return "its certificate is for another name";
  if (mentions("handshake failed") || mentions("Handshake")) {
    return "the TLS handshake failed: it does not use TLS, or its certificate is not trusted";
  }
  if (mentions("Socket closed") || mentions("reset by peer")) {
    return "it closed the connection: it may expect TLS";
  }
  return std::string(text.substr(text.rfind(": ") == text.npos ? 0 : text.rfind(": ") + 2));
}

// A site's proxy comes last: it is often set for the web alone, and cannot reach into the cluster.
std::vector<Route> RoutesTo(const std::vector<std::string>& servers) {
  const bool has_proxy =
      std::ranges::any_of(std::array{"grpc_proxy", "https_proxy", "http_proxy"}, [](auto name) {
        const char* value = std::getenv(name);
        return value != nullptr && *value != '\0';
      });
  std::vector<Route> routes;
  routes.reserve(2 * servers.size());
  for (const std::string& server : servers) routes.push_back({server});
  for (const std::string& server : servers) {
    if (has_proxy && !support::ParseAddress(server)->IsLoopback()) routes.push_back({server, true});
  }
  return routes;
}

}  // namespace

void SetUpProcess() {
  // gRPC's own log repeats our errors in its terms.
  if (std::getenv("GRPC_VERBOSITY") == nullptr) {
    RouteLibraryLogs([](const char*, const std::string&) {});
  }
}

absl::Duration Now() {
  return absl::FromChrono(std::chrono::steady_clock::now().time_since_epoch());
}

std::string RandomId() {
  std::random_device random;
  return absl::StrFormat("%08x%08x%08x%08x", random(), random(), random(), random());
}

absl::Status CheckOptions(const ClientOptions& options) {
  if (options.servers.empty()) return absl::InvalidArgumentError("No coordinator was named.");
  for (const std::string& server : options.servers) {
    RECORRECT_RETURN_IF_ERROR(support::ParseAddress(server).status());
  }
  if (!std::ranges::all_of(options.token, absl::ascii_isgraph)) {
    return absl::InvalidArgumentError("A token is printable ASCII without spaces.");
  }
  if (!options.root_certificates.empty() &&
      !absl::StrContains(options.root_certificates, "-----BEGIN CERTIFICATE-----")) {
    return absl::InvalidArgumentError("The certificates to trust are not in PEM format.");
  }
  if (!(options.connect_seconds >= 0 && options.retry_seconds >= 0)) {
    return absl::InvalidArgumentError("The time to keep trying cannot be negative.");
  }
  return absl::OkStatus();
}

bool IsTransient(const absl::Status& status) {
  // A broken connection can also show as kUnknown or as a reset stream.
  return absl::IsUnavailable(status) || absl::IsAborted(status) || absl::IsCancelled(status) ||
         absl::IsUnknown(status) ||
         (absl::IsInternal(status) && absl::StrContains(status.message(), "RST_STREAM"));
}

struct Coordinators::State {
  struct Connection {
    std::string address;
    bool through_proxy = false;
    std::shared_ptr<grpc::Channel> channel;
  };

  Connection Current() {
    const std::lock_guard lock(mutex);
    const auto& [address, through_proxy] = routes[index];
    if (channel == nullptr) {
      channel = grpc::CreateCustomChannel("dns:///" + address, credentials,
                                          support::CoordinatorChannelArguments(through_proxy));
    }
    return {address, through_proxy, channel};
  }

  // A new channel connects at once, whatever back-off gRPC had reached on the old one.
  void Abandon(const Connection& failed) {
    const std::lock_guard lock(mutex);
    if (failed.channel != channel) return;  // Another thread has moved on already.
    channel = nullptr;
    index = (index + 1) % routes.size();
  }

  ClientOptions options;
  std::vector<Route> routes;
  std::shared_ptr<grpc::ChannelCredentials> credentials;
  std::atomic<bool> ever_reached = false;

  std::mutex mutex;
  size_t index = 0;
  std::shared_ptr<grpc::Channel> channel;
};

Coordinators::Coordinators() : state_(std::make_unique<State>()) {}
Coordinators::~Coordinators() = default;

absl::StatusOr<std::unique_ptr<Coordinators>> Coordinators::Create(ClientOptions options) {
  RECORRECT_RETURN_IF_ERROR(CheckOptions(options));
  std::unique_ptr<Coordinators> coordinators(new Coordinators());
  coordinators->state_->credentials =
      options.tls || !options.root_certificates.empty()
          ? grpc::SslCredentials({.pem_root_certs = options.root_certificates})
          : grpc::InsecureChannelCredentials();
  coordinators->state_->routes = RoutesTo(options.servers);
  coordinators->state_->options = std::move(options);
  return coordinators;
}

const ClientOptions& Coordinators::options() const { return state_->options; }

struct Link::State {
  struct Outage {
    absl::Duration began = Now();
    size_t failures = 0;
    std::map<std::string, std::string> causes;  // The latest for each address.
  };

  // Runs the next completion, if there is one within `limit`.
  bool Complete(absl::Duration limit) {
    void* tag = nullptr;
    bool ok = false;
    const gpr_timespec deadline =
        limit > absl::ZeroDuration()
            ? gpr_time_from_micros(absl::ToInt64Microseconds(limit), GPR_TIMESPAN)
            : gpr_inf_past(GPR_CLOCK_MONOTONIC);
    if (queue.AsyncNext(&tag, &ok, deadline) != grpc::CompletionQueue::GOT_EVENT) return false;
    (*static_cast<Completion*>(tag))(ok);
    moved_on = true;
    return true;
  }

  void CompleteAllReady() {
    while (Complete(absl::ZeroDuration())) continue;
  }

  Coordinators::State* coordinators = nullptr;
  std::function<bool()> interrupted;
  grpc::CompletionQueue queue;
  std::vector<Call::State*> calls;
  bool moved_on = false;

  grpc::Alarm alarm;
  std::atomic<bool> waking = false;
  Completion on_wake = [this](bool) { waking = false; };

  std::optional<Outage> outage;
  absl::Duration pause = kFirstPause;
};

struct Call::State {
  // Notes one more operation in flight, and gives its tag.
  void* Begin(Completion& completion) {
    ++in_flight;
    return &completion;
  }

  void Read() { stream->Read(response, Begin(on_read)); }
  void Finish() { stream->Finish(&grpc_status, Begin(on_finish)); }

  absl::Status Outcome() const {
    if (timed_out) return absl::UnavailableError("it does not answer");
    absl::Status outcome = support::FromGrpc(grpc_status);
    if (absl::IsUnimplemented(outcome)) {
      return absl::UnimplementedError("The server at " + connection.address +
                                      " is not a recorrect coordinator that knows this call.");
    }
    if (!absl::IsUnauthenticated(outcome) && !absl::IsPermissionDenied(outcome)) return outcome;
    return {outcome.code(), absl::StrCat("The coordinator at ", connection.address,
                                         " refused access: ", outcome.message())};
  }

  Link::State* link = nullptr;
  std::string method;  // gRPC keeps a pointer to it.
  Message* response = nullptr;
  Coordinators::State::Connection connection;
  grpc::ClientContext context;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<Message, Message>> stream;
  grpc::Status grpc_status;

  absl::Duration opened = Now();
  int in_flight = 0;
  bool connected = false;
  bool timed_out = false;
  bool writable = false;
  bool has_response = false;
  std::optional<absl::Status> status;

  Completion on_start = [this](bool ok) {
    --in_flight;
    connected = writable = ok;
    if (ok) link->coordinators->ever_reached = true;
    ok ? Read() : Finish();
  };
  Completion on_write = [this](bool ok) {
    --in_flight;
    writable = ok;
  };
  Completion on_close = [this](bool) { --in_flight; };
  Completion on_read = [this](bool ok) {
    --in_flight;
    has_response = ok;
    ok ? link->outage.reset() : Finish();
  };
  Completion on_finish = [this](bool) {
    --in_flight;
    status = Outcome();
  };
};

Link::Link(Coordinators& coordinators, std::function<bool()> interrupted)
    : state_(std::make_unique<State>()) {
  state_->coordinators = coordinators.state_.get();
  state_->interrupted = std::move(interrupted);
  if (!state_->interrupted) state_->interrupted = coordinators.options().interrupted;
}

Link::~Link() {
  while (state_->waking) state_->Complete(kInterruptPoll);
  state_->queue.Shutdown();
  state_->CompleteAllReady();
}

void Link::Poll(absl::Duration limit) {
  for (Call::State* call : state_->calls) {
    if (call->connected || call->status) continue;
    limit = std::min(limit, kInterruptPoll);
    // Look for the answer before giving up on it: this process may have been the slow one.
    if (Now() - call->opened < kConnectTimeout || state_->Complete(kInterruptPoll)) continue;
    call->timed_out = true;
    call->context.TryCancel();
  }
  if (!state_->moved_on) state_->Complete(limit);
  state_->CompleteAllReady();
  state_->moved_on = false;
}

void Link::Wake() {
  if (state_->waking.exchange(true)) return;
  state_->alarm.Set(&state_->queue, gpr_inf_past(GPR_CLOCK_MONOTONIC), &state_->on_wake);
}

absl::Status Link::Wait(absl::Duration limit) {
  Poll(std::min(limit, state_->interrupted ? kInterruptPoll : kLongestPause));
  if (state_->interrupted && state_->interrupted()) return absl::CancelledError("Interrupted.");
  return absl::OkStatus();
}

absl::Status Link::Recover(const Call& call) {
  const Call::State& ended = *call.state_;
  const ClientOptions& options = state_->coordinators->options;
  state_->coordinators->Abandon(ended.connection);
  if (ended.connected && Now() - ended.opened > kSteadyCall) {
    state_->outage.reset();
    state_->pause = kFirstPause;
  }
  State::Outage& outage = state_->outage ? *state_->outage : state_->outage.emplace();
  const std::string cause = PlainCause(*ended.status);
  const std::string route = call.address() + (ended.connection.through_proxy ? " by proxy" : "");
  const bool is_news = std::exchange(outage.causes[route], cause) != cause;

  const absl::Duration patience = absl::Seconds(
      state_->coordinators->ever_reached ? options.retry_seconds : options.connect_seconds);
  if (++outage.failures >= state_->coordinators->routes.size() &&
      Now() - outage.began >= patience) {
    return absl::UnavailableError(
        absl::StrCat("Cannot reach a coordinator at ",
                     absl::StrJoin(outage.causes, ") or ", absl::PairFormatter(" (")),
                     "). Check the address, and that recorrect-server runs there."));
  }
  if (is_news && options.on_notice && patience > kLongestPause) {
    options.on_notice(absl::StrCat("No connection to ", route, " (", cause, "). Trying again."));
  }

  // The jitter keeps a fleet from coming back all at once.
  const absl::Duration until =
      Now() + state_->pause * (0.5 + std::random_device()() % 512 / 1024.0);
  state_->pause = std::min(2 * state_->pause, kLongestPause);
  while (Now() < until) RECORRECT_RETURN_IF_ERROR(Wait(until - Now()));
  state_->moved_on = true;  // The pause may have swallowed news of other calls.
  return absl::OkStatus();
}

Call::Call(Link& link, std::string_view method, Message& response)
    : state_(std::make_unique<State>()) {
  State& call = *state_;
  call.link = link.state_.get();
  call.response = &response;
  call.connection = call.link->coordinators->Current();
  if (const std::string& token = call.link->coordinators->options.token; !token.empty()) {
    call.context.AddMetadata("authorization", "Bearer " + token);
  }
  call.method = "/recorrect.v1." + std::string(method);
  call.stream = grpc::TemplatedGenericStub<Message, Message>(call.connection.channel)
                    .PrepareCall(&call.context, call.method, &call.link->queue);
  call.stream->StartCall(call.Begin(call.on_start));
  call.link->calls.push_back(&call);
}

Call::~Call() {
  if (!state_->status) state_->context.TryCancel();
  while (state_->in_flight > 0) state_->link->Complete(kInterruptPoll);
  std::erase(state_->link->calls, state_.get());
}

const std::string& Call::address() const { return state_->connection.address; }

bool Call::writable() const { return state_->writable && !state_->status; }

void Call::Write(const Message& request) {
  state_->writable = false;
  state_->stream->Write(request, state_->Begin(state_->on_write));
}

void Call::CloseWrites() {
  state_->writable = false;
  state_->stream->WritesDone(state_->Begin(state_->on_close));
}

const std::optional<absl::Status>& Call::status() const { return state_->status; }

bool Call::has_response() const { return state_->has_response; }

void Call::ReadNext() {
  state_->has_response = false;
  state_->Read();
  state_->link->CompleteAllReady();
}

}  // namespace recorrect::rpc
