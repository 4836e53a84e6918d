//! An explanation as text for people.

use std::fmt::{self, Display, Formatter, Write};

use assent_core::DpvStatus;

use super::{
    Answer, Event, Explanation, WithVoided,
    voided::{Voided, What},
};

/// Users' text with control characters escaped, so that it cannot forge a line or steer a terminal.
fn printable(text: &str) -> impl Display + '_ {
    fmt::from_fn(move |out| {
        let reorders = |c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        text.chars().try_for_each(|c| {
            if c.is_control() || reorders(c) { c.escape_default().fmt(out) } else { out.write_char(c) }
        })
    })
}

impl Display for Explanation<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        self.write(&[], out)
    }
}

impl Display for WithVoided<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        self.explanation.write(&self.voided, out)
    }
}

impl Display for Voided<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match &self.what {
            What::Revision(old) => writeln!(out, "  version {} of {}", printable(&old.version), printable(&old.policy)),
            What::Event(event) => writeln!(out, "  {event}"),
        }?;
        writeln!(out, "       voided at {}: {}", self.voided_at, printable(&self.reason))
    }
}

impl Explanation<'_> {
    fn write(&self, voided: &[Voided<'_>], out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "{} as of {}", printable(&self.spellings.join(" = ")), self.as_of)?;
        if let Some(known_at) = self.known_at {
            write!(out, ", by what had arrived at {known_at}")?;
        }
        writeln!(out, "\n\nDecisions")?;
        self.decisions.iter().try_for_each(|answer| answer.fmt(out))?;
        if self.decisions.is_empty() {
            writeln!(out, "  NO   no policy in force matches the question")?;
        }
        writeln!(out, "\nHistory")?;
        for event in &self.history {
            let later = if event.act.at > self.as_of { " (dated after the time asked about)" } else { "" };
            writeln!(out, "  {event}{later}")?;
        }
        if self.history.is_empty() && !voided.iter().any(|voided| matches!(voided.what, What::Event(_))) {
            writeln!(out, "  No event is on record under this spelling: Assent knows nobody by that name.")?;
        }
        if !voided.is_empty() {
            writeln!(out, "\nVoided")?;
            voided.iter().try_for_each(|voided| voided.fmt(out))?;
        }
        match self.datasets.as_deref() {
            None => Ok(()),
            Some([]) => writeln!(out, "\nDatasets that hold this person now\n  none"),
            Some(names) => writeln!(out, "\nDatasets that hold this person now\n  {}", names.join("\n  ")),
        }
    }
}

impl Display for Answer<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let verdict = if self.allowed { "YES" } else { "NO " };
        write!(out, "  {verdict}  {} under {}", printable(&self.purpose), printable(&self.policy))?;
        if let Some(version) = &self.version_in_force {
            write!(out, " (in force: {})", printable(version))?;
        }
        write!(out, ": {}", self.because)?;
        match self.ends {
            Some(ends) if self.allowed => writeln!(out, " until {ends}"),
            Some(ends) => writeln!(out, " (at {ends})"),
            None => writeln!(out),
        }?;
        self.deciding_event.iter().try_for_each(|event| writeln!(out, "       by {event}"))
    }
}

impl Display for Event<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let act = &self.act;
        write!(out, "{} {}", act.at, act.kind.as_str())?;
        if !act.kind.is_blanket() {
            let purpose = act.purpose.map_or("every purpose", |name| name.as_str());
            let policy = act.policy.map_or("every policy", |name| name.as_str());
            write!(out, " {} under {}", printable(purpose), printable(policy))?;
        }
        let (source, dpv_status) = DpvStatus::split(act.source);
        let details = [
            ("or as late as", Some(act.latest()).filter(|&latest| latest > act.at).map(|time| time.to_string())),
            ("stated as", dpv_status.map(|status| status.as_str().to_owned())),
            ("version", act.version.map(|version| version.to_string())),
            ("until", act.valid_until.map(|time| time.to_string())),
            ("event", act.event_id.filter(|id| id.is_from_producer()).map(|id| id.to_string())),
            ("given by", act.given_by.map(str::to_owned)),
            ("source", source.map(str::to_owned)),
        ];
        for (label, value) in details {
            value.iter().try_for_each(|value| write!(out, ", {label} {}", printable(value)))?;
        }
        if let Some(origin) = act.origin {
            let (topic, at) = (self.topic.unwrap_or("log"), origin.position);
            write!(out, " [{topic}, partition {}, offset {}, arrived {}]", at.partition, at.offset, origin.arrived)?;
        }
        self.unknown.iter().try_for_each(|field| write!(out, " (no revision defines this {field})"))
    }
}
