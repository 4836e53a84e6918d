//! Where consents, links and policies come from: files, or else the log on Kafka.

use std::{num::NonZero, path::PathBuf, thread};

use anyhow::{Context as _, ensure};
use assent_codec::files::{DateOrder, EventFile, Options};
use assent_core::{ConsentEvent, EventVoid, Lean, Policies, SkippedLinks, Status, Subject, Timestamp, Zone};
use assent_view::{Batch, View};

use super::{imports, link_files, typos::Typos};
use crate::context::Context;

/// More threads than this only wait for the one that reads.
const MOST_THREADS: usize = 8;
const EVENTS_PER_BATCH: usize = 4096;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("events").args(["consents", "import"]).multiple(true))]
pub struct Input {
    /// Policy revisions in JSON, CSV, xlsx, Parquet, Avro or RDF; may be repeated
    #[arg(long, value_name = "FILE", requires = "events")]
    pub policies: Vec<PathBuf>,
    /// Consent events in the same formats, or - for standard input; may be repeated. An RDF file also brings its
    /// policies. Without this flag, the log on Kafka is read
    #[arg(long, value_name = "FILE")]
    pub consents: Vec<PathBuf>,
    /// Also take what this import of the configuration finds in its file or table; may be repeated
    #[arg(long, value_name = "NAME")]
    pub import: Vec<String>,
    /// Link events in JSON, CSV, xlsx, Parquet or Avro; may be repeated
    #[arg(long, value_name = "FILE", requires = "events")]
    pub links: Vec<PathBuf>,
    #[command(flatten)]
    pub times: TimeFlags,
}

#[derive(clap::Args)]
pub struct TimeFlags {
    /// The zone of times in files that name none, such as Europe/Berlin or +01:00 [default: `time_zone`, or UTC]
    #[arg(long, value_name = "ZONE")]
    pub time_zone: Option<Zone>,
    /// How to read a date such as 03/04/2025 [default: as the file's other dates show]
    #[arg(long, value_name = "dmy|mdy")]
    pub date_order: Option<DateOrder>,
}

#[derive(clap::Args, Default)]
pub struct ArrivalFlags {
    /// Only what reached Kafka at this time or later
    #[arg(long, value_name = "TIME")]
    arrived_from: Option<String>,
    /// Only what reached Kafka by this time. A day or a minute counts to its end
    #[arg(long, value_name = "TIME")]
    arrived_to: Option<String>,
}

impl ArrivalFlags {
    /// The first and the last moment.
    pub fn times(&self, context: &Context) -> anyhow::Result<[Option<Timestamp>; 2]> {
        let read = |flag: &str, text: &Option<String>, lean| {
            let time = text.as_deref().map(|text| Timestamp::parse(text, context.config().time_zone, lean));
            time.transpose().with_context(|| flag.to_owned())
        };
        let from = read("--arrived-from", &self.arrived_from, Lean::Early)?;
        Ok([from, read("--arrived-to", &self.arrived_to, Lean::Late)?.map(EventVoid::end_of)])
    }
}

/// Files of consents and links that are open, and the policies that go with them.
pub struct Files {
    pub policies: Policies,
    consents: Vec<EventFile>,
    pub links: Vec<EventFile>,
}

impl TimeFlags {
    pub fn zone(&self, context: &Context) -> Zone {
        self.time_zone.unwrap_or(context.config().time_zone)
    }

    /// Reads the value of a flag such as `--as-of`, in the same zone as the files.
    pub fn time(&self, flag: &str, text: Option<&str>, context: &Context) -> anyhow::Result<Option<Timestamp>> {
        let time = text.map(|text| Timestamp::parse(text, self.zone(context), Lean::Late));
        time.transpose().with_context(|| flag.to_owned())
    }

    pub fn open(&self, paths: &[PathBuf], context: &Context) -> anyhow::Result<Vec<EventFile>> {
        let options = Options { zone: self.zone(context), date_order: self.date_order };
        let open = |path: &PathBuf| {
            let file = EventFile::open(path, options)?;
            if file.bytes() == 0 {
                tracing::warn!("{} is empty", file.name());
            }
            Ok(file)
        };
        paths.iter().map(open).collect()
    }
}

/// The revisions in the files, which must not contradict each other.
pub fn read_policies<'f>(files: impl IntoIterator<Item = &'f EventFile>) -> anyhow::Result<Policies> {
    let mut policies = Policies::default();
    for file in files {
        for revision in file.policies()? {
            policies.add(revision, None).with_context(|| file.name().to_owned())?;
        }
        warn_of_guesses([file].into_iter().filter(|file| !file.is_knowledge_base()));
    }
    Ok(policies)
}

/// Call it once the files have been read.
pub fn warn_of_guesses<'f>(files: impl IntoIterator<Item = &'f EventFile>) {
    for file in files.into_iter().filter(|file| file.was_read_as_windows_1252()) {
        tracing::warn!("{} is not UTF-8 and was read as Windows-1252; if that is wrong, save it as UTF-8", file.name());
    }
}

impl Input {
    pub fn is_kafka(&self) -> bool {
        self.consents.is_empty() && self.import.is_empty()
    }

    /// Reads the policies, and opens the consent files.
    pub fn files(&self, context: &Context) -> anyhow::Result<Files> {
        ensure!(!self.is_kafka(), "name the consent events with --consents FILE or --import NAME");
        let consents = self.times.open(&self.consents, context)?;
        let knowledge_bases = consents.iter().filter(|file| file.is_knowledge_base());
        let policies = read_policies(self.times.open(&self.policies, context)?.iter().chain(knowledge_bases))?;
        ensure!(policies.iter().next().is_some(), "no policy revision was found: name some with --policies FILE");
        let mut files = Files { policies, consents, links: self.times.open(&self.links, context)? };
        if !self.import.is_empty() {
            self.add_imports(&mut files, context)?;
        }
        Ok(files)
    }

    /// Their events go through files that are deleted as soon as they are open.
    fn add_imports(&self, files: &mut Files, context: &Context) -> anyhow::Result<()> {
        let (all, folder) = (imports::named(&self.import, self.times.zone(context), context)?, tempfile::tempdir()?);
        let events = imports::events(&all, || {
            let view = files.view_of_policies()?;
            add_noes(&view, &files.consents).and_then(|()| add_links(&view, &files.links, context)).map(|_| view)
        })?;
        for (import, events) in all.iter().zip(&events) {
            let opened = self.times.open(&[imports::write(import, events, folder.path())?], context)?;
            if import.makes_links() { &mut files.links } else { &mut files.consents }.extend(opened);
        }
        Ok(())
    }

    /// The policies with everybody's events, or with `only` those that can count for some spellings.
    pub fn view(&self, context: &Context, only: Option<&[Subject<'_>]>) -> anyhow::Result<View> {
        if self.is_kafka() {
            return context.replay(only);
        }
        let files = self.files(context)?;
        let view = files.view_of_policies()?;
        add_links(&view, &files.links, context)?;
        let wanted = view.wanted(only)?;
        let add = |(batch, count): &mut (Batch, usize), event: &ConsentEvent<'_>| {
            if wanted.has(&event.subject) {
                batch.push(&event.subject, &event.act(None));
                *count += 1;
                if count.is_multiple_of(EVENTS_PER_BATCH) {
                    view.apply(batch);
                }
            }
        };
        for (mut batch, _) in files.fold(context, || (view.batch(), 0), add)? {
            view.apply(&mut batch);
        }
        Ok(view)
    }
}

/// Only the noes, which is all that an import's yeses are held against.
pub fn add_noes(view: &View, files: &[EventFile]) -> anyhow::Result<()> {
    let add = |event: &ConsentEvent<'_>| {
        if event.status != Status::Given {
            view.record(event, None);
        }
        anyhow::Ok(())
    };
    files.iter().try_for_each(|file| file.consents(&|_| (), add))
}

pub fn add_links(view: &View, files: &[EventFile], context: &Context) -> anyhow::Result<SkippedLinks> {
    let (mut batch, mut count) = (view.batch(), 0_usize);
    let skipped = link_files::read(files, context, |event| {
        batch.push_link(event, None, |_| ());
        count += 1;
        if count.is_multiple_of(EVENTS_PER_BATCH) {
            view.apply(&mut batch);
        }
    })?;
    view.apply(&mut batch);
    Ok(skipped)
}

impl Files {
    fn view_of_policies(&self) -> anyhow::Result<View> {
        let view = View::in_memory();
        for version in self.policies.iter().flatten() {
            view.add_policy(version.revision.clone(), None)?;
        }
        Ok(view)
    }

    /// The name and size of each file of events.
    pub fn sizes(&self) -> impl Iterator<Item = (&str, u64)> {
        self.consents.iter().chain(&self.links).map(|file| (file.name(), file.bytes()))
    }

    /// The first `most` events of which `find` makes something, each with its file and line.
    pub fn first<T>(
        &self,
        most: usize,
        mut find: impl FnMut(&ConsentEvent<'_>) -> Option<T>,
    ) -> anyhow::Result<Vec<(String, T)>> {
        let mut found = Vec::new();
        for file in &self.consents {
            if found.len() < most {
                found.extend(file.first_consents(most - found.len(), &mut find)?);
            }
        }
        Ok(found)
    }

    /// Shows `each` every event, in no order and without storing it. Each thread has a state of its own from `start`.
    pub fn fold<S: Send>(
        &self,
        context: &Context,
        start: impl FnMut() -> S,
        each: impl Fn(&mut S, &ConsentEvent<'_>) + Sync,
    ) -> anyhow::Result<Vec<S>> {
        let threads = thread::available_parallelism().map_or(1, NonZero::get).min(MOST_THREADS);
        let mut states: Vec<_> =
            std::iter::repeat_with(start).take(threads).map(|state| Apart(state, Typos::new(&self.policies))).collect();
        let bar = context.progress_in_bytes("Reading consents", Some(self.consents.iter().map(EventFile::bytes).sum()));
        let read = |file: &EventFile| {
            file.fold_consents(&|bytes| bar.inc(bytes), &mut states, |Apart(state, typos), event| {
                typos.note(event);
                each(state, event);
            })
        };
        let outcome = self.consents.iter().try_for_each(read);
        bar.finish_and_clear();
        outcome?;
        warn_of_guesses(&self.consents);
        Typos::warn(states.iter().map(|state| &state.1));
        Ok(states.into_iter().map(|state| state.0).collect())
    }
}

/// Keeps each thread's state on cache lines of its own.
#[repr(align(128))]
struct Apart<'p, S>(S, Typos<'p>);
