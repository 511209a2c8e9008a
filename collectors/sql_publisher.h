#pragma once

#include "collectors/connection.h"
#include "collectors/publisher.h"

namespace histkeeper {

constexpr std::array<std::string_view, 7> kPublishedTables{
    "published_tables", "published_columns", "published_versions", "published_refreshes",
    "published_alerts", "published_impacts", "published_indexes"};

// What the engines' publishers share: the rows' keys, and finding and writing the difference.
class SqlPublisher : public Publisher {
 public:
  // The schema's scripts are sql/FOLDER/VERSION.sql.
  SqlPublisher(Connection& connection, std::string folder) : connection_(connection), folder_(std::move(folder)) {}

  std::map<TableName, std::string> published_tables(const RowSource& source) override;
  void publish(const RowSource& source, const TableName& table, const std::vector<PublishedRow>& rows,
               Extent extent) override;
  std::optional<std::string> note(const TableName& table, const std::string& item) override;
  std::optional<std::vector<RowSource>> sources() override;
  void withdraw(const RowSource& source) override;

  // Those of kPublishedTables that the schema had at the last `prepare` or `sources`.
  // The first version has five, and each later one adds one.
  std::span<const std::string_view> tables() const {
    return std::span(kPublishedTables).first(4 + static_cast<size_t>(std::max<int64_t>(version_, 1)));
  }
  // The quoted name of one of kPublishedTables.
  virtual std::string table(std::string_view name) const = 0;

 protected:
  // The version of the stats schema on the server, or 0 if there is none.
  virtual int64_t version() = 0;
  // Finds the tables of a schema that has not been prepared. Returns false if it is known that there are none.
  virtual bool find_tables() { return true; }
  virtual std::string_view insert_verb() const = 0;
  virtual std::string storable_json(const std::string& json) const { return json; }
  virtual void transaction(const std::function<void()>& write) = 0;

  const std::string& name() const { return connection_.options().stats_schema; }
  std::optional<std::string> script(int64_t version) const;
  // The views of all versions of the stats schema.
  Strings view_names() const;
  // Calls `install` for each version above `found`. Returns whether there was one. A schema that this account cannot
  // upgrade goes on as it is.
  bool upgrade_from(int64_t found, const std::function<void(int64_t)>& install);
  int64_t prepared_version() const { return version_; }

 private:
  void require_known(int64_t found) const;
  std::string table_for(PublishedRow::Kind kind) const;
  std::string where_from(const RowSource& source) const;
  std::string insert_statement(const RowSource& source, const std::string& group,
                               const std::vector<const PublishedRow*>& rows) const;

  Connection& connection_;
  std::string folder_;
  int64_t version_ = 0;
  bool upgrade_refused_ = false;
};

}  // namespace histkeeper
