#pragma once

#include "base/text.h"

namespace histkeeper {

// A reason or an error for people, which knows whether it may quote column values, and of which columns. It is kept
// whole, and whoever shows it chooses the wording; nothing has to find the values in its text.
class Remark {
 public:
  Remark() = default;
  // A text that quotes no column value needs only one wording.
  Remark(std::string text) : text_(std::move(text)) {}
  Remark(const char* text) : text_(text) {}
  Remark(std::string text, std::string without_values, Strings quoted_columns)
      : text_(std::move(text)),
        without_values_(std::move(without_values)),
        quoted_columns_(std::move(quoted_columns)) {}

  const std::string& text() const { return text_; }
  const std::string& without_values() const { return quoted_columns_.empty() ? text_ : without_values_; }
  const Strings& quoted_columns() const { return quoted_columns_; }
  bool empty() const { return text_.empty(); }

  Remark& operator+=(const Remark& more);
  bool operator==(const Remark&) const = default;

  // The store's form: the text itself, or a JSON array of the text, the text without values, and the columns.
  std::string serialize() const;
  static Remark deserialize(std::string stored);

 private:
  std::string text_;
  std::string without_values_;
  Strings quoted_columns_;
};

inline Remark operator+(Remark first, const Remark& second) { return first += second; }

}  // namespace histkeeper
