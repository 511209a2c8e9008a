#pragma once

#include <atomic>
#include <map>
#include <thread>

#include "support/process.h"

namespace histkeeper::test {

// A relay on loopback that can hold back the answers to statements that contain a word. It can also respell
// texts on their way in either direction, each to one of the same length.
class SlowLink {
 public:
  SlowLink(int server_port, std::string word, std::map<std::string, std::string> respelled = {});

  int port() const { return port_; }
  void delay_answers(Duration delay) { delay_ = delay; }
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
  std::jthread acceptor_;
};

}  // namespace histkeeper::test
