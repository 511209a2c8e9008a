#pragma once

#include <memory>
#include <mutex>
#include <set>
#include <string>

namespace histkeeper {

// Bounds the refreshes that run at once: so many in all, which bounds memory, and one per server entry.
class RefreshSlots {
 public:
  explicit RefreshSlots(size_t count) : count_(count) {}

  // The slot is held while the result lives. Null when none is free.
  std::shared_ptr<void> try_take(const std::string& entry) {
    const std::scoped_lock lock(mutex_);
    if (taken_.size() >= count_ || !taken_.insert(entry).second) return nullptr;
    return {this, [entry](RefreshSlots* slots) {
              const std::scoped_lock release(slots->mutex_);
              slots->taken_.erase(entry);
            }};
  }

  void resize(size_t count) {
    const std::scoped_lock lock(mutex_);
    count_ = count;
  }

 private:
  std::mutex mutex_;
  size_t count_;
  std::set<std::string> taken_;
};

}  // namespace histkeeper
