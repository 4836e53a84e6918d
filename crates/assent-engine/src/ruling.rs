//! What may be published of one row.

use assent_core::{PurposeSet, Reason};

/// By default, all of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ruling {
    pub out: Option<Exclusion>,
    /// The values that need any of these stay out.
    pub withheld: PurposeSet,
}

/// Why a whole row stays out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exclusion {
    Now(Reason),
    CollectedWithoutConsent,
    NoCollectionTime,
    CollectedInFuture,
}

impl Ruling {
    pub(crate) const NOT_SHOWN: Self =
        Self { out: Some(Exclusion::Now(Reason::NoConsent)), withheld: PurposeSet::NONE };

    /// What both allow.
    #[inline]
    pub fn and(self, other: Self) -> Self {
        Self { out: self.out.or(other.out), withheld: self.withheld | other.withheld }
    }

    /// What is withheld of a row that is in.
    #[inline]
    pub fn if_in(self) -> Option<PurposeSet> {
        self.out.is_none().then_some(self.withheld)
    }
}

impl Exclusion {
    /// The name for programs, as in manifests and metric labels.
    pub fn as_str(self) -> &'static str {
        self.words().0
    }

    pub fn sentence(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Now(reason) => (reason.as_str(), reason.sentence()),
            Self::CollectedWithoutConsent => {
                ("collected_without_consent", "no consent held when the row was collected")
            }
            Self::CollectedInFuture => ("collected_in_future", "the row's time of collection is over a day ahead"),
            Self::NoCollectionTime => ("no_collection_time", "the row has no readable time of collection"),
        }
    }
}
