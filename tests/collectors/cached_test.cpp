#include "collectors/cached.h"

#include <gtest/gtest.h>

namespace histkeeper::test {
namespace {

class CachedCatalog : public ::testing::Test {
 protected:
  // Whether the catalog is read, which then takes that long.
  bool reads(const std::string& trigger, Duration takes) {
    const int before = reads_;
    return before != cached_.get(trigger, [&] {
      now += takes;
      return ++reads_;
    });
  }

  static constexpr Duration kQuickRead = std::chrono::milliseconds(5);
  static constexpr Duration kSlowRead = std::chrono::seconds(1);
  static inline Duration now{};

 private:
  struct FakeTimer {
    Duration start = now;
    Duration elapsed() const { return now - start; }
  };

  Cached<int, FakeTimer> cached_;
  int reads_ = 0;
};

TEST_F(CachedCatalog, IsReadAgainOnlyWhenItsTriggerChanges) {
  EXPECT_TRUE(reads("a", kQuickRead));
  EXPECT_FALSE(reads("a", kQuickRead));
  EXPECT_TRUE(reads("b", kQuickRead));
}

TEST_F(CachedCatalog, TakesAFiftiethOfTheTimeIfItIsCostly) {
  for (const char* trigger : {"a", "b", "c"}) {
    EXPECT_TRUE(reads(trigger, kSlowRead));
    now += 49 * kSlowRead;
    EXPECT_FALSE(reads("too soon", kSlowRead));
    now += 2 * kSlowRead;
  }
}

TEST_F(CachedCatalog, IsPutOffOnlyByTheSecondSlowReadInARow) {
  EXPECT_TRUE(reads("a", kQuickRead));
  EXPECT_TRUE(reads("b", kSlowRead));
  EXPECT_TRUE(reads("c", kSlowRead));
  EXPECT_FALSE(reads("d", kSlowRead));
}

}  // namespace
}  // namespace histkeeper::test
