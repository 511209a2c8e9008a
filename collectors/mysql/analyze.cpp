#include "collectors/mysql/analyze.h"

#include <fmt/format.h>

#include "collectors/mysql/long_statements.h"

namespace histkeeper {
namespace {

// What the server's own UPDATE HISTOGRAM takes for each row on MySQL 8.0, measured on two slow cores.
constexpr Duration kTimePerAnalyzedRow = std::chrono::microseconds(50);
// Each further column adds this to a row.
constexpr Duration kTimePerAnalyzedValue = std::chrono::microseconds(1);
// For each column. That holds about as many numbers as a sample of histkeeper's has rows, and a fifth as many texts.
constexpr size_t kSmallSampleBytes = 2'000'000;
// The server accepts no less.
constexpr size_t kSmallestSampleBytes = 1'000'000;

// The server's estimate of the rows may be the very thing that is wrong, so they are counted.
bool is_analyzed_within(MySqlConnection& connection, const AnalyzeStatement& statement, Duration limit) {
  const auto most = static_cast<double>(
      limit / (kTimePerAnalyzedRow + ((std::ssize(statement.columns) - 1) * kTimePerAnalyzedValue)));
  return connection.count_rows(statement.table, most + 1) <= most;
}

class Analysis {
 public:
  Analysis(MySqlSession& session, const AnalyzeStatement& wanted)
      : session_(session),
        sql_(session.connection),
        wanted_(wanted),
        is_logged_(wanted.replicate && session.binary_log.is_on()),
        is_long_(wanted.buckets > 0 || wanted.columns.empty()) {}

  Strings run() {
    const bool MySqlTraits::* trait =
        wanted_.columns.empty() ? &MySqlTraits::recounts_open_tables : &MySqlTraits::changes_open_tables;
    const bool closes_table = !(sql_.mysql_traits().*trait);
    const bool closes_copies = is_logged_ && !wanted_.columns.empty() && session_.replicas.closes_tables();
    if (!closes_table) {
      if (closes_copies) session_.gate.await_replicas(wanted_.table, wanted_.stall);
      return send(prepare());
    }
    // All else is done first, so that the statement follows the last look at the table at once.
    const std::string call = prepare();
    Strings errors;
    session_.gate.pass(wanted_.table,
                       {.stall = wanted_.stall,
                        .reaches_replicas = closes_copies,
                        .fits_under_lock = [&](Duration limit) { return ends_within(limit); },
                        .can_deadlock_ddl = !wanted_.columns.empty()},
                       [&](bool /*is_locked*/) { errors = send(call); });
    return errors;
  }

 private:
  std::string head() const {
    std::string text =
        fmt::format("ANALYZE {}TABLE {}", wanted_.replicate ? "" : "LOCAL ", sql_.qualified(wanted_.table));
    if (wanted_.columns.empty()) return text;
    return fmt::format("{} {} HISTOGRAM ON {}", text, wanted_.data.empty() && wanted_.buckets == 0 ? "DROP" : "UPDATE",
                       sql_.identifiers(wanted_.columns));
  }

  std::string text() const {
    if (!wanted_.data.empty()) return head() + " USING DATA " + sql_.literal(wanted_.data);
    return head() + (wanted_.buckets > 0 ? fmt::format(" WITH {} BUCKETS", wanted_.buckets) : "");
  }

  bool ends_within(Duration limit) {
    if (!can_analyze_under_lock(session_.routines) || wanted_.columns.empty()) return false;
    return wanted_.buckets == 0 || is_analyzed_within(sql_, wanted_, limit);
  }

  // A prepared statement keeps the default schema in which it was prepared, and replication filters go by that.
  void prepare_as_text() {
    const auto prepare = [&] {
      by_its_name([&] { sql_.query("PREPARE histkeeper_analyze FROM " + sql_.literal(text())); });
    };
    is_logged_ ? session_.binary_log.attributing_to(wanted_.table.schema, "analyze", 1, prepare) : prepare();
  }

  // Returns the statement that runs it. What runs inside a routine takes no digest.
  std::string prepare() {
    const bool has_routine = session_.routines.has("change_histograms");
    const bool needs_text = is_logged_ || !has_routine;
    const std::string kind = fmt::format("{} {} {}", head(), wanted_.data.empty(), wanted_.buckets > 0);
    const bool is_prepared =
        needs_text && (!sql_.mysql_traits().may_digest_prepared || sql_.digests().admit(kind, has_routine ? 1 : 2));
    if (is_logged_ && !is_prepared) session_.binary_log.note_unattributed();
    if (is_prepared) prepare_as_text();
    if (!has_routine) return is_prepared ? "EXECUTE histkeeper_analyze" : through_sys();
    // The routine prefers a prepared ANALYZE to its arguments.
    if (!is_prepared) sql_.query("PREPARE histkeeper_analyze FROM 'DO 0'");
    return fmt::format("CALL histkeeper_admin.change_histograms({}, {}, {}, {}, {})",
                       sql_.literals({wanted_.table.schema, wanted_.table.table}),
                       sql_.literal(Json::array_of(wanted_.columns).dump()),
                       wanted_.data.empty() ? "NULL" : sql_.literal(wanted_.data), wanted_.buckets, wanted_.replicate);
  }

  std::string through_sys() {
    const auto call = [&](const std::string& statement) {
      return "CALL sys.execute_prepared_stmt(" + sql_.literal(statement) + ")";
    };
    if (!sql_.try_query(call("DO 0"), {ServerError::Kind::Denied, ServerError::Kind::Missing})) {
      throw ServerError(
          ServerError::Kind::Denied,
          sql_.digests().shortage() + ". With the routines that `histkeeper check` prints, it needs none");
    }
    return call(text());
  }

  // If `work` fails, the ANALYZE counts as the last statement, and not its wrapper.
  void by_its_name(const std::function<void()>& work) {
    try {
      work();
    } catch (const ServerError&) {
      sql_.note_statement(text());
      throw;
    }
  }

  Strings send(const std::string& call) {
    Strings errors;
    by_its_name([&] { errors = session_.run_analyze(call, wanted_.table, is_long_); });
    return errors;
  }

  MySqlSession& session_;
  MySqlConnection& sql_;
  const AnalyzeStatement& wanted_;
  bool is_logged_;
  bool is_long_;
};

// A smaller sample shortens the server's ANALYZE, but makes its histograms less precise.
size_t sample_bytes(MySqlSession& session, const AnalyzeStatement& statement) {
  if (!statement.may_take_small_sample) return SIZE_MAX;
  // While InnoDB samples a part of the table, a write that has to split a page there waits, and others wait behind it.
  if (!is_analyzed_within(session.connection, statement, kHarmlessStatement) &&
      session.gate.is_being_written(statement.table))
    return kSmallestSampleBytes * statement.columns.size();
  // The shorter it runs, the less likely it is that a report starts meanwhile.
  if (!session.connection.mysql_traits().changes_open_tables && may_run_reports(session.connection))
    return kSmallSampleBytes * statement.columns.size();
  return SIZE_MAX;
}

void limit_sample(MySqlSession& session, size_t bytes) {
  session.routines.set(
      fmt::format(
          "histogram_generation_max_mem_size = CAST(LEAST({}, @@global.histogram_generation_max_mem_size) AS UNSIGNED)",
          bytes),
      "limit_histogram_memory", std::to_string(bytes));
}

}  // namespace

bool can_analyze_under_lock(AdminRoutines& routines) {
  return !routines.has("change_histograms") || routines.has("limit_histogram_memory");
}

Strings analyze_table(MySqlSession& session, const AnalyzeStatement& statement) {
  if (statement.buckets > 0) limit_sample(session, sample_bytes(session, statement));
  return Analysis(session, statement).run();
}

}  // namespace histkeeper
