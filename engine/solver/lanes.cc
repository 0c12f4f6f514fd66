#include "engine/solver/lanes.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <map>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "base/status_macros.h"
#include "engine/backend/device.h"

namespace recorrect::internal {
namespace {

class Lanes {
 public:
  Lanes(int64_t items, const Callback& callback, LaneWork work)
      : items_(items), callback_(callback), work_(work) {}
  ~Lanes() { stopping_ = true; }

  // Returns how many threads the system gave.
  size_t Start(int lanes) {
    try {
      for (int lane = 0; lane < lanes; ++lane) threads_.emplace_back([this, lane] { Serve(lane); });
    } catch (const std::system_error&) {
      return threads_.size();
    }
    return threads_.size();
  }

  absl::Status Relay(const Progress& start) {
    for (int done = 0; done < items_;) {
      std::vector<Progress> news;
      RECORRECT_RETURN_IF_ERROR(Collect(done, news));
      if (news.empty() && done < items_) news.push_back({start.parts_done + done, start.parts});
      for (const Progress& progress : news) {
        if (callback_ && !callback_(progress))
          return absl::CancelledError("the solve was cancelled");
      }
    }
    return absl::OkStatus();
  }

 private:
  struct Log {
    std::vector<Progress> untold;
    bool done = false;
  };

  // Waits a little, then takes what can be told in order, from `item` on.
  absl::Status Collect(int& item, std::vector<Progress>& news) {
    std::unique_lock lock(mutex_);
    ended_.wait_for(lock, std::chrono::milliseconds(20),
                    [&] { return done_ == items_ || stopping_; });
    if (exception_) std::rethrow_exception(exception_);
    for (auto log = logs_.find(item); log != logs_.end(); log = logs_.find(++item)) {
      news.insert(news.end(), log->second.untold.begin(), log->second.untold.end());
      log->second.untold.clear();
      if (!log->second.done) break;
      logs_.erase(log);
    }
    return failure_;
  }

  void Serve(int lane) {
    try {
      for (int64_t item = next_++; item < items_ && !stopping_; item = next_++) Do(lane, item);
    } catch (...) {
      const std::lock_guard lock(mutex_);
      exception_ = std::current_exception();
      stopping_ = true;
    }
    ended_.notify_one();
  }

  void Do(int lane, int64_t item) {
    const absl::Status status = work_(lane, item, [&](const Progress& progress) {
      if (progress.iteration) {
        const std::lock_guard lock(mutex_);
        logs_[item].untold.push_back(progress);
      }
      return !stopping_;
    });
    const std::lock_guard lock(mutex_);
    logs_[item].done = true;
    ++done_;
    failure_.Update(status);
    if (!status.ok()) stopping_ = true;
  }

  const int64_t items_;
  const Callback& callback_;
  const LaneWork work_;
  std::atomic<int64_t> next_ = 0;
  std::atomic<bool> stopping_ = false;
  std::mutex mutex_;
  std::condition_variable ended_;
  std::map<int64_t, Log> logs_;
  int64_t done_ = 0;
  absl::Status failure_;
  std::exception_ptr exception_;
  std::vector<std::jthread> threads_;  // Last, so that they are joined first.
};

}  // namespace

int CountLanes(int64_t pixels, int64_t items, int threads, int64_t most) {
  const auto speed = [&](int lanes) {
    const int64_t bands = std::min<int64_t>(threads / lanes, pixels / kLeastBandPixels);
    const double of_lane = std::max(1.0, 0.8 * bands);  // Sharing a kernel loses about a fifth.
    const int64_t rounds = (items + lanes - 1) / lanes;
    constexpr double kSetUp = 0.3;  // Of a lane's own memory, against the time of an item.
    return of_lane / (rounds + (lanes > 1 ? kSetUp : 0));
  };
  int best = 1;
  for (int lanes = 2; lanes <= std::min<int64_t>({threads, items, most}); ++lanes) {
    if (speed(lanes) > 1.01 * speed(best)) best = lanes;
  }
  return best;
}

absl::Status RunInLanes(int lanes, int64_t items, const Progress& start, const Callback& callback,
                        LaneWork work) {
  Lanes crew(items, callback, work);
  if (crew.Start(lanes) > 0) return crew.Relay(start);
  for (int64_t item = 0; item < items; ++item) RECORRECT_RETURN_IF_ERROR(work(0, item, callback));
  return absl::OkStatus();
}

absl::Status RunInLanes(
    int lanes, int64_t items, const Monitor& monitor,
    absl::FunctionRef<absl::Status(int lane, int64_t item, const Monitor&)> work) {
  RECORRECT_RETURN_IF_ERROR(monitor.Poll());
  return RunInLanes(
      lanes, items, {}, [&](const Progress&) { return monitor.Poll().ok(); },
      [&](int lane, int64_t item, const Callback& relay) {
        return work(lane, item, Monitor(relay, 0, 0, {}).Muted());
      });
}

}  // namespace recorrect::internal
