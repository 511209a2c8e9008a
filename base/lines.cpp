#include "base/lines.h"

#include <zlib.h>

#include <memory>
#include <utility>

#include "base/error.h"
#include "base/file.h"

namespace histkeeper {

ByteSource file_source(const std::string& path) {
  constexpr unsigned kChunkBytes = 1U << 18U;
  return [path, file = std::shared_ptr<gzFile_s>(), has_ended = false]() mutable -> std::string {
    if (has_ended) return "";
    if (!file) file.reset(gzopen(path.c_str(), "rbe"), gzclose);
    if (!file) throw UsageError("it cannot be opened: " + last_system_error());
    std::string bytes(kChunkBytes, '\0');
    const int count = gzread(file.get(), bytes.data(), kChunkBytes);
    int error = Z_OK;
    gzerror(file.get(), &error);
    if (error == Z_ERRNO) throw UsageError("it cannot be read: " + last_system_error());
    if (count <= 0 && error != Z_OK) throw UsageError("its gzip data is damaged or cut short");
    has_ended = count == 0;
    if (has_ended) file.reset();
    bytes.resize(static_cast<size_t>(count));
    return bytes;
  };
}

ByteSource text_source(std::string text) {
  return [text = std::move(text)]() mutable { return std::exchange(text, ""); };
}

bool LineReader::fetch() {
  const std::string more = source_();
  buffer_.erase(0, std::exchange(at_, 0));
  buffer_ += more;
  return !more.empty();
}

std::string_view LineReader::peek(size_t bytes) {
  while (buffer_.size() - at_ < bytes && fetch()) {
  }
  return std::string_view(buffer_).substr(at_, bytes);
}

bool LineReader::next(std::string& line) {
  line.clear();
  if (at_ == buffer_.size() && !fetch()) return false;
  do {
    const size_t end = std::min(buffer_.find('\n', at_), buffer_.size());
    line.append(buffer_, at_, std::min(end - at_, kLongestLine - line.size()));
    at_ = end;
  } while (at_ == buffer_.size() && fetch());
  at_ = std::min(at_ + 1, buffer_.size());
  if (line.ends_with('\r')) line.pop_back();
  ++number_;
  return true;
}

}  // namespace histkeeper
