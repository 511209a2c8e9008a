#pragma once

#include <sys/types.h>

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

namespace histkeeper {

std::optional<std::string> environment(const std::string& name);
// The text for the calling thread's errno.
std::string last_system_error();

// UTF-8 with LF line ends, from UTF-8 or UTF-16 with or without a byte-order mark. Throws UsageError.
std::string decode_text(std::string_view bytes);
// Reads and decodes a file of at most `max_bytes`. Throws UsageError, naming the file.
std::string read_text_file(const std::string& path, size_t max_bytes);

// Replaces the file at one stroke. With `group`, that group may read it too, and otherwise only its owner. Throws
// Error.
void write_private_file(const std::string& path, std::string_view content, std::optional<gid_t> group = std::nullopt);

// Owns a file descriptor; a negative one stands for none.
class Descriptor {
 public:
  explicit Descriptor(int fd = -1) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Descriptor();

  int get() const { return fd_; }

 private:
  int fd_;
};

// Opens a file for reading and writing, and creates it with mode 0600 if need be. What root creates is given to the
// folder's owner, so that a command run through sudo does not lock the service out.
Descriptor open_private_file(const std::string& path);

// One of a file's many exclusive locks, by name. It lasts as long as the descriptor, and so ends with the process.
// Returns nothing while another holds it.
std::optional<Descriptor> try_lock(const std::string& path, std::string_view name);
// Tests the lock without taking it.
bool is_locked(const std::string& path, std::string_view name);

}  // namespace histkeeper
