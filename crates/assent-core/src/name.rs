//! Names of policies, versions and purposes.

use std::{
    cmp::Ordering,
    fmt,
    hash::{Hash, Hasher},
};

use unicode_normalization::UnicodeNormalization;

/// A name that compares without regard to case and outer spaces, yet keeps its spelling for output.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Name<'a>(&'a str);

impl<'a> Name<'a> {
    #[inline]
    pub fn new(text: &'a str) -> Self {
        Self(trim(text))
    }

    pub fn as_str(self) -> &'a str {
        self.0
    }

    /// The one spelling that all equal names share.
    pub fn folded(self) -> String {
        if self.0.is_ascii() {
            return self.0.to_ascii_lowercase();
        }
        // Going through upper case also joins ß with ss, and the two forms of sigma.
        self.0.nfd().flat_map(char::to_uppercase).flat_map(char::to_lowercase).nfc().collect()
    }

    /// Orders names as people number versions: v9 before v10.
    pub(crate) fn natural_order(self, other: Name<'_>) -> Ordering {
        let pieces = |name: String| -> Vec<(usize, Vec<u8>)> {
            let same_class = |a: &u8, b: &u8| a.is_ascii_digit() == b.is_ascii_digit();
            let width = |piece: &[u8]| piece.iter().filter(|byte| byte.is_ascii_digit()).count();
            name.as_bytes().chunk_by(same_class).map(|piece| (width(piece), piece.to_vec())).collect()
        };
        pieces(self.folded()).cmp(&pieces(other.folded()))
    }
}

/// Trims white space, and the invisible marks that pasting, editors and fixed-width fields leave at the ends of text.
#[inline]
pub(crate) fn trim(text: &str) -> &str {
    let bytes = text.as_bytes();
    if bytes.first().is_some_and(u8::is_ascii_graphic) && bytes.last().is_some_and(u8::is_ascii_graphic) {
        return text;
    }
    text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\0' | '\u{feff}' | '\u{200b}' | '\u{200e}' | '\u{200f}')
    })
}

impl<'b> PartialEq<Name<'b>> for Name<'_> {
    #[inline]
    fn eq(&self, other: &Name<'b>) -> bool {
        self.0 == other.0
            || self.0.eq_ignore_ascii_case(other.0)
            || (!(self.0.is_ascii() && other.0.is_ascii()) && self.folded() == other.folded())
    }
}

impl Eq for Name<'_> {}

impl Hash for Name<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.folded().hash(state);
    }
}

impl fmt::Display for Name<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.0)
    }
}
