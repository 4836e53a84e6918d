//! Where a partition's records will be once they are restored, without the gaps that markers and aborts had left.

use assent_core::OffsetRange;

#[derive(Default)]
pub struct Renumbering {
    /// The offset that the first record will get.
    pub base: i64,
    /// For each stretch without a gap: its first old offset, and how many records come before it.
    stretches: Vec<(i64, i64)>,
    count: i64,
}

impl Renumbering {
    /// `false` where the offset is not later than all before it.
    pub fn add(&mut self, old: i64) -> bool {
        let next = self.stretches.last().map(|(first, before)| first + (self.count - before));
        if next != Some(old) {
            self.stretches.push((old, self.count));
        }
        self.count += 1;
        (0..i64::MAX).contains(&old) && next <= Some(old)
    }

    /// The new offset of the first record that was at `old` or later.
    pub fn at_or_after(&self, old: i64) -> i64 {
        let place = self.stretches.partition_point(|(first, _)| *first <= old);
        let end = self.stretches.get(place).map_or(self.count, |(_, before)| *before);
        let own = place.checked_sub(1).map(|place| self.stretches[place]);
        self.base + own.map_or(0, |(first, before)| before.saturating_add(old - first).min(end))
    }

    /// `None` where the backup has no record in it.
    pub fn range(&self, old: OffsetRange) -> Option<OffsetRange> {
        let (first, end) = (self.at_or_after(old.first), self.at_or_after(old.last.saturating_add(1)));
        (first < end).then(|| OffsetRange::new(old.partition, first, end - 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_keeps_exactly_its_records() {
        let (olds, mut renumbering) = ([3, 4, 5, 9, 11, 12], Renumbering { base: 100, ..Renumbering::default() });
        assert!(olds.iter().all(|old| renumbering.add(*old)));
        for (first, last) in (0..15).flat_map(|first| (first..15).chain([i64::MAX]).map(move |last| (first, last))) {
            let expected: Vec<i64> =
                (100..).zip(olds).filter(|(_, old)| (first..=last).contains(old)).map(|(new, _)| new).collect();
            let found = renumbering.range(OffsetRange::new(0, first, last));
            assert_eq!(Vec::from_iter(found.into_iter().flat_map(|new| new.first..=new.last)), expected);
        }
        assert!(!renumbering.add(12));
    }
}
