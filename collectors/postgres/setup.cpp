#include "collectors/postgres/setup.h"

#include <fmt/format.h>
#include <algorithm>

#include "collectors/postgres/catalog.h"
#include "collectors/postgres/statistics.h"
#include "sql/files.h"

namespace histkeeper {
namespace {

// An administrator who is no superuser may be refused the first.
std::string or_else(const std::string& sql, const std::string& fallback) {
  return fmt::format("DO $sql$ BEGIN\n  {}\nEXCEPTION WHEN insufficient_privilege THEN\n  {}\nEND $sql$;", sql,
                     fallback);
}

// On the schema's tables, and on those that its tables' owners create later, partitions included.
std::string grant_on_tables(const std::string& privilege, const Row& schema, const std::string& role) {
  return fmt::format(
      "GRANT {0} ON ALL TABLES IN SCHEMA {1} TO {2};\nALTER DEFAULT PRIVILEGES FOR ROLE {3} IN SCHEMA {1} GRANT {0} ON "
      "TABLES TO {2};",
      privilege, schema.text(0), role, schema.text(schema.cells.size() - 1));
}

std::string first_fields(const Rows& rows) {
  return join(rows, ", ", [](const Row& row) { return row.text(0); });
}

}  // namespace

void PostgresSetup::add_table_rights(const Duties& duties, const std::string& role, std::vector<Right>& rights) {
  const std::string to = " TO " + role + ";";
  const auto over_tables = [&](const std::vector<TableName>& tables, const std::string& select) {
    Strings schemas;
    Strings names;
    for (const TableName& table : tables) {
      schemas.push_back(table.schema);
      names.push_back(table.table);
    }
    return connection_.query(
        fmt::format("SELECT quote_ident(nspname), {}, string_agg(DISTINCT relowner::regrole::text, ', ') FROM "
                    "unnest({}, {}) AS t (nspname, relname) JOIN pg_namespace n "
                    "USING (nspname)"
                    " JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = t.relname GROUP BY 1 ORDER BY 1",
                    select, connection_.text_array(schemas), connection_.text_array(names)));
  };
  if (!duties.watched.empty())
    rights.push_back({"see how busy the server is",
                      connection_.query_row("SELECT pg_has_role('pg_read_all_stats', 'USAGE')").flag(0),
                      or_else("GRANT pg_read_all_stats" + to, "GRANT pg_monitor" + to)});
  bool row_security = false;
  for (const Row& row : over_tables(duties.watched,
                                    "bool_and(has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, "
                                    "'SELECT')), bool_or(row_security_active(c.oid))")) {
    rights.push_back(
        {"read the tables of " + row.text(0), row.flag(1),
         fmt::format("GRANT USAGE ON SCHEMA {}{}\n{}", row.text(0), to, grant_on_tables("SELECT", row, role)), true});
    row_security = row_security || row.flag(2);
  }
  if (row_security)
    rights.push_back({"read statistics under row-level security", false, "ALTER ROLE " + role + " BYPASSRLS;"});
  const bool maintain = connection_.version_number() >= kFirstWithMaintain;
  const auto may_analyze = [&](const std::string& who) {
    return fmt::format(
        "({1} OR pg_has_role({0}, (SELECT datdba FROM pg_database WHERE datname = current_database()), 'USAGE'))", who,
        fmt::format(fmt::runtime(maintain ? "has_table_privilege({}, c.oid, 'MAINTAIN')"
                                          : "pg_has_role({}, c.relowner, 'USAGE')"),
                    who));
  };
  const std::string analyst = may_use_admin_function(connection_)
                                  ? "(SELECT proowner FROM pg_proc p JOIN pg_namespace s ON s.oid = pronamespace WHERE "
                                    "s.nspname = 'histkeeper_admin' AND proname = 'analyze_table')"
                                  : "current_user";
  for (const Row& row : over_tables(duties.read_only ? std::vector<TableName>{} : duties.refreshed,
                                    "min(c.oid::regclass::text) FILTER (WHERE NOT " + may_analyze(analyst) + ")")) {
    const bool by_definer = row.cells[1] && analyst != "current_user";
    rights.push_back(
        {"analyze the tables of " + row.text(0) +
             (by_definer ? fmt::format(": the owner of histkeeper_admin.analyze_table may not analyze {}", row.text(1))
                         : ""),
         !row.cells[1],
         maintain && !by_definer
             ? or_else("GRANT pg_maintain" + to, grant_on_tables("MAINTAIN", row, role))
             : fmt::format("{0}ALTER FUNCTION histkeeper_admin.analyze_table OWNER TO CURRENT_USER;\nGRANT USAGE ON "
                           "SCHEMA histkeeper_admin{1}\nGRANT EXECUTE ON FUNCTION histkeeper_admin.analyze_table{1}",
                           sql_file("setup/postgres.sql"), to)});
  }
}

void PostgresSetup::add_schema_right(const std::string& role, std::vector<Right>& rights) {
  const std::string& name = connection_.options().stats_schema;
  const std::string& tables_schema = publisher_.locate_tables();
  const Row found = connection_.query_row(fmt::format(R"(
      SELECT n.oid IS NOT NULL, c.oid IS NOT NULL,
             coalesce(has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'INSERT') AND has_table_privilege(c.oid, 'DELETE'),
                      has_schema_privilege(n.oid, 'CREATE'), has_database_privilege(current_database(), 'CREATE'))
      FROM (SELECT) AS one LEFT JOIN pg_namespace n ON n.nspname = {}
      LEFT JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = 'published_tables')",
                                                      connection_.literal(tables_schema)));
  const std::string schemas =
      connection_.identifiers(tables_schema == name ? Strings{name} : Strings{name, tables_schema});
  std::string remedy =
      or_else(fmt::format("CREATE SCHEMA {} AUTHORIZATION {};", schemas, role),
              fmt::format("CREATE SCHEMA {0}; GRANT USAGE, CREATE ON SCHEMA {0} TO {1};", schemas, role));
  if (found.flag(0)) remedy = fmt::format("GRANT USAGE, CREATE ON SCHEMA {} TO {};", schemas, role);
  if (found.flag(1))
    remedy = fmt::format(
        "GRANT USAGE ON SCHEMA {0} TO {1};\nGRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA {0} TO {1};",
        schemas, role);
  rights.push_back({"keep the schema " + name, found.flag(2), remedy});
}

void PostgresSetup::add_replication_findings(const std::string& role, Readiness& readiness) {
  const std::string& name = connection_.options().stats_schema;
  const std::string schemas = connection_.literals({name, publisher_.backups().schema()});
  const PostgresPublisher::Surroundings now = publisher_.surroundings();
  const bool published = !now.publication.empty();
  if (now.exist && (now.logical_wal || published)) {
    // The views go along, since they read the tables with their owner's rights.
    const Rows relations = connection_.query(
        "SELECT c.oid::regclass FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE relkind IN ('r', "
        "'v') AND nspname IN (" +
        schemas + ") ORDER BY 1");
    readiness.rights.push_back({"keep the schema out of publications", now.owned || (published && !now.logged),
                                join(relations, "\n", [&](const Row& row) {
                                  return fmt::format("ALTER TABLE {} OWNER TO {};", row.text(0), role);
                                })});
  }
  if (published && now.logged) {
    readiness.risks.push_back({fmt::format("the schema {} is in the publication {} until histkeeper next runs", name,
                                           in_quotes(now.publication)),
                               join(kPublishedTables, "\n", [&](std::string_view table) {
                                 return "ALTER TABLE IF EXISTS " + publisher_.table(table) + " SET UNLOGGED;";
                               })});
  }
  if (published && now.standby)
    readiness.risks.push_back({fmt::format(
        "a standby cannot read the schema {}, whose tables stay out of the publication {} by being unlogged", name,
        in_quotes(now.publication))});
  if (!published && now.logical_wal && now.standby)
    readiness.risks.push_back(
        {"after CREATE PUBLICATION ... FOR ALL TABLES, let histkeeper poll once before CREATE SUBSCRIPTION"});
  if (const Rows named = connection_.query("SELECT DISTINCT pubname FROM pg_publication_tables JOIN pg_publication "
                                           "USING (pubname) WHERE NOT puballtables AND schemaname IN (" +
                                           schemas + ")");
      !named.empty())
    readiness.risks.push_back({fmt::format(
        "these publications name the schema {}, so their subscribers need its tables: {}", name, first_fields(named))});
  if (const Rows slots = connection_.query(
          "SELECT slot_name FROM pg_replication_slots WHERE database = current_database() AND plugin <> 'pgoutput'");
      !slots.empty() && !published && now.standby)
    readiness.risks.push_back(
        {fmt::format("these slots decode every logged table, so have their readers skip the schema {}: {}", name,
                     first_fields(slots))});
  if (const Rows triggers =
          connection_.query("SELECT evtname FROM pg_event_trigger WHERE evtenabled IN ('O', 'A') AND NOT EXISTS "
                            "(SELECT FROM pg_depend WHERE objid = pg_event_trigger.oid AND deptype = 'e')");
      !triggers.empty())
    readiness.risks.push_back(
        {fmt::format("these event triggers see, and may refuse or pass on, the DDL for the schema {}: {}", name,
                     first_fields(triggers))});
}

void PostgresSetup::add_backup_findings(const Duties& duties, Readiness& readiness) {
  BackupAccess& backups = publisher_.backups();
  const bool needs_fleet_access = duties.hub && !backups.is_extension();
  Strings admitted;
  Strings barred;
  for (const auto& [role, sees_fleet] : backups.hindered_dumpers(publisher_.locate_tables()))
    (needs_fleet_access && !sees_fleet ? barred : admitted).push_back(role);
  if (!admitted.empty())
    readiness.rights.push_back(
        {"let these go on with pg_dump: " + join(admitted, ", "), false, backups.admit_sql(admitted)});
  if (!barred.empty()) {
    readiness.risks.push_back(
        {fmt::format("pg_dump by {0} needs --exclude-schema='{1}*', since the hub holds other servers' values; or "
                     "grant SELECT on {1}.fleet_access, and check again",
                     join(barred, ", "), connection_.options().stats_schema)});
  }
}

void PostgresSetup::add_fixed_tables(const Duties& duties, Readiness& readiness) {
  Strings tables;
  for (const Row& row :
       connection_.query("SELECT DISTINCT nspname, relname FROM pg_attribute JOIN pg_class c ON c.oid = attrelid "
                         "JOIN pg_namespace n ON n.oid = relnamespace WHERE attnum > 0 AND NOT attisdropped "
                         "AND (attoptions::text LIKE '%n_distinct%' OR attstattarget = 0) ORDER BY 1, 2")) {
    const TableName table{row.text(0), row.text(1)};
    if (std::ranges::count(duties.refreshed, table) > 0) tables.push_back(table.text());
  }
  if (!tables.empty())
    readiness.rights.push_back(
        {"leave alone what is fixed by n_distinct or a statistics target of 0 in: " + join(tables, ", "), true});
}

Readiness PostgresSetup::readiness(const Duties& duties) {
  const std::string role = connection_.query_row("SELECT quote_ident(current_user)").text(0);
  Readiness readiness;
  add_table_rights(duties, role, readiness.rights);
  add_fixed_tables(duties, readiness);
  if (!duties.publish || duties.read_only) return readiness;
  add_schema_right(role, readiness.rights);
  add_replication_findings(role, readiness);
  add_backup_findings(duties, readiness);
  return readiness;
}

std::string PostgresSetup::removal_sql() {
  const Row role = connection_.query_row(
      "SELECT quote_ident(rolname), rolsuper OR rolcreaterole OR EXISTS (SELECT FROM pg_class WHERE relowner = r.oid "
      "AND relnamespace NOT IN "
      "(SELECT oid FROM pg_namespace WHERE nspname IN (" +
      connection_.literals({connection_.options().stats_schema, publisher_.backups().schema()}) +
      "))"
      " AND relkind <> 't' AND relkind <> 'i') FROM pg_roles r WHERE rolname = current_user");
  const std::string routine = "DROP SCHEMA IF EXISTS histkeeper_admin CASCADE;\n";
  // DROP OWNED would take the role's tables along.
  if (role.flag(1)) return routine + "-- The role is an administrator or owns tables, so it stays.";
  return fmt::format(
      "{0}-- Once histkeeper is gone from every database, and after DROP OWNED in each:\nDROP OWNED BY {1};\nDROP ROLE "
      "{1};",
      routine, role.text(0));
}

}  // namespace histkeeper
