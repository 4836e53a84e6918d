//! An explanation as text for people.

use std::fmt::{self, Display, Formatter, Write};

use assent_core::{DpvStatus, LinkAction, Origin, links::LinkedHistory};

use super::{
    Answer, Event, Explanation, FullExplanation,
    conditions::{Need, Span, Standing},
    full::{Voided, What},
    links::{Crossing, Ends, ShownLink, Traced},
};

/// Users' text with control characters escaped, so that it cannot forge a line or steer a terminal.
pub fn printable(text: &str) -> impl Display + '_ {
    fmt::from_fn(move |out| {
        let reorders = |c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        text.chars().try_for_each(|c| {
            if c.is_control() || reorders(c) { c.escape_default().fmt(out) } else { out.write_char(c) }
        })
    })
}

impl Display for Explanation<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        FullExplanation::of(self.clone(), &LinkedHistory::default()).fmt(out)
    }
}

impl Display for Voided<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match &self.what {
            What::Revision(old) => writeln!(out, "  version {} of {}", printable(&old.version), printable(&old.policy)),
            What::Event(event) => writeln!(out, "  {event}"),
            What::Link(link) => {
                let action = if link.action == LinkAction::Link { "LINK" } else { "UNLINK" };
                writeln!(out, "  {} {action} {}{}", link.registered_on, link.ends, place("links", link.origin))
            }
        }?;
        writeln!(out, "       voided at {}: {}", self.voided_at, printable(&self.reason))
    }
}

impl Display for Standing {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        writeln!(out, "\nWhat the dataset {} needs", printable(&self.dataset))?;
        for Need { column, purpose, allowed, reason, periods } in &self.needs {
            let (answer, part) = (if *allowed { "YES" } else { "NO " }, column.as_deref().unwrap_or("every row"));
            writeln!(out, "  {answer}  {} for {}: {}", printable(purpose), printable(part), reason.sentence())?;
            for Span { from, until } in periods.iter().flatten().filter(|_| *allowed) {
                let until = until.map_or("on".to_owned(), |until| format!("until {until}"));
                writeln!(
                    out,
                    "       where {} is from {from} {until}",
                    printable(self.collected_at.as_deref().unwrap_or_default())
                )?;
            }
        }
        Ok(())
    }
}

impl Display for FullExplanation<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "{} as of {}", printable(&self.spellings.join(" = ")), self.as_of)?;
        if let Some(known_at) = self.known_at {
            write!(out, ", by what had arrived at {known_at}")?;
        }
        writeln!(out, "\n\nDecisions")?;
        self.decisions.iter().try_for_each(|answer| write!(out, "{}{}", answer.what, answer.route()))?;
        if self.decisions.is_empty() {
            writeln!(out, "  NO   no policy in force matches the question")?;
        }
        writeln!(out, "\nHistory")?;
        for event in &self.history {
            let later = if event.what.act.at > self.as_of { " (dated after the time asked about)" } else { "" };
            write!(out, "  {}{later}\n{}", event.what, event.route())?;
        }
        if self.history.is_empty() && !self.links.is_empty() {
            writeln!(out, "  No event counts for this person.")?;
        } else if self.history.is_empty() && !self.voided.iter().any(|voided| matches!(voided.what, What::Event(_))) {
            writeln!(out, "  No event is on record under this spelling: Assent knows nobody by that name.")?;
        }
        if !self.links.is_empty() || self.past_bound.is_some() {
            writeln!(out, "\nLinks")?;
            self.links.iter().try_for_each(|link| writeln!(out, "  {link}"))?;
            self.past_bound
                .iter()
                .try_for_each(|excess| writeln!(out, "  None is followed, since {}.", excess.sentence()))?;
        }
        if !self.shared_yeses.is_empty() {
            writeln!(out, "\nYeses that count for nobody, since a second subject has linked the identifier")?;
            self.shared_yeses.iter().try_for_each(|yes| write!(out, "  {}\n{}", yes.what, yes.route()))?;
        }
        if !self.voided.is_empty() {
            writeln!(out, "\nVoided")?;
            self.voided.iter().try_for_each(|voided| voided.fmt(out))?;
        }
        self.dataset_conditions.iter().try_for_each(|standing| standing.fmt(out))?;
        if !self.address_of.is_empty() {
            writeln!(out, "\nPeople whose rows publish this address")?;
            self.address_of.iter().try_for_each(|name| writeln!(out, "  {}", printable(name)))?;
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
        let in_links = act.origin.and_then(|origin| Some(Origin { position: origin.position.of_link()?, ..origin }));
        place(in_links.map_or(self.topic.unwrap_or("log"), |_| "links"), in_links.or(act.origin)).fmt(out)?;
        self.unknown.iter().try_for_each(|field| write!(out, " (no revision defines this {field})"))
    }
}

fn place(topic: &str, origin: Option<Origin>) -> impl Display {
    fmt::from_fn(move |out| {
        let Some(Origin { position, arrived }) = origin else { return Ok(()) };
        write!(out, " [{topic}, partition {}, offset {}, arrived {arrived}]", position.partition, position.offset)
    })
}

fn name(name: &Option<String>) -> impl Display {
    printable(name.as_deref().unwrap_or("(erased)"))
}

impl<T> Traced<T> {
    /// A line of its own, if the event has crossed any link.
    fn route(&self) -> impl Display {
        fmt::from_fn(|out| self.crossing.iter().try_for_each(|crossing| writeln!(out, "       {crossing}")))
    }
}

impl Display for Crossing {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let links: Vec<_> = self.through.iter().map(ToString::to_string).collect();
        write!(out, "made under {}, through {}", name(&self.under), links.join(" and "))
    }
}

impl Display for Ends {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "{} -> {}", name(&self.subject), name(&self.identifier))
    }
}

impl Display for ShownLink {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        write!(out, "{} since {}", self.ends, self.since)?;
        match self.until {
            _ if self.passes_yeses => write!(out, ", verified: yeses and noes cross it"),
            Some(until) => write!(out, ", ended at {until}: only the noes until then cross it"),
            None if self.verified => write!(out, ", verified but shared: only noes cross it"),
            None => write!(out, ", not verified: only noes cross it"),
        }?;
        place("links", self.origin).fmt(out)
    }
}
