#include <random>

#include "collectors/mysql/exact_number.h"
#include "collectors/mysql_common/mariadb_versions.h"
#include "collectors/mysql_common/mysql_versions.h"
#include "collectors/postgres/versions.h"
#include "support/checks.h"

namespace histkeeper::test {

TEST(Versions, AnUntestedOneTakesTheMoreLimitedRowAndIsNamed) {
  const auto& mysql = mysql_versions();
  EXPECT_FALSE(mysql.traits_of(80044).loads_large_objects);
  EXPECT_FALSE(mysql.traits_of(80200).loads_large_objects);
  EXPECT_FALSE(mysql.traits_of(80030).loads_histograms);
  EXPECT_FALSE(mysql.traits_of(80400).changes_open_tables);
  EXPECT_FALSE(mysql.traits_of(90600).digests_prepared);
  EXPECT_TRUE(mysql.traits_of(90600).may_digest_prepared);
  EXPECT_FALSE(mysql.supports(50744));
  EXPECT_EQ(mysql.lack_of_tests(80033, "8.0.33"), std::nullopt);
  EXPECT_EQ(mysql.lack_of_tests(90704, "9.7.4"), std::nullopt);
  EXPECT_THAT(mysql.lack_of_tests(80044, "8.0.44").value_or(""), HasSubstr("MySQL 8.0.44 is untested"));
  EXPECT_TRUE(mysql.lack_of_tests(80420, "8.4.20"));
  EXPECT_TRUE(mariadb_versions().lack_of_tests(110405, "11.4.5"));
  EXPECT_TRUE(postgres_versions().lack_of_tests(190000, "19.0"));
}

TEST(ExactNumbers, StayTheSameDoubleForAnExactParser) {
  std::mt19937_64 random(test_seed());
  std::uniform_real_distribution<double> share(-1, 1);
  for (int i = 0; i < 20'000; ++i) {
    const double value = std::ldexp(share(random), i % 2 == 0 ? 0 : static_cast<int>(random() % 2090) - 1070);
    const std::string text = exact_number(value).dump();
    ASSERT_EQ(Json::parse(text).as_number(), value) << text;
    ASSERT_NE(text.find_first_of(".e"), std::string::npos) << "MySQL would take it for an integer";
  }
}

}  // namespace histkeeper::test
