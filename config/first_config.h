// The text of the configuration that `init` writes.
#pragma once

#include "config/config.h"

namespace histkeeper {

struct FirstConfig {
  struct Entry {
    std::string name;
    std::string url;
    Obstacle obstacle;  // with one, the entry is written as a comment
  };

  std::vector<Entry> servers;  // the primary first
  std::string password_key;    // of every entry; empty for none
  std::string password_place;
  Strings tables;
  std::string state;              // empty for the default
  bool follows_workload = false;  // the guard can see which columns statements use
  bool listens = false;           // on loopback

  std::string text() const;
};

// Whether the text is one that `init` wrote for the server with that URL, and nobody has edited it.
bool is_unedited_first_config(const std::string& text, const std::string& url);

}  // namespace histkeeper
