// Reads input of any size line by line, in little memory.
#pragma once

#include <functional>
#include <string>
#include <string_view>

namespace histkeeper {

// Each call gives the next bytes, and at the end none.
using ByteSource = std::function<std::string()>;

// It opens the file at the first call, and unpacks gzip. Calls throw UsageError.
ByteSource file_source(const std::string& path);
ByteSource text_source(std::string text);

class LineReader {
 public:
  // A longer line is cut here.
  static constexpr size_t kLongestLine = size_t{1} << 20U;

  explicit LineReader(ByteSource source) : source_(std::move(source)) {}

  // The next bytes, which stay unread. There are fewer only at the end.
  std::string_view peek(size_t bytes);
  // Gives the line without its end, or returns false.
  bool next(std::string& line);
  // The number of the line that was read last. The first is 1.
  size_t number() const { return number_; }

 private:
  bool fetch();

  ByteSource source_;
  std::string buffer_;
  size_t at_ = 0;
  size_t number_ = 0;
};

}  // namespace histkeeper
