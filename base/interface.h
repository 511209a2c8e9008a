#pragma once

namespace histkeeper {

// The base of an abstract class: it can be deleted through a pointer, and cannot be copied.
class Interface {
 public:
  Interface() = default;
  Interface(const Interface&) = delete;
  Interface& operator=(const Interface&) = delete;
  virtual ~Interface() = default;
};

}  // namespace histkeeper
