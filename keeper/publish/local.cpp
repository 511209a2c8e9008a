#include "keeper/publish/local.h"

#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

// After a second failure, publishing waits for this many poll intervals.
constexpr int kPublishRetryPolls = 6;

}  // namespace

bool LocalPublishing::with_mirror(const std::function<void(Mirror&)>& write) {
  ServerState& state = inventory_.server();
  const bool wanted = watch_.settings.publish && !session_.standing().passive;
  if (!wanted) state.troubles.clear(Trouble::CannotPublish);
  if (std::exchange(connection_, session_.connection_number()) != session_.connection_number() || !wanted)
    mirror_.reset();
  if (!wanted || watch_.options.dry_run || watch_.now() < next_try_) return false;
  const auto failure = attempt([&] {
    if (!mirror_)
      mirror_ = std::make_unique<Mirror>(session_.server(), false, watch_.store, watch_.config, watch_.settings.name);
    write(*mirror_);
  });
  if (!failure) return true;
  mirror_.reset();
  if (failure->ends_connection()) throw ServerError(*failure);
  // A dropped schema comes back at the next try; any other failure takes its time.
  next_try_ = watch_.now() +
              (watch_.config->poll_interval * (!state.troubles.has(Trouble::CannotPublish) ? 0 : kPublishRetryPolls));
  if (failure->kind() == ServerError::Kind::Denied) session_.reconnect_at_next_poll();
  state.troubles.set(Trouble::CannotPublish, failure->what());
  watch_.report_failure(Activity::Publish, *failure);
  return false;
}

void LocalPublishing::publish(const TableState& table) {
  with_mirror([&](Mirror& mirror) { mirror.publish(table, watch_.now()); });
}

void LocalPublishing::publish_all() {
  const bool done = with_mirror([&](Mirror& mirror) {
    std::vector<const TableState*> tables;
    tables.reserve(inventory_.tables().size());
    for (const auto& [name, table] : inventory_.tables()) tables.push_back(&table.state);
    mirror.publish_all(tables, watch_.now(),
                       watch_.options.single_pass ? Duration() : kPollsPerCounterUpdate * watch_.config->poll_interval);
  });
  if (done) inventory_.server().troubles.clear(Trouble::CannotPublish);
}

void LocalPublishing::publish_alerts() {
  if (!mirror_ || connection_ != session_.connection_number() || session_.halt()) return;
  if (const auto failure = attempt([&] { mirror_->publish_alerts(); }))
    watch_.report_failure(Activity::Publish, *failure);
}

}  // namespace histkeeper
