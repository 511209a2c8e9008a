#include "keeper/session/topology.h"

#include <fmt/format.h>

#include <algorithm>

namespace histkeeper {
namespace {

bool connects_to(const ServerConfig& replica, const Lineage& lineage, const ServerConfig& other) {
  return std::ranges::any_of(lineage.source_addresses, [&](const HostPort& written) {
    HostPort source = written.canonical(0);
    if (source.host == "localhost") source.host = replica.host().host;
    return is_same_address(source, other.host());
  });
}

// Keeps the preferred ones, if there are any.
void prefer(std::vector<PossiblePrimary>& possible, const std::function<bool(const PossiblePrimary&)>& is_preferred) {
  std::vector<PossiblePrimary> preferred;
  std::ranges::copy_if(possible, std::back_inserter(preferred), is_preferred);
  if (!preferred.empty()) possible = std::move(preferred);
}

// Nodes of one cluster have the same histograms, and entries for one server differ only by their tables.
bool are_rivals(const PossiblePrimary& a, const PossiblePrimary& b) {
  const bool same_cluster = !a.lineage.cluster.empty() && a.lineage.cluster == b.lineage.cluster;
  const bool same_server = a.settings->host() == b.settings->host();
  return !same_cluster && !same_server && (a.lineage.id == b.lineage.id || b.lineage.id.empty());
}

}  // namespace

PrimaryMatch match_primary(const ServerConfig& replica, const Lineage& lineage, std::vector<PossiblePrimary> possible) {
  if (lineage.id.empty()) return {};
  const auto is_unknown = [](const PossiblePrimary& other) { return other.lineage.id.empty(); };
  // After a failover, the one that the configuration names may be a replica itself.
  const auto is_named = [&](const PossiblePrimary& other) { return other.settings->entry == replica.primary; };
  const bool has_named = !replica.primary.empty() && std::ranges::any_of(possible, is_named);
  std::erase_if(possible, [&](const PossiblePrimary& other) {
    if (has_named) return !is_named(other);
    return other.settings->endpoint.scheme != replica.endpoint.scheme ||
           !(is_unknown(other) || lineage.follows(other.lineage));
  });
  const auto has_rivals = [&](const PossiblePrimary& one) {
    return std::ranges::any_of(possible, [&](const PossiblePrimary& other) { return are_rivals(one, other); });
  };
  if (std::ranges::any_of(possible, has_rivals))
    prefer(possible, [&](const PossiblePrimary& other) { return connects_to(replica, lineage, *other.settings); });
  std::erase_if(possible, is_unknown);
  if (possible.empty()) return {};
  prefer(possible, [&](const PossiblePrimary& other) { return other.settings->schemas == replica.schemas; });
  if (!has_rivals(possible.front())) return {.primary = possible.front().settings};
  return {.doubt =
              fmt::format("its histograms cannot be compared, as it may replicate from any of {}, which have the same "
                          "id; name the right one with `primary` in its entry",
                          join(possible, ", ", [](const PossiblePrimary& other) { return other.settings->name; }))};
}

}  // namespace histkeeper
