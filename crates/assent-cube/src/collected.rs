//! When a row was collected.

use std::time::Duration;

use assent_core::{Cell, CellType, Lean, Period, Row, Timestamp, Zone};

use crate::{
    Component, Cube,
    term_map::{TermMap, TermOrigin},
    xsd::Xsd,
};

impl Cube {
    /// The component that publishes the time of collection, if one does.
    #[doc(hidden)]
    pub fn collection_component(&self) -> Option<&Component> {
        let is_time = |map: &TermMap| map.origin == TermOrigin::Column && map.columns().next() == self.dsd.collected_at;
        self.dsd
            .components
            .iter()
            .find(|mapped| mapped.map.as_ref().is_some_and(is_time))
            .map(|mapped| &mapped.component)
    }

    /// `None` where the DSD has no `assent:collectedAt`, or the row has no readable time there.
    #[doc(hidden)]
    #[inline]
    pub fn collected(&self, row: Row<'_>) -> Option<Period> {
        collection_period(row.get(self.dsd.collected_at?)?, self.dsd.zone, self.dsd.day_first)
    }
}

/// All that the time can mean: a whole day or minute, and both readings of an hour that summer time repeats.
#[doc(hidden)]
pub fn collection_period(cell: Cell<'_>, zone: Zone, day_first: Option<bool>) -> Option<Period> {
    // As an epoch number, 20250114100000 would be in the year 2611.
    let spelt_out = with_separators(cell.text.trim());
    let cell = spelt_out.as_deref().map_or(cell, |text| Cell { text, datatype: CellType::Text });
    let clock = cell.text.split_once(':').and_then(|(_, rest)| rest.split(['+', '-']).next());
    let colons = clock.map_or(0, |rest| 1 + rest.matches(':').count());
    let read = |text: &str| {
        let [first, latest] = [Lean::Early, Lean::Late].map(|lean| Timestamp::parse(text, zone, lean).ok());
        let (first, latest) = first.zip(latest)?;
        // Putting a time right adds the seconds that it lacked.
        let length = latest.period().max(Duration::from_secs(if colons == 1 { 60 } else { 0 }));
        let last = latest.plus(length.saturating_sub(Duration::from_micros(1)));
        Some(Period { first: first.plus(Duration::ZERO), last })
    };
    let datatype = if colons == 0 { Xsd::Date } else { Xsd::DateTime };
    read(cell.text).or_else(|| read(&datatype.read(cell, day_first).ok()?))
}

/// For a date, a minute or a second of this or the last century that is written with digits alone.
fn with_separators(digits: &str) -> Option<String> {
    let is_compact = matches!(digits.len(), 8 | 12 | 14) && digits.bytes().all(|byte| byte.is_ascii_digit());
    let (year, rest) = digits.split_at_checked(4).filter(|(year, _)| is_compact && ("1900".."2100").contains(year))?;
    let pairs = "--T::".chars().zip(rest.as_bytes().chunks(2));
    Some(year.chars().chain(pairs.flat_map(|(mark, pair)| [mark, pair[0].into(), pair[1].into()])).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_stands_for_all_that_it_can_mean() {
        let period = |text| {
            let period =
                collection_period(Cell { text, datatype: CellType::Text }, "Europe/Berlin".parse().unwrap(), None)?;
            Some((period.first.to_string(), period.last.since(period.first).as_millis()))
        };
        for (text, first, millis) in [
            ("2025-01-14T10:00:00Z", "2025-01-14T10:00:00Z", 0),
            ("1736848800000", "2025-01-14T10:00:00Z", 0),
            ("2025-01-14 11:00:00", "2025-01-14T10:00:00Z", 0),
            ("14.01.2025 11:00", "2025-01-14T10:00:00Z", 59_999),
            ("14 Jan 2025 11:00 +01:00", "2025-01-14T10:00:00Z", 59_999),
            ("20250114110000", "2025-01-14T10:00:00Z", 0),
            ("202501141100", "2025-01-14T10:00:00Z", 59_999),
            ("2025-01-14", "2025-01-13T23:00:00Z", 86_399_999),
            ("14 Jan 2025", "2025-01-13T23:00:00Z", 86_399_999),
            ("2025-10-26 02:30:00", "2025-10-26T00:30:00Z", 3_600_000),
        ] {
            assert_eq!(period(text), Some((first.to_owned(), millis)), "{text}");
        }
        assert_eq!(["", "soon", "03/04/2025", "2025", "10:00"].map(period), [const { None }; 5]);
    }
}
