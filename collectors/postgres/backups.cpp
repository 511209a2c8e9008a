#include "collectors/postgres/backups.h"

#include <fmt/format.h>

#include "collectors/sql_publisher.h"

namespace histkeeper {
namespace {

// Whether the role `r` can read all rows of the relation `c`.
constexpr std::string_view kReadsWhole =
    "has_schema_privilege(r.oid, c.relnamespace, 'USAGE') AND has_table_privilege(r.oid, c.oid, 'SELECT')\n"
    "      AND (NOT c.relrowsecurity OR r.rolbypassrls OR pg_has_role(r.oid, c.relowner, 'USAGE') AND NOT "
    "c.relforcerowsecurity)";

// An administrator who is no superuser joins the role for as long as `sql` takes.
std::string as_member_of(const std::string& role, PostgresConnection& connection, const std::string& sql) {
  return fmt::format(
      "DO $sql$ BEGIN IF NOT pg_has_role({1}::regrole, 'USAGE') THEN GRANT {0} TO CURRENT_USER; SET histkeeper.joined "
      "= on; END IF; END $sql$;\n{2}\n"
      "DO $sql$ BEGIN IF current_setting('histkeeper.joined', true) = 'on' THEN REVOKE {0} FROM CURRENT_USER; RESET "
      "histkeeper.joined; END IF; END $sql$;",
      role, connection.literal(role), sql);
}

}  // namespace

std::string BackupAccess::schema() const { return stats_schema() + std::string(kRowsSchemaSuffix); }

bool BackupAccess::has_schema() {
  return !connection_
              .query("SELECT FROM pg_namespace WHERE has_schema_privilege(oid, 'CREATE') AND nspname = " +
                     connection_.literal(schema()))
              .empty();
}

bool BackupAccess::is_extension() {
  return !connection_
              .query(
                  "SELECT FROM pg_extension e JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = 'histkeeper' "
                  "AND nspname = " +
                  connection_.literal(stats_schema()))
              .empty();
}

// FROM and WHERE for the readers, as `r`. Those who share the tables' owner could read them anywhere.
std::string BackupAccess::readers_sql() const {
  return fmt::format(
      "FROM pg_roles r, pg_namespace s WHERE s.nspname = {} AND r.rolname !~ '^pg_'\n"
      "      AND has_schema_privilege(r.oid, s.oid, 'USAGE') AND NOT pg_has_role(r.oid, s.nspowner, 'USAGE')",
      connection_.literal(schema()));
}

std::string BackupAccess::sees_fleet_sql() const {
  return fmt::format(
      "EXISTS (SELECT FROM pg_class f JOIN pg_namespace fn ON fn.oid = f.relnamespace\n"
      "      WHERE fn.nspname = {} AND f.relname = 'fleet_access' AND has_table_privilege(r.oid, f.oid, 'SELECT'))",
      connection_.literal(stats_schema()));
}

// The arguments are SQL expressions.
std::string BackupAccess::barred_readers_sql(const std::string& schema, const std::string& table,
                                             const std::string& from_hub) const {
  return fmt::format(
      "SELECT quote_ident(r.rolname) {}\n      AND NOT CASE WHEN {} THEN {}\n"
      "      ELSE EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace\n"
      "      WHERE n.nspname = {}::name AND c.relname = {}::name\n      AND {}) END",
      readers_sql(), from_hub, sees_fleet_sql(), schema, table, kReadsWhole);
}

Strings BackupAccess::readers() {
  Strings roles;
  for (const Row& row : connection_.query("SELECT quote_ident(r.rolname) " + readers_sql() + " ORDER BY 1"))
    roles.push_back(row.text(0));
  return roles;
}

std::string BackupAccess::reader_barred_from(const TableName& table, bool from_hub) {
  const Rows rows =
      connection_.query(barred_readers_sql(connection_.literal(table.schema), connection_.literal(table.table),
                                           from_hub ? "true" : "false") +
                        " ORDER BY 1 LIMIT 1");
  return rows.empty() ? "" : rows.front().text(0);
}

std::vector<BackupAccess::Dumper> BackupAccess::hindered_dumpers(const std::string& tables_schema) {
  // In a database without tables anyone could dump, but only its owner and the readers of all data are likely to.
  // Until the tables exist, a role will do that shares this one's rights or has been let in ahead of them.
  const Rows rows =
      connection_.query(fmt::format(R"(
      WITH dumped AS (
        SELECT c.*, n.nspname IN ({0}, {1}) AS ours FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE c.relkind IN ('r', 'p', 'S') AND n.nspname !~ '^(pg_|information_schema$)' AND NOT EXISTS (
          SELECT FROM pg_depend d JOIN pg_extension e ON e.oid = d.refobjid
          WHERE d.classid = 'pg_class'::regclass AND d.objid = c.oid AND d.deptype = 'e' AND c.oid <> ALL (coalesce(e.extconfig, '{{}}'))))
      SELECT quote_ident(r.rolname), reads_all OR {4} FROM pg_roles r,
        LATERAL (SELECT EXISTS (SELECT FROM pg_roles g WHERE g.rolname = 'pg_read_all_data' AND pg_has_role(r.oid, g.oid, 'USAGE'))) AS a (reads_all)
      WHERE r.rolname !~ '^pg_' AND NOT r.rolsuper AND r.rolname <> current_user
        AND NOT EXISTS (SELECT FROM dumped c WHERE NOT ours AND NOT ({2}))
        AND (reads_all OR EXISTS (SELECT FROM dumped WHERE NOT ours)
             OR pg_has_role(r.oid, (SELECT datdba FROM pg_database WHERE datname = current_database()), 'USAGE'))
        AND CASE WHEN {3} THEN EXISTS (SELECT FROM dumped c WHERE ours AND NOT ({2}))
                 ELSE NOT pg_has_role(r.oid, current_user, 'USAGE') AND NOT EXISTS (
                   SELECT FROM pg_namespace WHERE nspname = {1} AND has_schema_privilege(r.oid, oid, 'USAGE')) END
      ORDER BY 1)",
                                    connection_.literal(stats_schema()), connection_.literal(schema()), kReadsWhole,
                                    connection_.has_relation({tables_schema, "published_tables"}), sees_fleet_sql()));
  std::vector<Dumper> dumpers;
  for (const Row& row : rows) dumpers.push_back({row.text(0), row.flag(1)});
  return dumpers;
}

std::string BackupAccess::move_tables_sql() const {
  return fmt::format(R"(DO $$
DECLARE
  part text;
  reader text;
  withheld text[];
BEGIN
  IF to_regclass('{0}.published_tables') IS NOT NULL THEN
    FOREACH part IN ARRAY {2} LOOP
      CONTINUE WHEN to_regclass('{0}.' || part) IS NULL;
      EXECUTE format('DROP TABLE IF EXISTS {1}.%1$I; ALTER TABLE {0}.%1$I SET SCHEMA {1}', part);
      EXECUTE format('ALTER TABLE {1}.%1$I DISABLE ROW LEVEL SECURITY; DROP POLICY writers ON {1}.%1$I', part);
    END LOOP;
  END IF;
  -- The daemon publishes these again, without their values.
  withheld := ARRAY(SELECT group_key FROM {1}.published_tables p WHERE EXISTS (
    {3}));
  FOREACH part IN ARRAY {2} LOOP
    CONTINUE WHEN to_regclass('{1}.' || part) IS NULL;
    EXECUTE format('DELETE FROM {1}.%I WHERE group_key = ANY ($1)', part) USING withheld;
  END LOOP;
  FOR reader IN SELECT quote_ident(rolname) FROM pg_namespace, aclexplode(nspacl) a JOIN pg_roles r ON r.oid = a.grantee
                WHERE nspname = {4} AND a.grantee <> nspowner LOOP
    EXECUTE 'GRANT SELECT ON ALL TABLES IN SCHEMA {1} TO ' || reader;
  END LOOP;
END $$;)",
                     connection_.identifier(stats_schema()), connection_.identifier(schema()),
                     connection_.text_array(Strings(kPublishedTables.begin(), kPublishedTables.end())),
                     barred_readers_sql("p.schema_name", "p.table_name", "p.from_hub"), connection_.literal(schema()));
}

std::string BackupAccess::admit_sql(const Strings& roles) {
  if (is_extension()) {
    Strings tables(kPublishedTables.begin(), kPublishedTables.end());
    std::erase_if(tables, [&](const std::string& table) { return !connection_.has_relation({stats_schema(), table}); });
    return "-- Leaves the extension's rows out of dumps; the daemon publishes them anew after a restore.\n" +
           join(tables, "\n", [](std::string_view table) {
             return fmt::format(
                 "ALTER EXTENSION histkeeper DROP TABLE histkeeper.{0}; ALTER EXTENSION histkeeper ADD TABLE "
                 "histkeeper.{0};",
                 table);
           });
  }
  const std::string role = connection_.query_row("SELECT quote_ident(current_user)").text(0);
  return as_member_of(
      role, connection_,
      fmt::format("CREATE SCHEMA IF NOT EXISTS {0} AUTHORIZATION {1};\nGRANT USAGE ON SCHEMA {0} TO {2};{3}",
                  connection_.identifier(schema()), role, join(roles, ", "),
                  connection_.has_relation({stats_schema(), "schema_version"}) ? "\n" + move_tables_sql() : ""));
}

}  // namespace histkeeper
