//! How far links are followed. Past that, a person is held, since a no may lie beyond.

use std::collections::BTreeSet;

use serde::Serialize;

use super::{Link, NameKey};
use crate::LinkAction;

const MOST_HOLDERS: usize = 100;
pub(super) const MOST_NAMES: usize = 250;
pub(super) const LONGEST_CHAIN: usize = 32;

/// The reason by which manifests and metrics count such people's rows, and the source of their hold.
pub const TOO_MANY_LINKS: &str = "too_many_links";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Excess {
    TooManyHolders,
    TooManyNames,
    ChainTooLong,
}

impl Excess {
    /// For the links that are filed under one name. Those that have ended count too, since old noes still cross them.
    pub(super) fn among(links: &[Link], shared: NameKey) -> Option<Self> {
        if links.len() <= MOST_HOLDERS {
            return None;
        }
        let made = || links.iter().filter(|link| link.action == LinkAction::Link);
        let holders: BTreeSet<_> =
            made().filter(|link| link.identifier.shared == shared).map(|link| link.subject.key).collect();
        let held: BTreeSet<_> =
            made().filter(|link| link.subject.shared == shared).map(|link| link.identifier.key).collect();
        (holders.len() > MOST_HOLDERS)
            .then_some(Self::TooManyHolders)
            .or((held.len() > MOST_NAMES).then_some(Self::TooManyNames))
    }

    pub fn as_str(self) -> &'static str {
        self.words().0
    }

    pub fn sentence(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::TooManyHolders => ("too_many_holders", "over 100 subjects have linked one identifier"),
            Self::TooManyNames => ("too_many_names", "the links lead to over 250 names"),
            Self::ChainTooLong => ("chain_too_long", "a chain has over 32 links"),
        }
    }
}
