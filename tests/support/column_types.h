// Column types with their extreme values.
#pragma once

#include <ranges>

#include "support/database.h"

namespace histkeeper::test {

struct TypeCase {
  std::string type;
  Strings values;
};

inline const std::vector<TypeCase>& mysql_types() {
  static const std::vector<TypeCase> kCases = {
      {"TINYINT", {"-128", "0", "127"}},
      {"INT(6) UNSIGNED ZEROFILL", {"0", "42", "4294967295"}},
      {"BIGINT", {"-9223372036854775808", "9223372036854775806", "9223372036854775807"}},
      {"BIGINT UNSIGNED", {"1", "18446744073709551614", "18446744073709551615"}},
      {"BIT(10)", {"0", "5", "1023"}},
      {"BIT(64)", {"1", "9223372036854775807", "18446744073709551615"}},
      {"YEAR", {"0", "1901", "2155"}},
      {"FLOAT", {"-3.4e38", "0.1", "16777216"}},
      {"DOUBLE", {"-1.7976931348623157e308", "0.1", "2"}},
      {"DECIMAL(12,3)", {"-999999999.999", "0.001", "17"}},
      {"DATE", {"'0000-00-00'", "'2024-00-00'", "'1000-01-01'", "'9999-12-31'"}},
      {"TIME(3)", {"'-838:59:59'", "'-00:00:00.5'", "'100:00:00.123'"}},
      {"DATETIME(6)", {"'0000-00-00'", "'2024-02-29 23:59:59.999999'", "'1969-12-31'"}},
      {"TIMESTAMP(2) NULL", {"'0000-00-00'", "'2024-06-01 03:00:00.25'", "'2038-01-01'"}},
      {"ENUM('z', 'it''s', 'a\\\\b', 'é')", {"'z'", "'it''s'", "'a\\\\b'", "'é'"}},
      {"SET('z', 'y', 'a')", {"''", "'a'", "'z,y'"}},
      {"VARCHAR(20)", {"'b'", "'A'", "''", "'_'", "'a b'", "'10'"}},
      {"VARCHAR(20) COLLATE utf8mb4_bin", {"'b'", "'B'", "'é'", "'😀'", "'a\\0b'", "'a\\tb'"}},
      {"CHAR(5) CHARACTER SET latin1", {"'z'", "'å'", "'ä'", "'A'"}},
      {"VARCHAR(9) COLLATE utf8mb4_czech_ci", {"'ch'", "'d'", "'h'", "'i'"}},
      {"VARCHAR(9) CHARACTER SET utf16", {"'中'", "'x'", "'Ж'"}},
      {"VARCHAR(9) CHARACTER SET sjis", {"'表'", "'x'", "'あ'"}},
      {"BINARY(3)", {"x'00'", "x'ff00fe'", "'a'"}},
      {"VARBINARY(60)", {"x''", "x'00'", "x'c328'", "'text'"}},
      {"TEXT", {"REPEAT('é', 500)", "'short'"}},
      {"BLOB", {"REPEAT(x'ff', 500)", "x'00'"}},
      {"INT", {"NULL"}}};
  return kCases;
}

// Further ones, at the edges of what MySQL loads. Their values are not all compared as they are written.
inline const std::vector<TypeCase>& borderline_mysql_types() {
  static const std::vector<TypeCase> kCases = {
      {"TINYINT UNSIGNED", {"0", "128", "255"}},
      {"SMALLINT", {"-32768", "32767"}},
      {"SMALLINT UNSIGNED", {"0", "65535"}},
      {"MEDIUMINT", {"-8388608", "8388607"}},
      {"MEDIUMINT UNSIGNED", {"0", "16777215"}},
      {"INT", {"-2147483648", "2147483647"}},
      {"BIGINT", {"-4294967297", "4294967295"}},
      {"BIGINT", {"1", "4294967296"}},
      {"BIT(33)", {"1", "4294967296"}},
      {"FLOAT", {"-3.402823466e38", "1e-45", "3.402823466e38"}},
      {"DOUBLE", {"4.9e-324", "0.11133400200601805", "1.7976931348623157e308"}},
      {"DECIMAL(5,2) UNSIGNED", {"0", "999.99"}},
      {"DECIMAL(65,30)", {"1e-30", "0.1234567890123456789012345", "99999999999999999999999999999999999.9"}},
      {"DECIMAL(30,0)", {"100000000000000000000000000001", "100000000000000000000000000002"}},
      {"DATETIME", {"'2020-01-00'", "'9999-12-31 23:59:59'"}},
      {"SET(" + join(std::views::iota(0, 63), ", ", [](int i) { return fmt::format("'m{}'", i); }) + ")",
       {"'m0'", "'m62'"}},
      {"CHAR(0)", {"''"}},
      {"CHAR(191)", {"REPEAT('😀', 191)", "'y'"}},
      {"CHAR(192)", {"REPEAT('😀', 192)", "'y'"}},
      {"CHAR(255) CHARACTER SET utf8mb3", {"REPEAT('中', 255)", "'y'"}},
      {"CHAR(255) CHARACTER SET utf32", {"REPEAT('x', 255)", "'y'"}},
      {"BINARY(255)", {"REPEAT(x'ff', 255)", "x'00'"}},
      {"VARBINARY(3000)", {"REPEAT(x'ff', 3000)", "x'00'"}},
      {"VARCHAR(3000)", {"REPEAT('x', 3000)", "'y'"}},
      {"TINYTEXT", {"'a'", "''"}},
      {"MEDIUMTEXT CHARACTER SET latin1", {"REPEAT('é', 300)", "'b'"}},
      {"LONGTEXT", {"'😀'", "'b'"}},
      {"TINYBLOB", {"x'00'", "x'ff'"}},
      {"LONGBLOB", {"x''", "x'c328'"}},
      {"JSON", {"'1'"}},
      {"POINT", {"POINT(1, 2)"}}};
  return kCases;
}

// The i-th value of each column is there 100 * (i + 1) times; the other rows are NULL.
inline void create_typed_table(Db& db, const std::vector<TypeCase>& cases) {
  Strings columns;
  for (size_t c = 0; c < cases.size(); ++c) columns.push_back(fmt::format("c{} {}", c, cases[c].type));
  db.sql("CREATE TABLE typed (" + join(columns, ", ") + ")");
  for (size_t i = 0; i < 7; ++i) {
    const std::string row =
        "(" +
        join(cases, ", ", [&](const TypeCase& type) { return i < type.values.size() ? type.values[i] : "NULL"; }) + ")";
    db.write("INSERT INTO typed VALUES " + join(Strings(100 * (i + 1), row), ", "));
  }
}

}  // namespace histkeeper::test
