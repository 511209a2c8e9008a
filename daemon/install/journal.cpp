#include "daemon/install/journal.h"

#include "daemon/attempt.h"
#include "daemon/plan/transitions.h"

namespace histkeeper {
namespace {

// Someone else's ANALYZE may have come since the crash, so a load is known by its content.
bool was_carried_out(TableRecord& record, const Column& column, const JournalEntry& entry,
                     const std::string& fingerprint) {
  if (fingerprint == entry.earlier_fingerprint || fingerprint.empty() != (entry.operation == Operation::Remove))
    return false;
  return entry.operation != Operation::Load ||
         record.context().server.statistics->holds(record.info(), column, from_body(entry.body), record.load_options());
}

// Returns false where an ANALYZE has made no histogram, as for an empty table.
bool record_change(TableRecord& record, const Column& column, const JournalEntry& entry) {
  const JobContext& context = record.context();
  const Version version{.origin = entry.origin, .reason = entry.reason, .auto_update = entry.auto_update};
  if (entry.operation == Operation::Remove) {
    record.state(column).version = record.state(column).pinned_version = 0;
  } else if (entry.version > 0) {
    record.state(column).version = entry.version;
    record.state(column).measured_error = 0;
  } else if (entry.operation == Operation::Load) {
    record.add_version(column, version, entry.body);
  } else if (const auto made = context.server.statistics->read(record.info(), column)) {
    record.add_version(column, version, to_body(*made, context.clock.now()));
  } else {
    return false;
  }
  return true;
}

}  // namespace

JournalEntry journal_entry(TableRecord& record, const Column& column) {
  const ColumnState& state = record.state(column);
  return {.table_id = state.table_id,
          .column = column.name,
          .signature = state.signature,
          .earlier_version = state.version,
          .earlier_fingerprint = state.server_fingerprint};
}

void open_journal(TableRecord& record, std::vector<JournalEntry>& entries, Refresh* refresh) {
  const JobContext& context = record.context();
  if (context.server.statistics->traits().needs_flush) on_flush_owed(record.table());
  context.store.transaction([&] {
    record.commit(refresh);
    for (JournalEntry& entry : entries) context.store.save(entry);
  });
}

Settlement settle_journal(TableRecord& record, const std::vector<JournalEntry>& entries, const Strings& confirmed,
                          const std::map<std::string, std::string>& fingerprints) {
  Settlement settlement;
  for (const JournalEntry& entry : entries) {
    const Column* column = record.info().find(entry.column);
    if (column == nullptr || column->signature() != entry.signature) continue;
    const std::string fingerprint = fingerprints.contains(entry.column) ? fingerprints.at(entry.column) : "";
    const auto failure = attempt([&] {
      if (!contains(confirmed, entry.column) && !was_carried_out(record, *column, entry, fingerprint)) return;
      if (!record_change(record, *column, entry)) return;
      record.state(*column).server_fingerprint = fingerprint;
      settlement.done.emplace_back(entry).body = {};
    });
    if (failure && failure->kind() != ServerError::Kind::Statement) throw ServerError(*failure);
    if (failure) settlement.unreadable[entry.column] = failure->what();
  }
  Store& store = record.context().store;
  store.transaction([&] {
    for (const JournalEntry& entry : settlement.done) {
      ColumnState& state = record.state(record.info().column(entry.column));
      if (!state.touched) store.set_original(entry.table_id, entry.column, entry.earlier_version);
      state.touched = entry.purpose != Purpose::Uninstall;
      state.unconfirmed = entry.purpose == Purpose::Refresh && entry.operation == Operation::Load;
      state.unwatched = entry.purpose == Purpose::Refresh || entry.purpose == Purpose::WithParent;
      if (state.unwatched) state.earlier_version = entry.earlier_version;
      state.held = state.held && entry.purpose == Purpose::Rollback;
      if (entry.purpose == Purpose::Restore || entry.purpose == Purpose::Uninstall)
        state.pinned = entry.purpose == Purpose::Restore;
    }
    record.commit();
    store.clear_journal(record.table().id);
  });
  return settlement;
}

}  // namespace histkeeper
