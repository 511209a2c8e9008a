#include "support/slow_link.h"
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

void SlowLink::relay(const std::stop_token& stop, const Descriptor& client) {
  const Descriptor server = connect_to(server_port_);
  std::array<pollfd, 2> ends{{{client.get(), POLLIN, 0}, {server.get(), POLLIN, 0}}};
  std::array<char, 65536> chunk{};
  while (!stop.stop_requested()) {
    if (poll(ends.data(), ends.size(), kStopCheckMilliseconds) <= 0) continue;
    const size_t from = ends[0].revents != 0 ? 0 : 1;
    const ssize_t count = read(ends.at(from).fd, chunk.data(), chunk.size());
    if (count <= 0) return;
    std::string bytes(chunk.data(), static_cast<size_t>(count));
    for (const auto& [text, other] : respelled_) bytes = replace_all(bytes, text, other);
    send(ends.at(1 - from).fd, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (from != 0 || delay_.load() == Duration() || bytes.find(word_) == std::string_view::npos) continue;
    ++delayed_;
    std::this_thread::sleep_for(delay_.load());
  }
}

}  // namespace histkeeper::test
