#include "stats/value.h"

#include "support/checks.h"

namespace histkeeper::test {

TEST(Values, AscendInTheOrderOfTheirType) {
  const std::vector<std::pair<ValueType, Strings>> cases = {
      {{DataType::Uint}, {"9", "18446744073709551614", "18446744073709551615"}},
      {{DataType::Double}, {"-Infinity", "-1e+300", "0", "5e-324", "Infinity", "NaN"}},
      {{DataType::Decimal},
       {"-99999999999999999999999.02", "-99999999999999999999999.01", "0.5", "99999999999999999999999.01",
        "99999999999999999999999.1"}},
      {{DataType::Date},
       {"-infinity", "0044-03-15 BC", "0000-00-00", "2023-00-00", "2023-01-01", "2023-02-28", "2023-02-31",
        "2023-03-01", "12000-01-01"}},
      {{DataType::Time}, {"-838:59:59.000000", "-00:00:01.000000", "09:00:00.000000", "100:00:00.000000"}},
      {{.data_type = DataType::Enum, .labels = {"z", "a"}}, {"", "z", "a"}},
      {{.data_type = DataType::Set, .labels = {"z", "a"}}, {"", "z", "a", "z,a"}}};
  for (const auto& [type, values] : cases) {
    const Ranks ranks = local_ranker(type)(values);
    for (size_t i = 0; i < values.size(); ++i) EXPECT_EQ(ranks[i], i) << values[i];
  }
}

TEST(Values, HaveOneSpelling) {
  EXPECT_EQ(canonical({DataType::Int}, "000042"), "42");
  EXPECT_EQ(canonical({DataType::Double}, "-0"), "0");
  EXPECT_EQ(canonical({DataType::Datetime}, "2024-02-29"), "2024-02-29 00:00:00.000000");
  EXPECT_EQ(canonical({DataType::Datetime}, "0000-00-00 00:00:00"), "0000-00-00 00:00:00.000000");
  EXPECT_EQ(canonical({DataType::Time}, "-1:02:03.5"), "-01:02:03.500000");
  EXPECT_THROW(canonical({DataType::Int}, "1; DROP TABLE t"), Error);
}

TEST(Values, HaveNeighbours) {
  EXPECT_EQ(neighbour({DataType::Uint}, "18446744073709551614", 1), "18446744073709551615");
  EXPECT_EQ(neighbour({.data_type = DataType::Decimal, .scale = 2}, "0.01", -1), "0.00");
  EXPECT_EQ(neighbour({DataType::Datetime}, "2023-12-31 23:59:59.000000", 1), "2024-01-01 00:00:00.000000");
  EXPECT_EQ(neighbour({DataType::Date}, "0000-00-00", 1), std::nullopt);
  EXPECT_EQ(neighbour({.max_length = 2}, "ab", 1), std::nullopt);
}

}  // namespace histkeeper::test
