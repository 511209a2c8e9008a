#pragma once

#include <atomic>
#include <map>
#include <mutex>
#include <thread>

#include "support/process.h"

namespace histkeeper::test {

// A relay on loopback that can hold back the answers to statements that contain a word, or act on the first of them. It
// can also respell texts on their way in either direction, each to one of the same length.
class SlowLink {
 public:
  SlowLink(int server_port, std::string word, std::map<std::string, std::string> respelled = {});

  int port() const { return port_; }
  void delay_answers(Duration delay) { delay_ = delay; }
  // `action` runs before the next such statement is passed on.
  void before_next(std::function<void()> action);
  // After the next such statement has been passed on, nothing else is, and no connection is closed.
  void fall_silent_after_next() { falls_silent_ = true; }
  bool is_silent() const { return is_silent_; }
  int delayed() const { return delayed_; }

 private:
  void relay(const std::stop_token& stop, const Descriptor& client);

  int server_port_;
  std::string word_;
  std::map<std::string, std::string> respelled_;
  int port_ = free_port();
  Descriptor listener_ = listen_on(port_);
  std::atomic<Duration> delay_{};
  std::atomic<int> delayed_ = 0;
  std::mutex mutex_;
  std::function<void()> action_;
  std::atomic<bool> falls_silent_ = false;
  std::atomic<bool> is_silent_ = false;
  std::jthread acceptor_;
};

}  // namespace histkeeper::test
