#pragma once

// Calls to a list of coordinators, for the client library and the worker. A thread drives its own
// calls from one loop, so nothing runs behind its back and any wait can be interrupted.

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "recorrect/client_options.h"

namespace google::protobuf {
class MessageLite;
}

namespace recorrect::rpc {

using Message = google::protobuf::MessageLite;

// Settings for a whole process that uses gRPC, which a program may choose and a library may not.
void SetUpProcess();

// Time since some fixed moment, which no change of the date disturbs.
absl::Duration Now();

// 128 random bits in hexadecimal.
std::string RandomId();

absl::Status CheckOptions(const ClientOptions& options);

// Whether a call that ended so is worth making again, at this coordinator or another.
bool IsTransient(const absl::Status& status);

// Which coordinator is in use, and the connection to it. Safe to share between threads.
class Coordinators {
 public:
  static absl::StatusOr<std::unique_ptr<Coordinators>> Create(ClientOptions options);
  ~Coordinators();

  const ClientOptions& options() const;

 private:
  friend class Call;
  friend class Link;
  struct State;
  Coordinators();
  std::unique_ptr<State> state_;
};

class Call;

// One thread's calls, and its patience with outages. It must outlive them.
class Link {
 public:
  // `interrupted` stands in for that of the coordinators' options.
  explicit Link(Coordinators& coordinators, std::function<bool()> interrupted = {});
  ~Link();

  // Returns when a call has moved on since the last Poll, on Wake, or after `limit` at the latest.
  void Poll(absl::Duration limit);
  // The only method that other threads may call.
  void Wake();
  // A Poll that fails with kCancelled once interrupted.
  absl::Status Wait(absl::Duration limit = absl::InfiniteDuration());

  // After `call` has ended and is to be made again: turns to the next coordinator and pauses. Fails
  // if the outage has gone on for too long, or if interrupted.
  absl::Status Recover(const Call& call);

 private:
  friend class Call;
  struct State;
  std::unique_ptr<State> state_;
};

// One call of any kind: on the wire, a unary call is a stream of one message each way.
// Nothing here blocks; Link::Poll makes progress. Destroying a call cancels it.
class Call {
 public:
  // `method` is "Service/Method". Responses are parsed into `response`, which must outlive this.
  Call(Link& link, std::string_view method, Message& response);
  ~Call();

  const std::string& address() const;

  bool writable() const;
  // These need writable(). `request` is copied.
  void Write(const Message& request);
  void CloseWrites();

  // Set once the call has ended and every response has been taken.
  const std::optional<absl::Status>& status() const;

 protected:
  bool has_response() const;
  void ReadNext();

 private:
  friend class Link;
  struct State;
  std::unique_ptr<State> state_;
};

// A base class, so that the response is made before the Call and outlives it.
template <typename Response>
struct ResponseBuffer {
  Response buffer;
};

template <typename Response>
class Stream : private ResponseBuffer<Response>, public Call {
 public:
  Stream(Link& link, std::string_view method) : Call(link, method, this->buffer) {}

  // The next response, if it has come.
  std::optional<Response> Take() {
    if (!has_response()) return std::nullopt;
    std::optional<Response> response(std::in_place);
    response->Swap(&this->buffer);
    ReadNext();
    return response;
  }
};

// Sends a call's one request and passes on each response, until the call has a status. Fails only
// if it is interrupted, or `on_response` does.
template <typename Response>
absl::Status Converse(Link& link, Stream<Response>& stream, const Message& request,
                      absl::FunctionRef<absl::Status(Response&)> on_response) {
  for (bool sent = false; !stream.status();) {
    if (absl::Status status = link.Wait(); !status.ok()) return status;
    if (stream.writable()) std::exchange(sent, true) ? stream.CloseWrites() : stream.Write(request);
    while (std::optional<Response> response = stream.Take()) {
      if (absl::Status status = on_response(*response); !status.ok()) return status;
    }
  }
  return absl::OkStatus();
}

// Makes a call that has one request, again after each transient failure, and passes on each
// response. `request` is read anew for each try, so `on_response` may advance a cursor in it.
// `on_retry` is called before each try but the first.
template <typename Response>
absl::Status Exchange(Link& link, std::string_view method, const Message& request,
                      absl::FunctionRef<absl::Status(Response&)> on_response,
                      const std::function<void()>& on_retry = {}) {
  while (true) {
    Stream<Response> stream(link, method);
    if (absl::Status status = Converse(link, stream, request, on_response); !status.ok())
      return status;
    if (!IsTransient(*stream.status())) return *stream.status();
    if (absl::Status status = link.Recover(stream); !status.ok()) return status;
    if (on_retry) on_retry();
  }
}

}  // namespace recorrect::rpc
