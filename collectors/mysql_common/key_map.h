// Finds the row at a given rank without reading the rows before it, whatever the shape of the key.
//
// The key space is halved, and each half shrunk to the keys that exist, until every range is small. The storage
// engine's estimates for those ranges, calibrated against true counts, add up to a map from rank to key.
#pragma once

#include <map>
#include <vector>

#include "collectors/mysql_common/key_reader.h"

namespace histkeeper {

class KeyMap {
 public:
  // Maps `sources` into ranges of at most `range_rows`. `kept` is what `to_keep` gave for the table's last map, if any.
  // Throws NotSampleable if the estimates prove unreliable.
  KeyMap(KeyReader& reader, const std::vector<Source>& sources, double range_rows, const std::string& kept);

  // The counts of ranges, which are the dear part of a map. The next one reuses each that its dive confirms.
  std::string to_keep() const;

  double rows() const { return rows_; }
  size_t range_count() const { return ranges_.size(); }
  // The ranks at which a source ends and the next begins.
  std::vector<double> source_ends() const;

  // Reads a block at each of the ascending ranks.
  void read_blocks(const std::vector<double>& ranks, int block_rows, SampleBuffer& sample);

 private:
  // From one existing key to another. They share `part` columns, and the range holds all rows in between.
  struct Range {
    const Source* source = nullptr;
    Key low;
    Key high;
    size_t part = 0;
    double rows = 0;
    bool estimated = false;  // by a dive too long to be exact
    bool even = false;       // keys seem evenly spread in it
    int evenly_filled = 0;   // how many cuts in a row have found that, where the key is text
  };
  struct Count {
    double dive = 0;
    double rows = 0;
  };
  using Halves = std::pair<Range, Range>;
  using RankSpan = std::span<const double>;

  std::string condition(const Range& range) const;
  double count(const Range& range, double dive, double most);
  Range measure(const Source& source, Key low, Key high);
  std::optional<Halves> split_at(const Range& range, const std::string& pivot);
  double groups_in(const Range& range) const;
  bool can_place_in(const Range& range) const;
  std::optional<std::pair<Key, int64_t>> place_in(const Range& range, double fraction, double group_rows) const;
  double rows_per_group(const Range& range);
  std::optional<Halves> split(const Range& range);
  void map(const Range& range, double range_rows);
  void calibrate();
  void read_within(const Range& range, double start, double rows, RankSpan ranks, int block_rows, SampleBuffer& sample);

  KeyReader& reader_;
  double exact_rows_;       // up to about this many, a dive counts the rows
  double dive_factor_ = 2;  // InnoDB doubles longer dives
  double rows_ = 0;
  std::map<const Source*, double> ceilings_;
  size_t blind_ranges_ = 0;  // for which no dive could be trusted
  std::vector<Range> ranges_;
  // The key is a digest of the range.
  std::map<std::string, Count> kept_counts_;
  std::map<std::string, Count> counts_;
};

}  // namespace histkeeper
