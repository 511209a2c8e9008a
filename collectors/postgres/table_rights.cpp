#include "collectors/postgres/table_rights.h"

#include <fmt/format.h>

#include "collectors/postgres/catalog.h"
#include "collectors/postgres/row_counts.h"
#include "collectors/postgres/statistics.h"
#include "sql/files.h"

namespace histkeeper {
namespace {

// Whether the role will have a privilege on what the owner of the table `c` creates later: 'r' for a table, 'n' for a
// schema. `schemas` are those whose default privileges count, with 0 for the database's.
std::string will_have(std::string_view privilege, char object, std::string_view schemas) {
  return fmt::format(R"((pg_has_role(c.relowner, 'USAGE')
      OR EXISTS (SELECT FROM pg_roles r WHERE rolname = '{0}' AND pg_has_role(r.oid, 'USAGE'))
      OR EXISTS (SELECT FROM pg_default_acl, aclexplode(defaclacl)
                 WHERE defaclrole = c.relowner AND defaclobjtype = '{1}' AND defaclnamespace IN ({2})
                   AND privilege_type = '{3}' AND CASE WHEN grantee = 0 THEN true ELSE pg_has_role(grantee, 'USAGE') END)))",
                     privilege == "MAINTAIN" ? "pg_maintain" : "pg_read_all_data", object, schemas, privilege);
}

class TableRights {
 public:
  TableRights(PostgresConnection& connection, const Duties& duties, const std::string& role, Readiness& readiness)
      : connection_(connection), duties_(duties), role_(role), readiness_(readiness) {}

  void add() {
    if (duties_.watched.empty()) return;
    readiness_.rights.push_back({"see how busy the server is",
                                 connection_.query_row("SELECT pg_has_role('pg_read_all_stats', 'USAGE')").flag(0),
                                 or_else(grant("pg_read_all_stats"), grant("pg_monitor"))});
    add_reading();
    if (!duties_.read_only) add_analyzing();
    if (duties_.later_schemas) add_later_schemas();
  }

 private:
  std::string grant(std::string_view what) const { return fmt::format("GRANT {} TO {};", what, role_); }
  bool has_maintain() const { return connection_.traits().has_maintain; }

  std::string from_tables(const std::vector<TableName>& tables) const {
    Strings schemas;
    Strings names;
    for (const TableName& table : tables) {
      schemas.push_back(table.schema);
      names.push_back(table.table);
    }
    return fmt::format(
        "FROM unnest({}, {}) AS t (nspname, relname) JOIN pg_namespace n USING (nspname) JOIN pg_class c ON "
        "c.relnamespace = n.oid AND c.relname = t.relname",
        connection_.text_array(schemas), connection_.text_array(names));
  }

  // A row for each schema: its name, its tables' owners, and the aggregates.
  Rows by_schema(const std::vector<TableName>& tables, const Strings& aggregates) {
    return connection_.query(fmt::format(
        "SELECT quote_ident(nspname), string_agg(DISTINCT relowner::regrole::text, ', '), {} {} GROUP BY 1 ORDER BY 1",
        join(aggregates, ", "), from_tables(tables)));
  }

  // Partitions count as tables.
  std::string grant_on_later_tables(std::string_view privilege, const Row& schema) const {
    return fmt::format("ALTER DEFAULT PRIVILEGES FOR ROLE {} IN SCHEMA {} {}", schema.text(1), schema.text(0),
                       grant(fmt::format("{} ON TABLES", privilege)));
  }

  std::string grant_on_tables(std::string_view privilege, const Row& schema) const {
    return grant(fmt::format("{} ON ALL TABLES IN SCHEMA {}", privilege, schema.text(0))) + "\n" +
           grant_on_later_tables(privilege, schema);
  }

  void add_lack(std::string text, std::string remedy) {
    readiness_.risks.push_back({std::move(text), std::move(remedy)});
  }

  void add_reading() {
    bool row_security = false;
    for (const Row& schema :
         by_schema(duties_.watched,
                   {"bool_and(has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'))",
                    "bool_or(row_security_active(c.oid))", "bool_and" + will_have("SELECT", 'r', "0, n.oid")})) {
      const bool granted = schema.flag(2);
      readiness_.rights.push_back(
          {"read the tables of " + schema.text(0), granted,
           grant("USAGE ON SCHEMA " + schema.text(0)) + "\n" + grant_on_tables("SELECT", schema), true});
      row_security = row_security || schema.flag(3);
      if (granted && duties_.later_tables && !schema.flag(4))
        add_lack(fmt::format("tables that are created later in {} will be denied to this role", schema.text(0)),
                 grant_on_later_tables("SELECT", schema));
    }
    if (row_security)
      readiness_.rights.push_back(
          {"read statistics under row-level security", false, "ALTER ROLE " + role_ + " BYPASSRLS;"});
  }

  void add_analyzing() {
    const bool by_routine = may_use_admin_function(connection_);
    const std::string analyst =
        by_routine ? "(SELECT proowner FROM pg_proc p JOIN pg_namespace s ON s.oid = pronamespace WHERE "
                     "s.nspname = 'histkeeper_admin' AND proname = 'analyze_table')"
                   : "current_user";
    const std::string may_analyze = fmt::format(
        "{}({}, {}) OR pg_has_role({}, (SELECT datdba FROM pg_database WHERE datname = current_database()), 'USAGE')",
        has_maintain() ? "has_table_privilege" : "pg_has_role", analyst,
        has_maintain() ? "c.oid, 'MAINTAIN'" : "c.relowner, 'USAGE'", analyst);
    // From 18 on, loading statistics takes MAINTAIN, which the routine does not lend.
    const bool loads = connection_.traits().loads_statistics;
    for (const Row& schema :
         by_schema(duties_.refreshed, {"min(c.oid::regclass::text) FILTER (WHERE NOT (" + may_analyze + "))",
                                       loads ? "bool_and(has_table_privilege(c.oid, 'MAINTAIN'))" : "true",
                                       "bool_and" + will_have("MAINTAIN", 'r', "0, n.oid")})) {
      const bool granted = !schema.cells[2];
      const std::string maintain = or_else(grant("pg_maintain"), grant_on_tables("MAINTAIN", schema));
      const std::string routine =
          fmt::format("{}ALTER FUNCTION histkeeper_admin.analyze_table OWNER TO CURRENT_USER;\n{}\n{}",
                      sql_file("setup/postgres.sql"), grant("USAGE ON SCHEMA histkeeper_admin"),
                      grant("EXECUTE ON FUNCTION histkeeper_admin.analyze_table"));
      readiness_.rights.push_back(
          {"analyze the tables of " + schema.text(0) +
               (by_routine && !granted
                    ? ": the owner of histkeeper_admin.analyze_table may not analyze " + schema.text(2)
                    : ""),
           granted, has_maintain() && !by_routine ? maintain : routine, false, !(loads && schema.flag(3))});
      if (!granted && !by_routine) continue;
      if (!schema.flag(3)) {
        add_lack(
            fmt::format("without MAINTAIN, tables of {} get the server's own ANALYZE, which costs more than a sample "
                        "and cannot be taken back",
                        schema.text(0)),
            maintain);
      } else if (duties_.later_tables && needs_maintain() && !schema.flag(4)) {
        add_lack(fmt::format("this role will lack MAINTAIN on tables that are created later in {}", schema.text(0)),
                 maintain);
      }
    }
  }

  bool needs_maintain() {
    return connection_.traits().loads_statistics || (has_maintain() && !may_use_admin_function(connection_));
  }

  void add_later_schemas() {
    const bool maintains = !duties_.read_only && !duties_.refreshed.empty() && needs_maintain();
    const Row owners = connection_.query_row(
        fmt::format("SELECT string_agg(DISTINCT relowner::regrole::text, ', ') {} WHERE NOT ({} AND {} AND {})",
                    from_tables(duties_.watched), will_have("USAGE", 'n', "0"), will_have("SELECT", 'r', "0"),
                    maintains ? will_have("MAINTAIN", 'r', "0") : "true"));
    if (!owners.cells[0]) return;
    const std::string later = "ALTER DEFAULT PRIVILEGES FOR ROLE " + owners.text(0) + " ";
    readiness_.risks.push_back(
        {.text = "schemas that are created later will be denied to this role; if they need no statistics, name today's "
                 "under `tables`",
         .remedy = fmt::format("{0}{1}\n{0}{2}", later, grant("USAGE ON SCHEMAS"),
                               grant(maintains ? "SELECT, MAINTAIN ON TABLES" : "SELECT ON TABLES")),
         .may_be_refused = true});
  }

  PostgresConnection& connection_;
  const Duties& duties_;
  const std::string& role_;
  Readiness& readiness_;
};

}  // namespace

std::string or_else(const std::string& sql, const std::string& fallback) {
  return fmt::format("DO $sql$ BEGIN\n  {}\nEXCEPTION WHEN insufficient_privilege THEN\n  {}\nEND $sql$;", sql,
                     fallback);
}

void add_table_rights(PostgresConnection& connection, const Duties& duties, const std::string& role,
                      Readiness& readiness) {
  TableRights(connection, duties, role, readiness).add();
}

}  // namespace histkeeper
