//! Times as people, spreadsheets, languages and databases print them: 14.01.2025 10:00, 1/14/2025 3:05 PM, 20250114,
//! Tue Jan 14 10:00:00 CET 2025. docs/events.md lists them.

use std::{
    str::FromStr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use assent_core::{Lean, Precision, Timestamp, Zone};
use chrono::{Month, NaiveDate, NaiveTime, Weekday};
use serde_json::Value;

use crate::zone_name;

/// Which of the two comes first in a date such as 03/04/2025.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// The orders that the dates of a file have shown.
#[derive(Default)]
pub(crate) struct Evidence {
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
    precision: Precision,
    /// The words that name its zone.
    zone: String,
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
pub(crate) fn parse<'e>(
    text: &str,
    zone: Zone,
    lean: Lean,
    stated: Option<DateOrder>,
    evidence: impl FnOnce() -> &'e Evidence,
) -> Option<Result<Timestamp, String>> {
    if is_day_serial(text) {
        return Some(Err("this looks like a spreadsheet's day number: format the column as a date".to_owned()));
    }
    if let Some(inner) = in_constructor(text) {
        return Some(Timestamp::parse(inner, zone, lean).map_err(|error| error.to_string()));
    }
    let written = Written::read(text)?;
    let (first, second) = written.parts;
    let order = match (written.order, stated) {
        (Order::Fixed, _) | (Order::Dotted, None) => Ok(DateOrder::DayFirst),
        (_, Some(order)) => Ok(order),
        _ if first == second => Ok(DateOrder::DayFirst),
        (Order::Open, None) => evidence().order(text.trim()),
    };
    match order {
        Ok(order) => written.instant(order, zone, lean),
        Err(cause) => Some(Err(cause)),
    }
}

/// For a record on its own, with no other dates to tell the day from the month and no column to tell a number by.
pub(crate) fn parse_alone(text: &str, zone: Zone, lean: Lean) -> Option<Result<Timestamp, String>> {
    if let Some(inner) = in_constructor(text) {
        return Timestamp::parse(inner, zone, lean).ok().map(Ok);
    }
    let written = Written::read(text).filter(|_| text.trim().parse::<u64>().is_err())?;
    let order = match (written.order, written.parts) {
        (Order::Fixed | Order::Dotted, _) | (_, (13.., _)) => DateOrder::DayFirst,
        (_, (first, second)) if second > 12 || first == second => DateOrder::MonthFirst,
        _ => {
            return Some(
                Err("it is unclear which is the day and which the month: write it like 2025-01-14".to_owned()),
            );
        }
    };
    written.instant(order, zone, lean).filter(Result::is_ok)
}

/// The time in `ISODate("…")`, `~U[…]` or .NET's `/Date(1736848800000+0100)/`, whose number is always UTC.
fn in_constructor(text: &str) -> Option<&str> {
    let inside = |start: &str, end: &str| text.trim().strip_prefix(start)?.strip_suffix(end);
    let quoted = || Some(inside("ISODate(", ")")?.trim_matches(['"', '\'']));
    quoted().or_else(|| inside("~U[", "]")).or_else(|| inside("/Date(", ")/")?.split(['+', '-']).next())
}

/// As text, the time that MongoDB, PHP, Protobuf, Firestore or Jackson writes as a JSON object or array.
pub(crate) fn in_json(json: &str) -> Option<String> {
    let value: Value = serde_json::from_str(json).ok()?;
    let text = |value: &Value| value.as_str().map(str::to_owned).or_else(|| Some(value.as_number()?.to_string()));
    let member = |names: &[&str]| names.iter().find_map(|name| text(value.pointer(name)?));
    if let Some(numbers) = value.as_array() {
        return Some(match numbers.iter().map(Value::as_u64).collect::<Option<Vec<_>>>()?[..] {
            [year, month, day] => format!("{year}-{month:02}-{day:02}"),
            [year, month, day, hour, minute, ref rest @ ..] if rest.len() <= 2 => {
                let [second, nanos] = [0, 1].map(|index| rest.get(index).copied().unwrap_or(0));
                format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{nanos:09}")
            }
            _ => return None,
        });
    }
    let of_php = || Some(format!("{} {}", member(&["/date"])?, member(&["/timezone"])?));
    let of_protobuf = || {
        let nanos = member(&["/nanos", "/nanoseconds", "/_nanoseconds"]).unwrap_or_default();
        Some(format!("{}.{nanos:0>9}", member(&["/seconds", "/_seconds"])?))
    };
    member(&["/$date", "/$date/$numberLong"]).or_else(of_php).or_else(of_protobuf)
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
        // JavaScript adds the zone's name in parentheses, and Go its monotonic clock.
        let text = with_colons(text.split(" m=").next()?.split('(').next()?);
        let (mut date, (time, precision, mut zone)) = match text.find(':') {
            Some(colon) => {
                let date = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
                (date.trim_end_matches('T').to_owned(), clock(&text[date.len()..])?)
            }
            None => (text.clone(), (NaiveTime::MIN, Precision::Day, "")),
        };
        // C, Java and Unix put the year last.
        let last_word = zone.rsplit(' ').next()?;
        if last_word.len() == 4 && last_word.bytes().all(|byte| byte.is_ascii_digit()) {
            (date, zone) = (format!("{date} {last_word}"), &zone[..zone.len() - 4]);
        }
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
        Some(Self { year: year.into(), parts, order, time, precision, zone: zone.to_owned() })
    }

    /// `None` where its zone is unknown.
    fn instant(&self, order: DateOrder, zone: Zone, lean: Lean) -> Option<Result<Timestamp, String>> {
        let (day, month) = if order == DateOrder::DayFirst { self.parts } else { (self.parts.1, self.parts.0) };
        let Some(date) = NaiveDate::from_ymd_opt(self.year, month, day) else {
            return Some(Err(format!("there is no day {day} in month {month} of {}: check --date-order", self.year)));
        };
        let local = date.and_time(self.time);
        let words: Vec<_> = self.zone.split([' ', '[', ']']).filter(|word| !word.is_empty()).collect();
        let zone = zone_name::read(&words, zone, local)?;
        Some(Timestamp::from_written(local, self.precision, zone, lean).map_err(|error| error.to_string()))
    }
}

/// Oracle's `14-JAN-25 10.00.00`, Db2's `2025-01-14-10.00.00` and Apache's `14/Jan/2025:10:00:00`, in the usual way.
fn with_colons(text: &str) -> String {
    let is_at = |start: usize, pattern: &[u8]| {
        let fits = |(byte, wanted): (&u8, &u8)| if *wanted == b'0' { byte.is_ascii_digit() } else { byte == wanted };
        text.as_bytes().get(start..start + pattern.len()).is_some_and(|piece| piece.iter().zip(pattern).all(fits))
    };
    let start = [(9, b" 00.00.00"), (11, b" 00.00.00"), (10, b"-00.00.00"), (11, b":00:00:00")]
        .into_iter()
        .find_map(|(start, pattern)| is_at(start, pattern).then_some(start));
    match start {
        Some(start) => {
            format!("{} {}{}", &text[..start], text[start + 1..start + 9].replace('.', ":"), &text[start + 9..])
        }
        None => text.to_owned(),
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
        9 => format!("{date} {}:{}:{}.{}", &rest[..2], &rest[2..4], &rest[4..6], &rest[6..]),
        _ => format!("{date} {rest}"),
    })
}

/// The time of day, with AM or PM if it has that, and what follows it.
fn clock(text: &str) -> Option<(NaiveTime, Precision, &str)> {
    let (digits, rest) =
        text.split_at(text.find(|c: char| !matches!(c, '0'..='9' | ':' | '.' | ',')).unwrap_or(text.len()));
    let rest = rest.trim();
    let is_half_day = |(start, rest): &(&str, &str)| {
        ["AM", "PM"].iter().any(|half| start.eq_ignore_ascii_case(half)) && !rest.starts_with(char::is_alphabetic)
    };
    let (half_day, rest) = rest.split_at_checked(2).filter(is_half_day).unwrap_or(("", rest));
    let formats = if half_day.is_empty() { ["%H:%M:%S%.f", "%H:%M"] } else { ["%I:%M:%S%.f%p", "%I:%M%p"] };
    let written = digits.replace(',', ".") + half_day;
    let read = |(format, precision)| Some((NaiveTime::parse_from_str(&written, format).ok()?, precision, rest));
    formats.into_iter().zip([Precision::Exact, Precision::Minute]).find_map(read)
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
