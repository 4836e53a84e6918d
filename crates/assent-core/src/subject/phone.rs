//! Phone numbers, as people and address books write them.

use std::ops::RangeInclusive;

use super::identity::after;

/// How many digits an international number has (E.164).
pub(super) const DIGITS: RangeInclusive<usize> = 7..=15;
const SCHEMES: [&str; 4] = ["tel:", "sms:", "callto:", "whatsapp:"];

#[inline]
pub(super) fn has_scheme(text: &str) -> bool {
    SCHEMES.iter().any(|scheme| after(text, scheme).is_some())
}

/// Whether it is `+` and the digits of an international number.
#[inline]
pub(super) fn is_normal(text: &str) -> bool {
    let is_number = |digits: &str| DIGITS.contains(&digits.len()) && !digits.starts_with('0');
    text.strip_prefix('+').is_some_and(|digits| is_number(digits) && super::id::is_digits(digits))
}

/// `+` and digits. A number without its country is only known for one by its scheme, and becomes `tel:` and digits.
pub(super) fn normal(text: &str) -> Option<String> {
    let in_uri = SCHEMES.iter().find_map(|scheme| after(text, scheme)).map(|rest| rest.trim_start_matches([' ', '/']));
    let number = in_uri.unwrap_or(text);
    match number.strip_prefix('+').or_else(|| number.strip_prefix("(+")) {
        Some(rest) => {
            // In +49 (0)30 …, the zero is dialled only within the country.
            // A form writes a plus for each space.
            let digits = digits(&rest.replacen("(0)", "", 1).replace('+', " "))?;
            (DIGITS.contains(&digits.len()) && !digits.starts_with('0')).then(|| format!("+{digits}"))
        }
        None => Some(format!("tel:{}", digits(in_uri?)?)),
    }
}

/// `None` where the text has anything but digits and what groups them.
pub(super) fn digits(text: &str) -> Option<String> {
    let digits: String = text.chars().filter(|c| !" -./()".contains(*c)).collect();
    super::id::is_digits(&digits).then_some(digits)
}
