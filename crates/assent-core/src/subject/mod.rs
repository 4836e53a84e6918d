//! The person whom an event or a row is about. docs/spelling.md lists the spellings.

mod address;
mod doubtful;
mod id;
mod identity;
mod phone;
mod text;

use std::{
    borrow::Cow,
    cmp::Ordering,
    fmt,
    hash::{Hash, Hasher},
};

use self::identity::after;

/// A person's identifier. Spellings that can only mean one person are equal. `Debug` hides it, to keep it out of logs.
#[derive(Clone)]
pub struct Subject<'a> {
    text: Cow<'a, str>,
    /// Where it differs from the text.
    identity: Option<Box<str>>,
}

impl<'a> Subject<'a> {
    /// Trims, composes (NFC), and folds the case of e-mail addresses and UUIDs. `None` where nothing is left.
    #[inline(always)]
    pub fn new(text: impl Into<Cow<'a, str>>) -> Option<Self> {
        match text.into() {
            Cow::Borrowed(text) if identity::is_surely_normal(text) => {
                (!text.is_empty()).then_some(Self { text: Cow::Borrowed(text), identity: None })
            }
            other => Self::of_rare(other),
        }
    }

    fn of_rare(text: Cow<'a, str>) -> Option<Self> {
        let text = match text {
            Cow::Borrowed(text) => text::tidy(text),
            Cow::Owned(text) => Cow::Owned(text::tidy(&text).into_owned()),
        };
        // Without the padding at its end, a `mailto:` may tidy further when it is read back.
        let settled = if after(&text, "mailto:").is_some() { text::tidy(&text) } else { Cow::Borrowed(&*text) };
        let identity = identity::of(&settled).or_else(|| (settled != text).then(|| settled.to_string()));
        let identity = identity.filter(|identity| *identity != text).map(Box::from);
        (!text.is_empty()).then_some(Self { text, identity })
    }

    /// The spelling for output, which stays close to how it was written.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The spelling that all equal subjects share: `ana@example.org` for `Ana <ana@example.org>`.
    #[inline]
    pub fn identity(&self) -> &str {
        self.identity.as_deref().unwrap_or(&self.text)
    }

    /// The spelling that this one may be a damaged or a fuller form of: `1` for `1.0`, `15555550101` for `+15555550101`.
    ///
    /// Subjects that share it may be one person, so a no under any of them counts for all. A yes does not.
    #[inline]
    pub fn shared_spelling(&self) -> Option<Subject<'static>> {
        if doubtful::is_plain(self.identity()) { None } else { self.shared_spelling_of_rare() }
    }

    #[cold]
    fn shared_spelling_of_rare(&self) -> Option<Subject<'static>> {
        doubtful::shared_spelling(self.identity()).and_then(Subject::new).filter(|shared| shared != self)
    }

    /// The spelling that all subjects share for whom one another's noes count.
    #[doc(hidden)]
    pub fn spelling_for_noes(&self) -> Cow<'_, str> {
        self.shared_spelling().map_or(self.identity().into(), |shared| shared.identity().to_owned().into())
    }

    /// Whether a no under `other` counts for this subject.
    pub fn heeds_no_of(&self, other: &Subject<'_>) -> bool {
        let [own, others] = [self.shared_spelling(), other.shared_spelling()];
        own.as_ref().map_or(self.identity(), Subject::identity)
            == others.as_ref().map_or(other.identity(), Subject::identity)
            || self.identity() == other.identity()
    }

    /// Visits the names under which a no counts for a row that publishes this IRI. Only `mailto:` and `tel:` have any.
    #[inline]
    pub fn names_of_address(iri: &str, mut each: impl FnMut(&Subject<'_>)) {
        let mut with_shared = |name: Option<Subject<'_>>| {
            name.iter().for_each(&mut each);
            name.and_then(|name| name.shared_spelling()).iter().for_each(&mut each);
        };
        match (after(iri, "mailto:"), after(iri, "tel:")) {
            (Some(one), _) if identity::is_surely_normal(one) => {
                with_shared(one.contains('@').then_some(Subject { text: one.into(), identity: None }));
            }
            (Some(list), _) => address::recipients(list).into_iter().map(Subject::new).for_each(with_shared),
            (_, Some(number)) if number.contains(|c: char| c.is_ascii_digit()) => {
                [iri.to_owned(), identity::unescaped(number)].into_iter().map(Subject::new).for_each(with_shared);
            }
            _ => {}
        }
    }

    pub fn borrowed(&self) -> Subject<'_> {
        Subject { text: Cow::Borrowed(&self.text), identity: self.identity.clone() }
    }

    pub fn into_owned(self) -> Subject<'static> {
        Subject { text: Cow::Owned(self.text.into_owned()), identity: self.identity }
    }
}

impl serde::Serialize for Subject<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.text)
    }
}

impl PartialEq for Subject<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Subject<'_> {}

impl PartialOrd for Subject<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Subject<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.identity().cmp(other.identity())
    }
}

impl Hash for Subject<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl fmt::Display for Subject<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.text)
    }
}

impl fmt::Debug for Subject<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Subject(..)")
    }
}
