//! What a no means by a name that no revision defines: `all`, a list, or a slip of the keyboard.

use unicode_normalization::UnicodeNormalization;

use crate::{Name, Timestamp};

/// As their `letters`. Text with none, such as `*` or `-`, means all too.
#[rustfmt::skip]
const ALL: [&str; 14] = [
    "", "all", "any", "every", "everything", "global", "allpurposes", "allpolicies", "allconsents", "null", "none", "nil",
    "undefined", "na",
];

/// As in `all emails`. The others are ordinary words there, as in `global partners`.
const ALL_IN_A_PHRASE: [&str; 3] = ["", "all", "everything"];

/// The policy or the purpose of a question, and the other defined names that could be mistaken for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct NearNames {
    name: String,
    /// Each with the time from which it is defined.
    others: Vec<(String, Timestamp)>,
}

impl NearNames {
    pub fn new<'d>(name: Name<'_>, defined: impl Iterator<Item = (Name<'d>, Timestamp)>) -> Self {
        let others = defined.filter(|&(other, _)| other != name && may_mean(other, name));
        Self { name: name.as_str().to_owned(), others: others.map(|(other, from)| (other.folded(), from)).collect() }
    }

    /// Whether a no that was made at `time`, under a name other than this one, counts for it.
    pub fn is_meant_by(&self, written: Name<'_>, time: Timestamp) -> bool {
        let is_defined = |name| self.others.iter().any(|(other, from)| *from <= time && Name::new(other) == name);
        stands_for(written, Name::new(&self.name), is_defined)
    }
}

/// Whether `written`, if it were undefined, would stand for `name`.
pub(crate) fn may_mean(written: Name<'_>, name: Name<'_>) -> bool {
    stands_for(written, name, |_| false)
}

/// Tries the whole text and, in case it is a list, its items and their words. A defined name stands only for itself.
fn stands_for<'w>(written: Name<'w>, name: Name<'_>, is_defined: impl Fn(Name<'w>) -> bool) -> bool {
    let text = written.as_str();
    // In an IRI, a slash separates nothing.
    let between_items = |c: char| ",;|+&\n[]{}\"'".contains(c) || (c == '/' && !text.contains(':'));
    let undefined = |part: &'w str| {
        Some(Name::new(part))
            .filter(|name| part.contains(|c: char| c.is_alphanumeric() || c == '*') && !is_defined(*name))
    };
    let means_all = |item| ALL.contains(&letters(item).as_str());
    let has_word = |item: Name<'w>| {
        let mut words = item.as_str().split_whitespace().filter_map(undefined);
        words.any(|word| ALL_IN_A_PHRASE.contains(&letters(word).as_str()) || is_near(word, name))
    };
    let mut items = text.split(between_items).filter_map(undefined);
    !is_defined(written)
        && (means_all(written)
            || is_near(written, name)
            || items.any(|item| means_all(item) || is_near(item, name) || has_word(item)))
}

fn is_near(written: Name<'_>, name: Name<'_>) -> bool {
    let (written, name) = (letters(written), letters(name));
    let slips = match written.chars().count().max(name.chars().count()) {
        0..4 => 0,
        4..9 => 1,
        _ => 2,
    };
    let is_plural = |one: &str, other: &str| one.strip_suffix('s') == Some(other);
    is_plural(&written, &name)
        || is_plural(&name, &written)
        || (written.chars().count().abs_diff(name.chars().count()) <= slips
            && strsim::osa_distance(&written, &name) <= slips)
}

/// A name, or the last part of an IRI, without case, accents, spaces and punctuation.
fn letters(name: Name<'_>) -> String {
    let folded = name.folded();
    let last = folded.contains(':').then(|| folded.rsplit(['/', '#', ':']).find(|part| !part.is_empty())).flatten();
    last.unwrap_or(&folded).nfkd().filter(|c| c.is_alphanumeric()).collect()
}
