#include "worker/program.h"

#include <pthread.h>
#include <signal.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <thread>
#include <utility>

#include "base/status_macros.h"
#include "engine/core/cores.h"
#include "program/heap.h"
#include "program/log.h"
#include "program/metrics_endpoint.h"
#include "program/printable.h"
#include "rpc/direct.h"
#include "rpc/mapping.h"
#include "rpc/revision.h"
#include "worker/session.h"
#include "worker/settings.h"
#include "worker/slots.h"

namespace recorrect::worker {
namespace {

sigset_t StopSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  return signals;
}

// Makes the ledger leave on a signal, which every thread must have blocked.
class StopOnSignal {
 public:
  explicit StopOnSignal(Ledger& ledger)
      : thread_([&ledger](const std::stop_token& over) {
          const sigset_t signals = StopSignals();
          int number = 0;
          sigwait(&signals, &number);
          if (over.stop_requested()) return;
          support::Log(support::Severity::kInfo, "leaving",
                       {{"reason", number == SIGINT ? "SIGINT" : "SIGTERM"}});
          ledger.Leave();
        }) {}

  ~StopOnSignal() {
    thread_.request_stop();
    pthread_kill(thread_.native_handle(), SIGINT);
  }

 private:
  std::jthread thread_;
};

v1::WorkerInfo Introduce(const Settings& settings, const Engines& engines) {
  const DeviceInfo& device = engines.slots.front().device();
  v1::WorkerInfo worker;
  worker.set_id(rpc::RandomId());
  worker.set_name(settings.name);
  worker.set_version(std::string(Version()));
  worker.set_revision(wire::kRevision);
  worker.set_protocol(rpc::kWorkerProtocol);
  worker.set_backend(wire::ToProto(device.backend));
  worker.set_device(wire::ToUtf8(device.name, wire::kMaxLabelBytes));
  worker.set_memory_bytes(device.memory_bytes);
  worker.set_slots(static_cast<int>(engines.slots.size()));
  for (const auto& [name, command] : settings.external_models) worker.add_external_models(name);
  return worker;
}

absl::Status Serve(Settings settings) {
  settings.connection.on_notice = [](std::string_view text) {
    support::Log(support::Severity::kWarning, "disconnected", {{"reason", std::string(text)}});
  };
  RECORRECT_ASSIGN_OR_RETURN(const auto coordinators,
                             rpc::Coordinators::Create(settings.connection));
  RECORRECT_ASSIGN_OR_RETURN(
      Engines engines, MakeEngines(settings.hardware, settings.slots, internal::UsableCores()));
  const v1::WorkerInfo worker = Introduce(settings, engines);
  const DeviceInfo device = engines.slots.front().device();

  Metrics metrics(device, worker.slots());
  std::unique_ptr<support::MetricsEndpoint> endpoint;
  if (!settings.metrics_address.empty()) {
    RECORRECT_ASSIGN_OR_RETURN(
        endpoint, support::MetricsEndpoint::Start(settings.metrics_address, metrics.registry));
  }
  support::Log(support::Severity::kInfo, "started",
               {{"name", worker.name()},
                {"version", worker.version()},
                {"backend", std::string(Name(device.backend))},
                {"device", device.name},
                {"memory_bytes", device.memory_bytes},
                {"slots", worker.slots()},
                {"metrics", endpoint ? endpoint->address() : "off"}});

  Session session(*coordinators, worker,
                  absl::Seconds(settings.idle_exit_seconds.value_or(HUGE_VAL)), metrics);
  const StopOnSignal stop(session.ledger());
  const Slots slots(std::move(engines), settings, *coordinators, session.ledger(), metrics);
  RECORRECT_RETURN_IF_ERROR(session.Run());
  return slots.health();
}

}  // namespace

int RunWorker(const std::vector<std::string>& arguments) {
  const auto given = [&](std::string_view flag) { return std::ranges::count(arguments, flag) > 0; };
  if (given("--help") || given("-h")) return std::fputs(Help().c_str(), stdout) < 0;
  if (given("--version")) return std::printf("recorrect-worker %s\n", Version().data()) < 0;
  absl::StatusOr<Settings> settings = ReadSettings(arguments);
  if (!settings.ok()) {
    std::fprintf(stderr, "recorrect-worker: %s\nSee `recorrect-worker --help`.\n",
                 cli::Printable(std::string(settings.status().message())).c_str());
    return 2;
  }

  const sigset_t signals = StopSignals();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);  // Before there are other threads, to inherit it.
  signal(SIGPIPE, SIG_IGN);
  support::TuneHeap();
  rpc::SetUpProcess();
  if (const absl::Status status = Serve(*std::move(settings)); !status.ok()) {
    support::Log(support::Severity::kError, "failed", {{"error", status.message()}});
    return 1;
  }
  support::Log(support::Severity::kInfo, "stopped");
  return 0;
}

}  // namespace recorrect::worker
