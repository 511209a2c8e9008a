// One server may be known to several stores, or to one store under several names. Each record therefore says which of a
// table's statistics are histkeeper's, and what they have replaced, and leaves that in the stats schema for the others.
// A claim holds only while the server's statistic still has the fingerprint that the claim names.
#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

// What one store's record of a table says is histkeeper's work.
struct Claims {
  struct OfColumn {
    // What others had installed before.
    enum class Earlier : uint8_t { None, Known, Unknown };

    std::string fingerprint;  // empty where histkeeper has removed the histogram
    Origin origin = Origin::Sample;
    Earlier earlier = Earlier::Unknown;
    int64_t earlier_version = 0;  // in that record
  };

  struct OfFigures {
    Figures ours;
    Figures others;
  };

  int64_t table_id = 0;  // of the record, if it is in this store
  std::map<std::string, OfColumn> columns;
  std::map<StatisticId, OfFigures> figures;  // of indexes, and the row count
  // These describe the server entry that has published the claims.
  bool named_by_url = false;
  std::string leadership;
};

// The notes that carry a table's claims in its server's stats schema. What the policy hides stays out.
std::vector<PublishedRow> claim_notes(Store& store, const TableState& table, const ServerConfig& settings,
                                      const Policy& policy);

// Nothing if the stats schema has none that can be read.
std::optional<Claims> published_claims(Server& server, const TableName& table);
// Those, and the claims of tables of the same name under this store's other servers.
std::vector<Claims> other_claims(const TableRecord& record);

// The histogram that others had installed before. Nothing if it is not to be had, or was made for another type.
std::optional<InstalledHistogram> earlier_histogram(const TableRecord& record, const Claims& claims,
                                                    const Column& column);

}  // namespace histkeeper
