//! `assent build`: the just-in-time job on files.
//!
//! The table and the events are read side by side. Only when both were whole is each row decided and written.

mod key;
mod ledger;
mod links;
mod rows;
mod shard;
mod unmatched;
mod writer;

use std::{
    collections::BTreeMap,
    num::NonZero,
    panic::resume_unwind,
    path::Path,
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use anyhow::{Context as _, bail};
use assent_codec::files::DateOrder;
use assent_core::{LogicalTable, Reason, Rule, links::TOO_MANY_LINKS};
use assent_cube::{Cube, Document, LeftOut, Provenance};
use assent_engine::Exclusion;
use assent_source::{Source, SourceSettings, source_named};

use self::{
    key::Keyer,
    ledger::{Ledger, Notes},
    links::Links,
    rows::Rows,
    writer::{Answers, Writer},
};
use super::{
    by_reason,
    flags::{CubeFlags, DocumentFlags},
    now, rules,
};
use crate::{commands::consents::input::Input, config::SourceFlags, context::Context, output::Output};

/// Make one cube from files, with the rows of those who consent; it needs no broker
#[derive(clap::Args)]
#[command(
    mut_arg("consents", |flag| flag.required_unless_present("import").help(
        "Consent events in the same formats, or - for standard input; may be repeated. An RDF file also brings its policies"
    )),
    after_help = "Example, in examples/newsletter:
  assent build --policies policies.jsonl --consents consents.jsonl \\
      --dsd newsletter.ttl --source customers=customers.csv --format csv"
)]
pub struct Build {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    cube: CubeFlags,
    #[command(flatten)]
    sources: SourceFlags,
    /// The source to read [default: the one named like the DSD's table, or the only one if it is a database]
    #[arg(long, value_name = "NAME")]
    from: Option<String>,
    /// Let the DSD's rr:sqlQuery run on the source
    #[arg(long)]
    allow_queries: bool,
    /// Decide for this time, past or future [default: now]
    #[arg(long, value_name = "TIME")]
    as_of: Option<String>,
    #[command(flatten)]
    document: DocumentFlags,
}

impl Build {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let day_first = self.input.times.date_order.map(|order| order == DateOrder::DayFirst);
        let cube = self.cube.compile(context, day_first, self.input.times.zone(context))?;
        let (source_name, source) = self.source(context.sources(&self.sources)?, &cube)?;
        let as_of = self.input.times.time("--as-of", self.as_of.as_deref(), context)?;
        let files = self.input.files(context)?;
        let rules = rules(&files.policies, cube.policy(), cube.conditions(), as_of)?;
        let rule = rules.first();
        let output = Output::create(self.document.output.as_deref())?;

        let (keyer, abandoned) = (Keyer::random(), AtomicBool::new(false));
        let links = Links::read(&files.links, (keyer, &files.policies, cube.person_template()), context)?;
        let (ledger, rows) = thread::scope(|scope| {
            let rows = scope.spawn(|| Rows::read(&source, &cube, keyer, &abandoned));
            let notes = files.fold(context, || Notes::new(keyer, &rules, &files.policies), Notes::record);
            abandoned.store(notes.is_err(), Ordering::Relaxed);
            anyhow::Ok((Ledger::of(notes?), rows.join().unwrap_or_else(|panic| resume_unwind(panic))?))
        })?;

        let file_name = |path: &str| Path::new(path).file_name().unwrap_or_default().to_string_lossy().into_owned();
        let inputs = files.sizes().map(|(path, bytes)| assent_cube::Input::File { name: file_name(path), bytes });
        let provenance = Provenance {
            generated_at: now(),
            as_of: rule.time(),
            policy_version: rule.version_in_force().map(|version| version.revision.version.clone()),
            inputs: inputs.chain([assent_cube::Input::Source { name: source_name }]).collect(),
        };
        let side_file = self.document.draft_provenance(&cube.structure(), &provenance)?;
        let mut document = Document::new(output, self.document.format(), &cube.structure(), &provenance)?;
        let (answers, candidates) = thread::scope(|scope| {
            let candidates = scope.spawn(|| unmatched::candidates(&links, &ledger, keyer, rule));
            let answers = Writer { cube: &cube, rules: &rules, ledger: &ledger, links: &links, keyer }
                .write(&rows.blocks, &mut document)?;
            document.finish()?.finish()?;
            anyhow::Ok((answers, candidates.join().unwrap_or_else(|panic| resume_unwind(panic))))
        })?;
        side_file.map_or(Ok(()), Output::finish)?;
        report(&cube, rule, &rows, &answers, ledger.is_empty());
        unmatched::warn(&files, &ledger, keyer, &rules, candidates, answers.reached)
    }

    /// A file under another name is never taken for the table: its ids may be other people's.
    fn source(&self, sources: BTreeMap<String, SourceSettings>, cube: &Cube) -> anyhow::Result<(String, Source)> {
        let open = |(name, settings): (&String, &SourceSettings)| {
            let mut settings = settings.clone().read_once();
            settings.allow_queries |= self.allow_queries;
            anyhow::Ok((name.clone(), Source::new(name, &settings)?))
        };
        let wanted = self.from.as_deref().or(cube.default_source());
        let named = wanted.and_then(|wanted| source_named(&sources, wanted));
        let only = sources.first_key_value().filter(|_| sources.len() == 1 && self.from.is_none());
        let is_query = matches!(cube.table(), LogicalTable::Query(_));
        match (named.or(only).map(open).transpose()?, wanted) {
            (Some((name, source)), _) if named.is_some() || source.is_database() || is_query => {
                let hint =
                    if source.is_database() { "the query needs --allow-queries" } else { "the query cannot run" };
                source.permits(cube.table()).context(hint)?;
                Ok((name, source))
            }
            (_, Some(wanted)) => bail!("there is no source {wanted:?}: give --source {wanted}=FILE, or --from NAME"),
            (_, None) => bail!("name the database for the DSD's query: give --source NAME=URL, and --from NAME"),
        }
    }
}

fn threads() -> usize {
    thread::available_parallelism().map_or(1, NonZero::get).min(8)
}

fn report(cube: &Cube, rule: &Rule, rows: &Rows, answers: &Answers, has_no_events: bool) {
    let count = |reason: Reason| answers.by_reason[reason as usize];
    let is_fault = |(reason, _): &(&LeftOut, &u64)| **reason != LeftOut::Duplicate;
    for (reason, count) in rows.left_out.iter().filter(is_fault) {
        let remedy = if *reason == LeftOut::AmbiguousDate { "; give --date-order dmy or --date-order mdy" } else { "" };
        tracing::warn!("{count} of the rows left out as {reason}: {}{remedy}", reason.sentence());
    }
    if answers.with_too_many_links > 0 {
        tracing::warn!(
            "{} of the rows left out as their links are past a bound: `assent links` lists them",
            answers.with_too_many_links
        );
    }
    if let Some(count) = answers.by_time.get(Exclusion::NoCollectionTime.as_str()) {
        tracing::warn!("{count} of the rows left out as they have no readable time of collection; see --date-order");
    }
    for (column, purposes) in &cube.conditions().column_purposes {
        let needs = cube.conditions().needed_by(column);
        let count: u64 = answers.withheld.iter().filter(|(set, _)| set.overlaps(needs)).map(|(_, count)| count).sum();
        tracing::info!(
            "{column} is withheld in {count} of the rows, for lack of consent to {}",
            purposes.join(" and ")
        );
    }
    if rows.total == 0 {
        tracing::warn!("the table has no rows");
    } else if rule.closed().is_none() && has_no_events {
        tracing::warn!("no known person: no event is about the purpose {:?}", cube.purpose().as_str());
    } else if rule.closed().is_none() && answers.known == 0 && count(Reason::NoConsent) > 0 {
        tracing::warn!(
            "the table has rows but no known person, which is nearly always a spelling mismatch: \
             compare the events' `subject` with {}",
            cube.person_spellings()
        );
    }
    let refused = Reason::ALL.into_iter().filter(|&reason| reason != Reason::Given);
    let refused =
        refused.map(|reason| (reason.as_str(), count(reason))).chain([(TOO_MANY_LINKS, answers.with_too_many_links)]);
    let refused = refused.chain(answers.by_time.iter().map(|(why, count)| (*why, *count)));
    let left_out = by_reason(refused.chain(rows.left_out.iter().map(|(reason, count)| (reason.as_str(), *count))));
    tracing::info!(
        "{} of {} rows are in the dataset{}{left_out}",
        count(Reason::Given),
        rows.total,
        if left_out.is_empty() { "" } else { "; left out: " }
    );
}
