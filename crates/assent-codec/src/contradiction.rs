//! Fields that take back the yes beside them: a filled `withdrawn_on`, a true `deleted`, a false `opt_in`.
//!
//! Exports of a consents table often keep the status of the first answer, and note the withdrawal in another column.

use assent_core::{Lean, Status, Zone};

use crate::{
    policy::boolean,
    scalar::{Scalar, Times},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Sign {
    /// Any value but a false one contradicts a yes.
    Filled,
    /// The same if the name has an ending. Without one, the field may as well hold a link or instructions.
    FilledOrTrue,
    False,
    /// A word for a no, as a status.
    No,
}

/// A list, since with any beginning `inactive` and `sms_opt_in` would contradict a yes to the newsletter.
#[rustfmt::skip]
const BEGINNINGS: [&str; 28] = [
    "", "is_", "has_", "was_", "consent_", "date_", "date_of_", "email_", "has_email_", "marketing_", "newsletter_",
    "gdpr_", "user_", "customer_", "contact_", "account_", "subscriber_", "subscription_", "record_", "soft_", "is_soft_",
    "marked_", "time_", "when_",
    // As tools that copy tables mark a deleted row.
    "_sdc_", "_fivetran_", "_ab_cdc_", "_peerdb_is_",
];
/// The first two name a flag. The last is a deadline after a verb, as in `unsubscribe_by`.
#[rustfmt::skip]
const ENDINGS: [&str; 19] = [
    "", "_flag", "_on", "_at", "_date", "_time", "_datetime", "_timestamp", "_ts", "_dt", "_utc", "_at_utc", "_on_utc",
    "_date_utc", "_at_ms", "_since", "_when", "_reason", "_by",
];
#[rustfmt::skip]
const WORDS: [(Sign, &[&str]); 4] = [
    (Sign::Filled, &[
        "withdrawn", "revoked", "unsubscribed", "opted_out", "opted_out_of_email", "deleted", "erased", "removed",
        "cancelled", "canceled", "refused", "declined", "rejected", "invalidated", "suppressed", "do_not_contact",
        "do_not_email", "denied", "disabled", "objected", "forgotten", "inactive",
    ]),
    (Sign::FilledOrTrue, &[
        "withdraw", "withdrawal", "revoke", "revocation", "unsubscribe", "opt_out", "delete", "deletion", "erasure",
        "cancellation",
    ]),
    (Sign::False, &[
        "consent", "consented", "given", "granted", "agreed", "accepted", "allowed", "approved", "opt_in", "opted_in",
        "subscribed", "active", "enabled", "valid", "checked", "confirmed", "agree", "accept", "permission",
    ]),
    (Sign::No, &["status", "state", "action", "event", "event_type", "decision"]),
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
                let endings = match sign {
                    Sign::False | Sign::No => &ENDINGS[..2],
                    Sign::FilledOrTrue => &ENDINGS[..ENDINGS.len() - 1],
                    Sign::Filled => &ENDINGS,
                };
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
            (Scalar::Instant(..=0, _) | Scalar::Local(..=0, _) | Scalar::Days(..=0), _)
            | (Scalar::Nested("[]" | "{}"), _)
            | (_, Ok(None)) => {
                return false;
            }
            (_, Ok(Some(text))) if is_unset(&text) => return false,
            (_, Ok(Some(text))) => boolean(text.trim_end_matches(".0")).or_else(|| switch(&text)),
            (_, Err(_)) => None,
        };
        let text = value.text().ok().flatten().unwrap_or_default();
        let says_no = || text.parse().is_ok_and(|status: Status| status != Status::Given);
        let is_time = || {
            matches!(value, Scalar::Instant(..) | Scalar::Local(..) | Scalar::Days(_))
                || value.time(Times::new(Zone::default()), Lean::Early).is_ok()
        };
        match sign {
            Sign::No => says_no(),
            Sign::False => flag.map_or_else(says_no, |flag| !flag),
            Sign::FilledOrTrue if is_bare => flag.unwrap_or_else(is_time),
            Sign::Filled | Sign::FilledOrTrue => flag != Some(false),
        }
    }

    pub fn refusal(self) -> String {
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
    #[rustfmt::skip]
    const DAYS: [&str; 9] = [
        "0000-00-00", "0001-01-01", "1/1/0001", "01/01/0001", "1753-01-01", "1899-12-30", "1900-01-01", "1970-01-01",
        "9999-12-31",
    ];
    DAYS.iter().any(|day| text.starts_with(day))
        || ["NaT", "NaN", "NA", "N/A", "-", "[]", "{}"].iter().any(|gap| text.trim().eq_ignore_ascii_case(gap))
        || crate::scalar::says_no_end(text)
}
