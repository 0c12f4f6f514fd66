#include <sys/resource.h>

#include <csignal>
#include <cstdlib>

#include "absl/synchronization/mutex.h"
#include "program/heap.h"
#include "program/log.h"
#include "server/rpc/server.h"
#include "server/settings.h"

namespace recorrect::server {
namespace {

// Call before any thread starts, so that all of them inherit the mask.
AwaitStop CatchStopSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  // A closed log pipe or a file size limit should be an error, not the end of the process.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  return [signals](absl::Duration patience) {
    const timespec timeout = absl::ToTimespec(patience);
    return sigtimedwait(&signals, nullptr, &timeout) > 0;
  };
}

// Each connection takes a descriptor, and the usual soft limit is only 1024.
void AllowManyConnections() {
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) != 0) return;
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
}

int Main(int argc, const char* const* argv) {
  const std::variant<Settings, int> parsed = ParseCommandLine(argc, argv);
  if (const int* exit_status = std::get_if<int>(&parsed)) return *exit_status;
  AllowManyConnections();
  support::TuneHeap(size_t{8} << 20);  // Chunks come and go all the time.
  // Debian's Abseil checks the order of every lock that gRPC takes, unless told not to.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  const absl::Status status = Serve(*std::get_if<Settings>(&parsed), CatchStopSignals());
  if (status.ok()) return EXIT_SUCCESS;
  support::Log(support::Severity::kError, "cannot_start", {{"error", status.message()}});
  return EXIT_FAILURE;
}

}  // namespace
}  // namespace recorrect::server

// NOLINTNEXTLINE(bugprone-exception-escape): a library's unforeseen exception should abort.
int main(int argc, char** argv) { return recorrect::server::Main(argc, argv); }
