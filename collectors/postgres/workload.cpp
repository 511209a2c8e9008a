#include "collectors/postgres/workload.h"

#include <fmt/format.h>

namespace histkeeper {

std::optional<Blindness> PostgresWorkload::blindness() {
  // Only a loaded module defines its settings, and a role that may not read the list of modules can see those.
  const Row row = connection_.query_row(R"(
      SELECT (SELECT setting FROM pg_settings WHERE name = 'pg_stat_statements.track'), quote_ident(n.nspname),
             string_to_array(extversion, '.')::int[] >= '{1,8}', string_to_array(extversion, '.')::int[] >= '{1,9}',
             pg_has_role('pg_read_all_stats', 'USAGE'), has_schema_privilege(n.oid, 'USAGE'), quote_ident(current_user),
             current_setting('compute_query_id', true)
      FROM (SELECT) AS one LEFT JOIN pg_extension e ON extname = 'pg_stat_statements'
      LEFT JOIN pg_namespace n ON n.oid = e.extnamespace)");
  schema_ = row.text(1);
  tells_resets_ = row.flag(3);
  tracks_nested_ = row.text(0) == "all";
  if (!row.cells[0])
    return Blindness{{"pg_stat_statements is not loaded; add it to shared_preload_libraries and restart the server"}};
  if (row.text(0) == "none") return Blindness{{"pg_stat_statements.track is none; set it to top"}};
  if (row.text(7) == "off")
    return Blindness{{"compute_query_id is off, so pg_stat_statements counts nothing; set it to auto",
                      "ALTER SYSTEM SET compute_query_id = auto;\nSELECT pg_reload_conf();"}};
  if (schema_.empty())
    return Blindness{
        {"this database lacks the extension pg_stat_statements", "CREATE EXTENSION IF NOT EXISTS pg_stat_statements;"}};
  if (!row.flag(2))
    return Blindness{{"the extension pg_stat_statements is too old", "ALTER EXTENSION pg_stat_statements UPDATE;"}};
  if (!row.flag(4))
    return Blindness{
        {"this role may not see other roles' statements", "GRANT pg_read_all_stats TO " + row.text(6) + ";"}};
  if (!row.flag(5))
    return Blindness{{"this role may not use the schema of pg_stat_statements",
                      fmt::format("GRANT USAGE ON SCHEMA {} TO {};", schema_, row.text(6))}};
  if (!tells_resets_ ||
      !connection_.query_row("SELECT dealloc > 0 FROM " + schema_ + ".pg_stat_statements_info").flag(0))
    return std::nullopt;
  return Blindness{{"pg_stat_statements has dropped statements for lack of room; raise pg_stat_statements.max"},
                   Blindness::Extent::Unknown};
}

std::string PostgresWorkload::from_statements(bool with_texts) const {
  return fmt::format(
      "FROM {}.pg_stat_statements({}) WHERE dbid = (SELECT oid FROM pg_database WHERE datname = current_database())",
      schema_, with_texts);
}

Readings PostgresWorkload::read() {
  Readings readings;
  for (const Row& row : connection_.query(fmt::format(
           "SELECT queryid, sum(calls), sum(shared_blks_hit + shared_blks_read + local_blks_hit + local_blks_read + "
           "temp_blks_read), sum(rows), sum(total_exec_time), {}, max(max_exec_time) {} AND queryid IS NOT NULL GROUP "
           "BY 1",
           tells_resets_ ? "(SELECT stats_reset FROM " + schema_ + ".pg_stat_statements_info)" : "NULL",
           from_statements(false))))
    readings.statements.push_back({{row.text(0)},
                                   {row.number(1), row.number(2), row.number(3), row.number(4) / 1000},
                                   row.text(5),
                                   row.number(6) / 1000});
  return readings;
}

std::map<StatementKey, StatementText> PostgresWorkload::texts(const std::vector<StatementKey>& keys) {
  std::map<StatementKey, StatementText> found;
  const std::string ids = join(keys, ",", [](const StatementKey& key) { return key.digest; });
  for (const Row& row : connection_.query(fmt::format("SELECT queryid, query {} AND queryid = ANY ({}::bigint[])",
                                                      from_statements(true), connection_.literal("{" + ids + "}"))))
    found[{row.text(0)}] = {.text = row.text(1), .known_by_aliases = connection_.traits().makes_ids_from_aliases};
  return found;
}

std::vector<StatementSample> PostgresWorkload::running() {
  std::vector<StatementSample> samples;
  // Before version 14 there is no query id.
  for (const Row& row : connection_.query(R"(
      SELECT to_json(a) ->> 'query_id', query, usename, extract(epoch FROM clock_timestamp() - query_start),
             octet_length(query) + 4 >= pg_size_bytes(current_setting('track_activity_query_size')),
             wait_event_type IN ('Lock', 'Client', 'Timeout') OR wait_event = 'SyncRep', pid
      FROM pg_stat_activity a WHERE state = 'active' AND backend_type = 'client backend' AND datname = current_database()
        AND pid <> pg_backend_pid())"))
    samples.push_back({{row.text(0)},
                       row.text(1),
                       row.text(2),
                       row.number(3),
                       row.flag(4),
                       row.flag(5),
                       fmt::format("SELECT pg_cancel_backend({});", row.integer(6))});
  return samples;
}

Views PostgresWorkload::views() {
  Views views;
  // pg_get_viewdef waits for the locks of a view's tables, so the query is put together from what it depends on.
  for (const Row& row : connection_.query(R"(
      SELECT nspname, relname, query FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace JOIN (
        SELECT ev_class, concat('SELECT ', string_agg(DISTINCT quote_ident(attname), ', '), ' FROM ',
                                string_agg(DISTINCT refobjid::regclass::text, ', '))
        FROM pg_rewrite r JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid
          AND refclassid = 'pg_class'::regclass AND refobjid <> ev_class
        LEFT JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
        WHERE ev_class >= 16384 AND ev_type = '1' GROUP BY 1
        UNION ALL SELECT inhparent, 'SELECT FROM ' || string_agg(inhrelid::regclass::text, ', ') FROM pg_inherits GROUP BY 1
      ) AS v (oid, query) ON v.oid = c.oid WHERE relkind IN ('v', 'm', 'r', 'p'))"))
    views[{lower(row.text(0)), lower(row.text(1))}] = row.text(2);
  if (tracks_nested_) return views;
  for (const Row& row : connection_.query(R"(
      SELECT nspname, proname FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace JOIN pg_language l ON l.oid = prolang
      WHERE p.oid >= 16384 AND provolatile <> 'i' AND lanname NOT IN ('c', 'internal')
        AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e'))"))
    views[function_view({lower(row.text(0)), lower(row.text(1))})];
  return views;
}

}  // namespace histkeeper
