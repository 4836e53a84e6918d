//! The standard forms of the numbers, dates and times in a cell, which are those of XML Schema.

use std::borrow::Cow;

use chrono::{Datelike, NaiveDate, NaiveTime};

use crate::CellType;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateError {
    Invalid,
    /// It is unclear which is the day and which the month.
    Ambiguous,
}

/// The canonical form of an `xsd:double`, like `8.025E1`, for an `f32` or an `f64`.
pub fn canonical_double(number: impl std::fmt::UpperExp) -> String {
    let text = format!("{number:E}");
    match text.split_once('E') {
        Some((mantissa, exponent)) if !mantissa.contains('.') => format!("{mantissa}.0E{exponent}"),
        Some(_) => text,
        None => text.replace("inf", "INF"),
    }
}

/// The lexical form of a date or a time as SQL writes it, if the text is one of that datatype.
pub fn temporal(text: &str, datatype: CellType) -> Option<String> {
    let lexical = match datatype {
        CellType::Date | CellType::DateTime => date(text.trim(), datatype == CellType::DateTime, None).ok()?,
        CellType::Time => time(text.trim())?.into(),
        _ => return None,
    };
    Some(lexical.strip_suffix("+00:00").map_or_else(|| lexical.to_string(), |local| format!("{local}Z")))
}

/// The form of an `xsd:date`, or `with_time` of an `xsd:dateTime`.
pub fn date(text: &str, with_time: bool, day_first: Option<bool>) -> Result<Cow<'_, str>, DateError> {
    let is_iso = text.as_bytes().get(4) == Some(&b'-') && text.is_char_boundary(10);
    let date_end = text.find([' ', 'T', 't', ',']).unwrap_or(text.len()).min(if is_iso { 10 } else { usize::MAX });
    let (date_text, rest) = text.split_at(date_end);
    let (date, rest) = match numeric_date(date_text, day_first) {
        Err(DateError::Invalid) => with_month_name(text).ok_or(DateError::Invalid)?,
        date => (date?, rest),
    };
    let clock = rest.trim_start_matches([' ', 'T', 't', ',']);
    let whole = match with_time {
        false if is_iso && date_text.len() == 10 && zone(rest).as_deref() == Some(rest) => {
            return Ok(text.into());
        }
        false if clock.is_empty() || time(clock).is_some_and(|time| time == "00:00:00") => Some(date.to_string()),
        false => None,
        _ if clock.is_empty() => Some(format!("{date}T00:00:00")),
        _ => time(clock).map(|time| format!("{date}T{time}")),
    };
    whole.map(Cow::Owned).ok_or(DateError::Invalid)
}

fn number(digits: &str) -> Option<u32> {
    digits.parse().ok().filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()))
}

fn numeric_date(text: &str, day_first: Option<bool>) -> Result<NaiveDate, DateError> {
    let mut parts = text.split(['-', '/', '.']);
    let (Some(first), Some(second), Some(third), None) = (parts.next(), parts.next(), parts.next(), parts.next())
    else {
        return Err(DateError::Invalid);
    };
    let of = |year: &str, month, day| {
        let date = NaiveDate::from_ymd_opt(number(year)?.try_into().ok()?, number(month)?, number(day)?)?;
        (year.len() == 4 && date.year() > 0).then_some(date)
    };
    let (by_day, by_month) = (of(third, second, first), of(third, first, second));
    let date = match day_first {
        _ if first.len() == 4 => of(first, second, third),
        _ if text.contains('.') => by_day,
        Some(true) => by_day,
        Some(false) => by_month,
        None if by_day.zip(by_month).is_some_and(|(one, other)| one != other) => return Err(DateError::Ambiguous),
        None => by_day.or(by_month),
    };
    date.ok_or(DateError::Invalid)
}

/// The date at the start of the text, and what follows it.
fn with_month_name(text: &str) -> Option<(NaiveDate, &str)> {
    let formats = ["%d %B %Y", "%d-%B-%Y", "%B %d, %Y", "%B %d %Y"];
    let mut dates = formats.iter().filter_map(|format| NaiveDate::parse_and_remainder(text, format).ok());
    dates.find(|(date, _)| (1000..=9999).contains(&date.year()))
}

/// The form of an `xsd:time`.
pub fn time(text: &str) -> Option<String> {
    let (clock, rest) = text.split_at(text.find(|c: char| !matches!(c, '0'..='9' | ':' | '.')).unwrap_or(text.len()));
    let (clock, fraction) = clock.split_at(clock.find('.').unwrap_or(clock.len()));
    let mut parts = clock.splitn(3, ':');
    let (hour, minute, second) =
        (number(parts.next()?)?, number(parts.next()?)?, parts.next().map_or(Some(0), number)?);
    let (hour, zone) = match rest.trim() {
        "AM" | "am" if (1..=12).contains(&hour) => (hour % 12, String::new()),
        "PM" | "pm" if (1..=12).contains(&hour) => (hour % 12 + 12, String::new()),
        rest => (hour, zone(rest)?),
    };
    let fraction_is_digits = fraction.len() != 1 && fraction.bytes().skip(1).all(|byte| byte.is_ascii_digit());
    let clock = NaiveTime::from_hms_opt(hour, minute, second)?;
    fraction_is_digits.then(|| format!("{clock}{fraction}{zone}"))
}

fn zone(text: &str) -> Option<String> {
    match text {
        "" => Some(String::new()),
        "Z" | "z" | "UTC" | "GMT" => Some("Z".into()),
        _ => {
            let (hours, minutes) = text.strip_prefix(['+', '-'])?.split_at_checked(2)?;
            let minutes = if minutes.is_empty() { 0 } else { number(minutes.strip_prefix(':').unwrap_or(minutes))? };
            let hours = number(hours)?;
            (minutes < 60 && hours * 60 + minutes <= 14 * 60).then(|| format!("{}{hours:02}:{minutes:02}", &text[..1]))
        }
    }
}
