//! The place in the log that a write returns and that a later read can wait for.

use std::{collections::BTreeMap, fmt, str::FromStr};

use assent_core::Position;

use crate::problem::Problem;

/// The highest offset in each partition, written like `0:12,3:7` or `links/1:5`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Positions(BTreeMap<i32, i64>);

impl Positions {
    pub(crate) fn iter(&self) -> impl Iterator<Item = Position> {
        self.0.iter().map(|(&partition, &offset)| Position { partition, offset })
    }

    /// Reads the value of `after`.
    pub(crate) fn after(text: Option<&str>) -> Result<Self, Problem> {
        let positions = text.unwrap_or_default().split(',').filter(|part| !part.trim().is_empty());
        let positions: Result<_, _> = positions.map(Position::from_str).collect();
        positions.map_err(|_| Problem::invalid("`after` is not a position that recording returned, like 0:12,3:7"))
    }
}

impl FromIterator<Position> for Positions {
    fn from_iter<I: IntoIterator<Item = Position>>(positions: I) -> Self {
        let mut highest = BTreeMap::new();
        for Position { partition, offset } in positions {
            highest.entry(partition).and_modify(|known| *known = offset.max(*known)).or_insert(offset);
        }
        Self(highest)
    }
}

impl fmt::Display for Positions {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.iter().map(|position| position.to_string()).collect::<Vec<_>>().join(","))
    }
}

impl serde::Serialize for Positions {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn joined_positions_keep_the_highest_of_each_partition() {
        assert_eq!(Positions::after(Some("3:7,0:12, 3:5,")).unwrap().to_string(), "0:12,3:7");
        assert_eq!(Positions::after(None).unwrap(), Positions::default());
        assert!(Positions::after(Some("12")).is_err());
    }
}
