//! Fields that take back the yes beside them: a filled `withdrawn_on`, a true `deleted`, a false `opt_in`.
//!
//! Exports of a consents table often keep the status of the first answer, and note the withdrawal in another column.

use crate::{policy::boolean, scalar::Scalar};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Sign {
    /// Any value but a false one contradicts a yes.
    Filled,
    /// The same if the name has an ending. Without one, the field may as well hold a link or instructions.
    FilledOrTrue,
    False,
}

const BEGINNINGS: [&str; 10] =
    ["", "is_", "has_", "was_", "consent_", "date_", "date_of_", "email_", "has_email_", "marketing_"];
const ENDINGS: [&str; 12] =
    ["", "_flag", "_on", "_at", "_date", "_time", "_datetime", "_timestamp", "_ts", "_at_utc", "_by", "_reason"];
#[rustfmt::skip]
const WORDS: [(Sign, &[&str]); 3] = [
    (Sign::Filled, &[
        "withdrawn", "revoked", "unsubscribed", "opted_out", "opted_out_of_email", "deleted", "erased", "removed",
        "cancelled", "canceled", "refused", "declined", "rejected", "invalidated", "suppressed", "do_not_contact",
    ]),
    (Sign::FilledOrTrue, &[
        "withdraw", "withdrawal", "revoke", "revocation", "unsubscribe", "opt_out", "delete", "deletion", "erasure",
        "cancellation",
    ]),
    (Sign::False, &[
        "consent", "consented", "given", "granted", "agreed", "accepted", "allowed", "approved", "opt_in", "opted_in",
        "subscribed", "active", "enabled", "valid", "checked", "confirmed",
    ]),
];

/// A field's name, by its parts. Messages spell it from these, and so never quote a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Contradiction {
    beginning: u8,
    list: u8,
    word: u8,
    ending: u8,
}

impl Contradiction {
    /// `key` is given as its `letters`.
    pub fn of(key: &[u8]) -> Option<Self> {
        let with_beginning = |(beginning, text): (u8, &&str)| {
            let rest = after(key, text)?;
            (0..).zip(&WORDS).find_map(|(list, (sign, words))| {
                let endings = if *sign == Sign::False { &ENDINGS[..2] } else { &ENDINGS };
                (0..).zip(*words).find_map(|(word, text)| {
                    let rest = after(rest, text)?;
                    let ending = endings.iter().position(|ending| after(rest, ending).is_some_and(<[u8]>::is_empty))?;
                    Some(Self { beginning, list, word, ending: ending as u8 })
                })
            })
        };
        (0..).zip(&BEGINNINGS).find_map(with_beginning)
    }

    pub fn is_in(self, value: Scalar<'_>) -> bool {
        let (sign, is_bare) =
            (WORDS[usize::from(self.list)].0, self.ending == 0 && !self.parts()[0].starts_with("date"));
        let flag = match (value, value.text()) {
            (Scalar::Bool(flag), _) => Some(flag),
            (Scalar::Instant(..=0, _) | Scalar::Local(..=0, _) | Scalar::Days(..=0), _) | (_, Ok(None)) => {
                return false;
            }
            (_, Ok(Some(text))) if is_unset(&text) => return false,
            (_, Ok(Some(text))) => boolean(text.trim_end_matches(".0")).or_else(|| switch(&text)),
            (_, Err(_)) => None,
        };
        match sign {
            Sign::False => flag == Some(false),
            Sign::FilledOrTrue if is_bare => flag == Some(true),
            Sign::Filled | Sign::FilledOrTrue => flag != Some(false),
        }
    }

    pub fn complaint(self) -> String {
        let name = self.parts().concat();
        format!("`{name}` contradicts the status GIVEN: send the no as an event of its own, or leave the field out")
    }

    fn parts(self) -> [&'static str; 3] {
        let word = WORDS[usize::from(self.list)].1[usize::from(self.word)];
        [BEGINNINGS[usize::from(self.beginning)], word, ENDINGS[usize::from(self.ending)]]
    }
}

fn after<'k>(key: &'k [u8], part: &str) -> Option<&'k [u8]> {
    part.bytes().filter(|&letter| letter != b'_').try_fold(key, |rest, letter| rest.strip_prefix(&[letter]))
}

fn switch(text: &str) -> Option<bool> {
    ["off", "on"].iter().position(|word| text.trim().eq_ignore_ascii_case(word)).map(|index| index == 1)
}

/// What programs write for a time that was never set.
fn is_unset(text: &str) -> bool {
    let placeholder = ["0000-00-00", "0001-01-01", "1970-01-01", "9999-12-31"].iter().any(|day| text.starts_with(day));
    placeholder || crate::scalar::says_no_end(text)
}
