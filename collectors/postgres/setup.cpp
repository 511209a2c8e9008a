#include "collectors/postgres/setup.h"

#include <fmt/format.h>
#include <algorithm>

#include "collectors/postgres/table_rights.h"

namespace histkeeper {
namespace {

std::string first_fields(const Rows& rows) {
  return join(rows, ", ", [](const Row& row) { return row.text(0); });
}

}  // namespace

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
  if (const Obstacle untested = connection_.lack_of_tests()) readiness.risks.push_back({*untested});
  add_table_rights(connection_, duties, role, readiness);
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
