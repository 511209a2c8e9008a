#include "keeper/refresh/incremental.h"

#include "support/checks.h"

namespace histkeeper::test {
namespace {

// Blocks of 10 rows, of a table whose keys run from `first` to `last`.
SampleBuffer keyed_sample(int first, int last, int blocks) {
  SampleBuffer sample;
  sample.keyed = true;
  sample.table_rows = last - first + 1;
  for (int i = 0; i < blocks; ++i) {
    const int start = (last - first - 9) / std::max(blocks - 1, 1) * i;
    sample.add({{10, static_cast<double>(start)},
                static_cast<long double>(first + start),
                static_cast<long double>(first + start + 9),
                {"x"}});
  }
  return sample;
}

std::optional<KeptSample> after(int purged, int appended, int changed) {
  auto kept = deserialize_kept_sample(serialize({.signature = "f", .sample = keyed_sample(1, 100'010, 101)}), "f");
  if (!kept) throw Error("the sample was not kept");
  return extend(std::move(*kept), keyed_sample(1 + purged, 10 + purged, 1),
                keyed_sample(100'011, 100'010 + appended, appended > 0 ? 3 : 0), changed, 100);
}

}  // namespace

TEST(KeptSamples, FollowAppendsAndPurges) {
  const SampleBuffer sample = after(2500, 3010, 5510).value_or(KeptSample{}).sample;
  EXPECT_EQ(sample.table_rows, 100'520);
  for (const SampleBlock& stored : sample.blocks) EXPECT_EQ(stored.block.start, stored.first_key - 2501);
}

TEST(KeptSamples, AreGivenUpBeforeErrorBuildsUp) {
  EXPECT_FALSE(after(0, 3010, 6000)) << "3% of the rows were updated too";
  EXPECT_FALSE(after(0, 0, 500)) << "nothing but updates";
  EXPECT_FALSE(after(30'000, 30'010, 60'010)) << "most of the table has turned over";
  EXPECT_FALSE(
      deserialize_kept_sample(serialize({.signature = "f", .sample = keyed_sample(1, 1000, 3)}), "other columns"));
}

TEST(KeptSamples, AreReadBackFromTheStoreAndAnExtensionWritesFewParts) {
  const TempDir dir;
  Store store(dir.path("state.db"), Store::Open::OrCreate);
  TableState table{.server = "s", .name = {"app", "t"}};
  store.save(table);
  KeptSample kept{.signature = "f", .sample = keyed_sample(1, 100'010, 201)};
  for (SampleBlock& block : kept.sample.blocks) block.columns = {fmt::format("{:12000}", block.block.start)};
  const StoredSample first = serialize(kept);
  store.keep_sample(table.id, first, kMonday);
  EXPECT_TRUE(store.kept_sample(table.id).parts == first.parts);

  const StoredSample second = serialize(
      extend(kept, keyed_sample(1, 10, 1), keyed_sample(100'011, 101'010, 3), 1000, 200).value_or(KeptSample{}));
  store.keep_sample(table.id, second, kMonday);
  const StoredSample read = store.kept_sample(table.id);
  EXPECT_TRUE(read.outline == second.outline && read.parts == second.parts);
  ASSERT_GT(second.parts.size(), 20);
  EXPECT_LE(std::ranges::count_if(second.parts, [&](const std::string& part) { return !contains(first.parts, part); }),
            3);
  const auto stored_parts = [&] {
    return Database(dir.path("state.db")).value<size_t>("SELECT count(*) FROM kept_sample_parts");
  };
  EXPECT_EQ(stored_parts(), second.parts.size());

  store.keep_sample(table.id, {}, kMonday);
  EXPECT_EQ(stored_parts(), 0);
  EXPECT_EQ(store.kept_sample(table.id).outline, "");
}

}  // namespace histkeeper::test
