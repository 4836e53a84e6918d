//! Dates as people and spreadsheets write them: 14.01.2025 10:00, 1/14/2025 3:05 PM, 14 Jan 2025, 20250114.

use std::{
    str::FromStr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use assent_core::{Lean, Timestamp, Zone};
use chrono::{Month, NaiveDate, NaiveTime, Weekday};

/// Which of the two comes first in a date such as 03/04/2025.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// The orders that the dates of a file have shown.
#[derive(Default)]
pub(super) struct Evidence {
    day_first: AtomicBool,
    month_first: AtomicBool,
}

/// A time whose day and month may have yet to be told apart.
struct Written {
    year: i32,
    /// The day and the month or, where `order` is not `Fixed`, the first and the second number.
    parts: (u32, u32),
    order: Order,
    time: NaiveTime,
    zone: Option<Zone>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    Fixed,
    /// With dots, which no country that puts the month first uses.
    Dotted,
    Open,
}

const CHOOSE: &str = "give --date-order dmy or --date-order mdy";

/// `None` where the text is no date.
pub(super) fn parse<'e>(
    text: &str,
    zone: Zone,
    lean: Lean,
    stated: Option<DateOrder>,
    evidence: impl FnOnce() -> &'e Evidence,
) -> Option<Result<Timestamp, String>> {
    if is_day_serial(text) {
        return Some(Err("this looks like a spreadsheet's day number: format the column as a date".to_owned()));
    }
    let written = Written::read(text)?;
    let (first, second) = written.parts;
    let order = match (written.order, stated) {
        (Order::Fixed, _) | (Order::Dotted, None) => Ok(DateOrder::DayFirst),
        (_, Some(order)) => Ok(order),
        _ if first == second => Ok(DateOrder::DayFirst),
        (Order::Open, None) => evidence().order(text.trim()),
    };
    Some(order.and_then(|order| {
        let (day, month) = if order == DateOrder::DayFirst { (first, second) } else { (second, first) };
        let date = NaiveDate::from_ymd_opt(written.year, month, day)
            .ok_or_else(|| format!("there is no day {day} in month {month} of {}: check --date-order", written.year))?;
        Timestamp::from_local(date.and_time(written.time), written.zone.unwrap_or(zone), lean)
            .map_err(|error| error.to_string())
    }))
}

fn is_day_serial(text: &str) -> bool {
    text.trim().replace(',', ".").parse::<f64>().is_ok_and(|days| (30_000.0..80_000.0).contains(&days))
}

impl Evidence {
    /// Stands in for `parse` while a file is surveyed, so the time that it gives is of no meaning.
    pub fn note(&self, text: &str) -> Option<Result<Timestamp, String>> {
        if let Some(Written { parts: (first, second), order: Order::Open, .. }) = Written::read(text) {
            self.day_first.fetch_or(first > 12, Relaxed);
            self.month_first.fetch_or(second > 12, Relaxed);
        }
        Some(Ok(Timestamp::MAX))
    }

    fn order(&self, date: &str) -> Result<DateOrder, String> {
        match (self.day_first.load(Relaxed), self.month_first.load(Relaxed)) {
            (true, false) => Ok(DateOrder::DayFirst),
            (false, true) => Ok(DateOrder::MonthFirst),
            (true, true) => {
                Err("some dates in the file have the day first and some the month: write them alike".into())
            }
            (false, false) => Err(format!("{date} is ambiguous, and no other date in the file settles it: {CHOOSE}")),
        }
    }
}

impl Written {
    fn read(text: &str) -> Option<Self> {
        let text = spread_compact(text.trim()).unwrap_or_else(|| text.trim().to_owned());
        let (date, (time, zone)) = match text.find(':') {
            Some(colon) => {
                let date = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
                (date.trim_end_matches('T'), clock(&text[date.len()..])?)
            }
            None => (text.as_str(), (NaiveTime::MIN, None)),
        };
        let words = date.split(|c: char| matches!(c, '.' | '/' | '-' | ',') || c.is_whitespace());
        let words: Vec<_> = words.filter(|word| !word.is_empty() && *word != "at").collect();
        let words = if words.first()?.parse::<Weekday>().is_ok() { &words[1..] } else { &words };
        let [a, b, c] = *words else { return None };
        let named = |word: &str| word.parse::<Month>().ok().map(|month| month.number_from_month());
        let (year, parts, order) = match (named(a), named(b)) {
            (Some(month), _) => (c, (day(b)?, month), Order::Fixed),
            (None, month) if a.len() == 4 && day(a).is_none() => (a, (day(c)?, month.or(day(b))?), Order::Fixed),
            (None, Some(month)) => (c, (day(a)?, month), Order::Fixed),
            (None, None) => (c, (day(a)?, day(b)?), if date.contains('.') { Order::Dotted } else { Order::Open }),
        };
        let year = match (year.len(), year.parse::<u16>().ok()?) {
            (2, year) => 2000 + year,
            (4, year) => year,
            _ => return None,
        };
        Some(Self { year: year.into(), parts, order, time, zone })
    }
}

fn day(word: &str) -> Option<u32> {
    let digits = ["st", "nd", "rd", "th"].iter().find_map(|ending| word.strip_suffix(ending)).unwrap_or(word);
    digits.parse().ok().filter(|day| digits.len() <= 2 && (1..=31).contains(day))
}

/// 20250114, 202501141000 and 20250114T100000Z with their separators put in.
fn spread_compact(text: &str) -> Option<String> {
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    let (date, rest) = text.split_at_checked(8).filter(|_| digits(text) >= 8)?;
    let date = format!("{}-{}-{}", &date[..4], &date[4..6], &date[6..]);
    let rest = rest.strip_prefix(['T', ' ']).unwrap_or(rest);
    Some(match digits(rest) {
        4 => format!("{date} {}:{}", &rest[..2], &rest[2..]),
        6 => format!("{date} {}:{}:{}", &rest[..2], &rest[2..4], &rest[4..]),
        _ => format!("{date} {rest}"),
    })
}

/// The time of day, with AM or PM and a zone if it has them.
fn clock(text: &str) -> Option<(NaiveTime, Option<Zone>)> {
    let (digits, rest) =
        text.split_at(text.find(|c: char| !matches!(c, '0'..='9' | ':' | '.' | ',')).unwrap_or(text.len()));
    let rest = rest.trim().to_ascii_uppercase();
    let (half_day, rest) = rest.split_at(if rest.starts_with("AM") || rest.starts_with("PM") { 2 } else { 0 });
    let formats = if half_day.is_empty() { ["%H:%M:%S%.f", "%H:%M"] } else { ["%I:%M:%S%.f%p", "%I:%M%p"] };
    let written = digits.replace(',', ".") + half_day;
    let time = formats.iter().find_map(|format| NaiveTime::parse_from_str(&written, format).ok())?;
    let zone = match rest.trim() {
        "" => None,
        "Z" | "UTC" | "GMT" => Some(Zone::Utc),
        // Abbreviations such as IST stand for several zones, so only offsets are read.
        other => {
            let offset = other.trim_start_matches("UTC").trim_start_matches("GMT");
            Some(offset.parse().ok().filter(|_| offset.starts_with(['+', '-']))?)
        }
    };
    Some((time, zone))
}

impl FromStr for DateOrder {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().to_ascii_lowercase().as_str() {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            _ => Err("the date order is dmy (day first) or mdy (month first)"),
        }
    }
}
