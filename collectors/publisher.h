#pragma once

#include <functional>
#include <map>

#include "base/interface.h"
#include "stats/construction/sample.h"
#include "stats/table.h"

namespace histkeeper {

// One row of a table named published_*.
struct PublishedRow {
  enum class Kind : uint8_t { Table, Column, Version, Refresh, Alert, Impact, Index };
  using Values = std::vector<std::pair<std::string, Cell>>;

  Kind kind = Kind::Table;
  std::string item;  // unique within its kind and group
  Values values;
  // Fetches the column `histogram`, which `values` must determine. Called only if the row is written.
  std::function<Cell()> histogram;

  std::string salt;  // counts toward the digest without being written

  std::string content_digest() const;
};

// A note is JSON about a table that no view shows. It is a row of Kind::Version without a column, whose item starts
// with this and holds no space.
constexpr char kNotePrefix = '#';
inline bool is_note(std::string_view item) {
  return item.starts_with(kNotePrefix) && item.find(' ') == std::string_view::npos;
}

// Whose rows these are: a server's own in its stats schema, or that server's on a hub.
struct RowSource {
  std::string server;
  bool on_hub = false;

  bool operator==(const RowSource&) const = default;
};

// Writes into a stats schema. It keeps no memory of the rows: each call compares digests with what the server has and
// writes the difference, so a new, dropped or long-unreachable schema catches up by the same path.
class Publisher : public Interface {
 public:
  // Creates or upgrades the schema where need be; one from a newer release is an Error. The result changes whenever
  // rows may have been lost or may have new readers.
  virtual std::string prepare() = 0;
  // For each poll: reacts to replication that has been set up since the last one.
  virtual void protect_replication() {}
  // Why the values of a table must stay out of the schema; empty when they may go in.
  virtual std::string reason_to_withhold(const RowSource& /*source*/, const TableName& /*table*/) { return ""; }
  // The digest of each row of Kind::Table, by the table's name.
  virtual std::map<TableName, std::string> published_tables(const RowSource& source) = 0;
  enum class Extent : uint8_t { All, AllButNotes, Status };
  // Makes that part of the rows about the table equal `rows`, in one transaction. A server's alerts and impacts go by
  // an empty name.
  virtual void publish(const RowSource& source, const TableName& table, const std::vector<PublishedRow>& rows,
                       Extent extent) = 0;

  // These two only read, and need no `prepare`.
  // A note that any source has left about one of the server's own tables; nothing if this account can find none.
  virtual std::optional<std::string> note(const TableName& table, const std::string& item) = 0;
  // The sources that have rows about tables; nothing if there is no schema.
  virtual std::optional<std::vector<RowSource>> sources() = 0;
  virtual void withdraw(const RowSource& source) = 0;
  // Removes the schema, as far as this account may. Returns an administrator's SQL for the rest.
  virtual std::string drop() = 0;
};

}  // namespace histkeeper
