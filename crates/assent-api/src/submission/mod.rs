//! From a posted body to consent events. Pure: the time is an argument.

mod form;
mod links;
mod notes;
mod payload;

use assent_codec::{Decoder, Record, limits};
use assent_core::{ConsentEvent, Kind, Status, Timestamp, Zone};
use assent_view::View;
use serde::Serialize;
use serde_json::value::RawValue;

pub(crate) use self::{
    links::links,
    notes::Submitted,
    payload::{object_in_form, objects_in_json},
};
use crate::{
    object::{Object, malformed},
    problem::{Code, Problem},
};

const MOST_EVENTS: usize = 10_000;
const MOST_FLAWS_SHOWN: usize = 20;

/// What could be read of one request.
pub(crate) struct Submission {
    pub(crate) events: Vec<ConsentEvent<'static>>,
    flaws: Vec<Flaw>,
    /// Things for the sender to look at, though they kept nothing from being recorded.
    pub(crate) notes: Vec<String>,
    /// The noes that were recorded without a field, by their place among `events`.
    repaired: Vec<usize>,
    decoder: Decoder,
    now: Timestamp,
}

#[derive(Debug, PartialEq, Eq, Serialize)]
struct Flaw {
    /// Which event, from zero.
    index: usize,
    detail: String,
}

impl Submission {
    fn new(zone: Zone, now: Timestamp) -> Self {
        let decoder = Decoder::new(zone, None);
        Self { events: Vec::new(), flaws: Vec::new(), notes: Vec::new(), repaired: Vec::new(), decoder, now }
    }

    pub(crate) fn from_json(text: &str, zone: Zone, now: Timestamp) -> Result<Self, Problem> {
        let mut submission = Self::new(zone, now);
        objects(text)?.into_iter().for_each(|entry| submission.add(entry));
        Ok(submission)
    }

    fn add(&mut self, entry: Result<Object<'_>, String>) {
        match entry.and_then(|entry| self.event(&entry)) {
            Ok(event) => self.events.push(event),
            Err(detail) => self.flaws.push(Flaw { index: self.events.len() + self.flaws.len(), detail }),
        }
    }

    /// A no needs only to say who, and about what. Whatever else is wrong with it, it counts from now.
    fn event(&mut self, entry: &Object<'_>) -> Result<ConsentEvent<'static>, String> {
        let dated_now = entry.borrowed().with("registered_on", &self.now.to_string());
        let cause = match self.decode(if entry.has("registered_on") { entry } else { &dated_now }) {
            Ok(event) => return Ok(event),
            Err(cause) => cause,
        };
        let essentials = dated_now.borrowed().only(&["subject", "status", "policy", "purpose", "registered_on"]);
        match self.decode(&dated_now).or_else(|_| self.decode(&essentials)) {
            Ok(event) if event.status != Status::Given => {
                self.repaired.push(self.events.len());
                self.note(notes::REPAIRED);
                Ok(event)
            }
            _ => Err(cause),
        }
    }

    fn decode(&mut self, entry: &Object<'_>) -> Result<ConsentEvent<'static>, String> {
        let json = entry.to_json(limits::EVENT_BYTES);
        self.decoder.consent(Record::new(&json)).map(ConsentEvent::into_owned).map_err(|error| error.to_string())
    }

    pub(crate) fn note(&mut self, note: &'static str) {
        if !self.notes.iter().any(|known| known == note) {
            self.notes.push(note.to_owned());
        }
    }

    /// The grant may have been dated by a faster clock than this one. A no that we date must still come after it.
    pub(crate) fn date_noes_after_grants(&mut self, view: &View) {
        let dated_here =
            |event: &&mut ConsentEvent<'_>| event.status != Status::Given && event.registered_on == self.now;
        for event in self.events.iter_mut().filter(dated_here) {
            // A view that cannot be read is no reason to refuse a no.
            let Ok(history) = view.history(&[event.subject.borrowed()]) else { continue };
            let grants = history.acts().into_iter().filter(|act| act.kind == Kind::Given);
            event.registered_on = grants.map(|act| act.at).fold(self.now, Timestamp::max);
        }
    }

    /// Why the submission cannot be taken whole, if it cannot.
    pub(crate) fn refusal(&self) -> Option<Problem> {
        let first = self.flaws.first()?;
        let problem = match self.events.len() + self.flaws.len() {
            1 => Problem::invalid(&first.detail),
            all => Problem::invalid(format_args!(
                "{} of {all} events cannot be read, so no grant was recorded. At index {}: {}",
                self.flaws.len(),
                first.index,
                first.detail
            )),
        };
        Some(problem.with("errors", &self.flaws[..self.flaws.len().min(MOST_FLAWS_SHOWN)]))
    }
}

/// Reads one object, an array of them, or JSON Lines.
fn objects(text: &str) -> Result<Vec<Result<Object<'_>, String>>, Problem> {
    let entries: Vec<Result<&RawValue, _>> = if text.trim_start().starts_with('[') {
        let entries: Vec<_> = serde_json::from_str(text).map_err(|error| Problem::invalid(malformed(&error)))?;
        entries.into_iter().map(Ok).collect()
    } else {
        values_in_a_row(text).take(MOST_EVENTS + 1).collect()
    };
    if entries.len() > MOST_EVENTS {
        return Err(Code::TooLarge.because(format!("a batch may have {MOST_EVENTS} events: send it in parts")));
    }
    if entries.is_empty() {
        return Err(Problem::invalid("the body has no event"));
    }
    Ok(entries.into_iter().map(|entry| Object::parse(entry.map_err(|error| malformed(&error))?.get())).collect())
}

/// After a broken value it goes on with the next line, which may hold a withdrawal.
fn values_in_a_row(mut rest: &str) -> impl Iterator<Item = serde_json::Result<&RawValue>> {
    std::iter::from_fn(move || {
        let mut stream = serde_json::Deserializer::from_str(rest).into_iter::<&RawValue>();
        let value = stream.next()?;
        rest = match value {
            Ok(_) => &rest[stream.byte_offset()..],
            Err(_) => rest.trim_start().split_once('\n').map_or("", |(_, after)| after),
        };
        Some(value)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const GRANT: &str = r#""subject": "1", "status": "GIVEN", "policy": "shop", "purpose": "ads""#;

    pub(super) fn now() -> Timestamp {
        "2025-06-01T12:00:00.123456Z".parse().unwrap()
    }

    fn read(text: &str) -> Submission {
        Submission::from_json(text, Zone::Utc, now()).unwrap()
    }

    #[test]
    fn the_time_is_supplied_only_where_there_is_none() {
        for time in ["", r#", "registered_on": null"#, r#", "registeredOn": """#] {
            assert_eq!(read(&format!("{{{GRANT}{time}}}")).events[0].registered_on, now());
        }
        let dated = read(&format!(r#"{{{GRANT}, "Registered On": "2025-01-14"}}"#));
        assert_eq!(dated.events[0].registered_on, "2025-01-14".parse().unwrap());
    }

    #[test]
    fn a_no_survives_what_a_yes_does_not() {
        let oversized = format!(r#""comment": "{}""#, "x".repeat(limits::EVENT_BYTES));
        for flaw in [r#""registered_on": "yesterday""#, &oversized] {
            let grant = format!("{{{GRANT}, {flaw}}}");
            assert!(read(&grant).events.is_empty());
            let withdrawal = read(&grant.replace("GIVEN", "WITHDRAWN"));
            let event = &withdrawal.events[0];
            assert_eq!((event.status, event.registered_on, withdrawal.notes.len()), (Status::Withdrawn, now(), 1));
            assert_eq!(event.purpose.as_deref(), Some("ads"));
        }
    }

    #[test]
    fn a_slow_clock_cannot_date_a_no_before_the_grant() {
        let view = View::in_memory();
        let ahead = read(&format!(r#"{{{GRANT}, "registered_on": "2025-06-01T12:00:09Z"}}"#)).events.remove(0);
        view.record(&ahead, None);
        let mut noes = read(
            r#"{"subject": "1", "status": "WITHDRAWN"} {"subject": "2", "status": "WITHDRAWN"}
               {"subject": "1", "status": "WITHDRAWN", "registered_on": "2025-01-14"}"#,
        );
        noes.date_noes_after_grants(&view);
        let times: Vec<_> = noes.events.iter().map(|event| event.registered_on).collect();
        assert_eq!(times, [ahead.registered_on, now(), "2025-01-14".parse().unwrap()]);
    }

    #[test]
    fn values_reach_the_decoder_as_they_were_written() {
        let long = read(r#"{"subject": 123456789012345678901234567890, "status": "WITHDRAWN"}"#);
        assert_eq!(long.events[0].subject.as_str(), "123456789012345678901234567890");
        let twice = read(&format!(r#"{{"status": "WITHDRAWN", {GRANT}}}"#));
        assert!(twice.refusal().unwrap().detail.contains("given twice"));
    }

    #[test]
    fn a_flaw_names_its_place_and_not_its_value() {
        let array = format!(r#"[{{{GRANT}}}, "user_7@example.org", {{{GRANT}}}]"#);
        let lines = format!("{{{GRANT}}}\n{{\"subject\": \"user_7@example.org");
        for (text, readable) in [(array, 2), (lines, 1)] {
            let submission = read(&text);
            assert_eq!((submission.events.len(), submission.flaws.len(), submission.flaws[0].index), (readable, 1, 1));
            assert!(!format!("{:?}", submission.refusal()).contains("user_7"));
        }
    }

    #[test]
    fn a_withdrawal_after_a_broken_line_is_read() {
        let submission = read("{\"subject\": \"2\", oops}\n{\"subject\": \"3\", \"status\": \"WITHDRAWN\"}");
        assert_eq!((submission.flaws.len(), submission.events[0].subject.as_str()), (1, "3"));
    }

    #[test]
    fn a_batch_is_neither_empty_nor_endless() {
        let code = |text: &str| Submission::from_json(text, Zone::Utc, now()).err().map(|problem| problem.code);
        assert_eq!(code("[]"), Some(Code::Invalid));
        assert_eq!(code(&"{}".repeat(MOST_EVENTS + 1)), Some(Code::TooLarge));
    }
}
