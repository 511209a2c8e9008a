#include "support/slow_link.h"
#include "base/error.h"
#include "base/text.h"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>

namespace histkeeper::test {

constexpr int kStopCheckMilliseconds = 20;

SlowLink::SlowLink(int server_port, std::string word, std::map<std::string, std::string> respelled)
    : server_port_(server_port), word_(std::move(word)), respelled_(std::move(respelled)) {
  acceptor_ = std::jthread([this](const std::stop_token& stop) {
    std::vector<std::jthread> relays;
    while (!stop.stop_requested()) {
      pollfd waiting{listener_.get(), POLLIN, 0};
      if (poll(&waiting, 1, kStopCheckMilliseconds) <= 0) continue;
      relays.emplace_back([this, client = Descriptor(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC))](
                              const std::stop_token& own) { relay(own, client); });
    }
  });
}

void SlowLink::before_next(std::function<void()> action) {
  const std::scoped_lock lock(mutex_);
  action_ = std::move(action);
}

void SlowLink::relay(const std::stop_token& stop, const Descriptor& client) {
  Descriptor server;
  try {
    server = connect_to(server_port_);
  } catch (const Error&) {
    return;  // the server is down
  }
  std::array<pollfd, 2> ends{{{client.get(), POLLIN, 0}, {server.get(), POLLIN, 0}}};
  std::array<char, 65536> chunk{};
  while (!stop.stop_requested()) {
    if (poll(ends.data(), is_silent_ ? 0 : ends.size(), kStopCheckMilliseconds) <= 0 || is_silent_) continue;
    const size_t from = ends[0].revents != 0 ? 0 : 1;
    const ssize_t count = read(ends.at(from).fd, chunk.data(), chunk.size());
    if (count <= 0) return;
    std::string bytes(chunk.data(), static_cast<size_t>(count));
    for (const auto& [text, other] : respelled_) bytes = replace_all(bytes, text, other);
    const bool has_word = from == 0 && bytes.find(word_) != std::string::npos;
    if (has_word) {
      const std::scoped_lock lock(mutex_);
      if (action_) std::exchange(action_, {})();
    }
    send(ends.at(1 - from).fd, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (has_word && falls_silent_) is_silent_ = true;
    if (!has_word || delay_.load() == Duration()) continue;
    ++delayed_;
    std::this_thread::sleep_for(delay_.load());
  }
}

}  // namespace histkeeper::test
