//! Spellings that may be one person and may not: `1.0` and `1`, a number with and without its `+`.
//!
//! The shared spelling is always the commonest one, so that plain ids and addresses need no second look-up.

use super::{
    address,
    id::is_digits,
    identity::{escaped, split_iri, unescaped},
    phone,
};

/// Grouped digits are taken for a phone number only from this many on. Fewer are more often an id, such as `12-345`.
const FEWEST_GROUPED_DIGITS: usize = 10;
/// No 64-bit id has more.
const MOST_DIGITS: usize = 20;

/// A short cut for the numbers and the text that have no other spelling.
#[inline]
pub(super) fn is_plain(normal: &str) -> bool {
    if normal.as_bytes().last().is_some_and(u8::is_ascii_digit) {
        is_digits(normal) && !normal.starts_with("00")
    } else {
        !normal.bytes().fold(false, |found, byte| found | (byte == b' ') | (byte == b'%'))
    }
}

pub(super) fn shared_spelling(normal: &str) -> Option<String> {
    if phone::is_normal(normal) {
        return Some(normal[1..].to_owned());
    }
    of_value(normal).or_else(|| of_last_part(normal))
}

fn of_last_part(normal: &str) -> Option<String> {
    let (head, last) = split_iri(normal).filter(|(_, last)| !is_digits(last) || last.starts_with("00"))?;
    Some([head, &escaped(&of_value(&unescaped(last))?)].concat())
}

fn of_value(text: &str) -> Option<String> {
    if text.contains('@') {
        // A query string turns a plus into a space.
        return text.contains(' ').then(|| address::normal(&unescaped(text).replace(' ', "+")))?;
    }
    if !text.starts_with(|c: char| c.is_ascii_digit() || "+(t".contains(c)) || text.len() > 2 * MOST_DIGITS {
        return None;
    }
    let digits = whole_number(text).or_else(|| without_thousands(text)).or_else(|| phone_digits(text))?;
    // 00 is how most countries dial a plus.
    let abroad = digits.strip_prefix("00").filter(|rest| !rest.starts_with('0'));
    Some(abroad.filter(|rest| (FEWEST_GROUPED_DIGITS..=15).contains(&rest.len())).unwrap_or(&digits).to_owned())
}

/// The digits of a number that went through a float: `10.0`, `10,00`, `1.2345E+4`.
fn whole_number(text: &str) -> Option<String> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, "0"));
    // 12e3 is more likely hexadecimal, and 1,000 a thousand.
    let is_other = (mantissa == whole && mantissa != text && !exponent.starts_with('+'))
        || (mantissa == text && text.contains(',') && fraction.len() == 3);
    let shift = exponent.parse().ok().filter(|&shift: &usize| shift <= MOST_DIGITS)?;
    let kept = fraction.trim_end_matches('0');
    (!is_other && is_digits(whole) && is_digits(fraction) && kept.len() <= shift)
        .then(|| format!("{whole}{kept:0<shift$}"))
}

/// The digits of `1,234,567`, or of the same with another sign between the thousands.
fn without_thousands(text: &str) -> Option<String> {
    let text = [".00", ",00", ".0", ",0"].iter().find_map(|zeros| text.strip_suffix(zeros)).unwrap_or(text);
    let groups: Vec<_> = text.split(text.chars().find(|c| ",.' \u{a0}\u{202f}’".contains(*c))?).collect();
    let (first, rest) = groups.split_first()?;
    let fits = first.len() <= 3 && !first.starts_with('0') && rest.iter().all(|group| group.len() == 3);
    (fits && groups.iter().all(|group| is_digits(group))).then(|| groups.concat())
}

fn phone_digits(text: &str) -> Option<String> {
    if let Some(number) = text.strip_prefix('+').or_else(|| text.strip_prefix("tel:")) {
        return phone::digits(number);
    }
    let digits = phone::digits(&unescaped(text))?;
    let fewest = if text.contains('(') { *phone::DIGITS.start() } else { FEWEST_GROUPED_DIGITS };
    let is_ip_address = text.parse::<std::net::Ipv4Addr>().is_ok();
    ((fewest..=phone::DIGITS.end() + "00".len()).contains(&digits.len()) && !is_ip_address).then_some(digits)
}
