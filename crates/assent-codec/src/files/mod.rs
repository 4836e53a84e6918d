//! Files of consent events, link events or policy revisions: JSON, CSV, xlsx, Parquet, Avro containers and RDF.

mod container;
mod format;
mod json;
mod rows;
mod source;
mod tables;

use std::{
    fmt,
    io::Read,
    path::Path,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    thread,
};

use assent_core::{ConsentEvent, Lean, LinkEvent, PolicyRevision, Zone};
use parking_lot::Mutex;

pub(crate) use self::format::RdfSyntax;
use self::{format::Format, rows::Rows, source::Source};
pub use crate::written_time::DateOrder;
use crate::{
    consent::{FIELD_NAMES, Fields},
    keys::Members,
    limits,
    link::{LINK_FIELDS, LinkFields},
    policy,
    rdf::KnowledgeBase,
    scalar::{OtherTimes, Times},
    table::{self, Sheet, Table, TypedTable},
    text,
    written_time::{self, Evidence},
};

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub zone: Zone,
    /// By default, the file's other dates must tell.
    pub date_order: Option<DateOrder>,
}

/// What is wrong, in which file and where.
#[derive(Debug, thiserror::Error)]
#[error("{file}{}: {}", fault.place, fault.cause)]
pub struct FileError {
    file: String,
    fault: Fault,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Fault {
    pub place: Location,
    cause: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Location {
    File,
    Line(u64),
    Row(u64),
    Record(u64),
}

/// Takes an event, and says whether to go on.
pub(crate) type Each<'e> = dyn FnMut(&ConsentEvent<'_>, Locate<'_>) -> bool + 'e;
pub(crate) type EachLink<'e> = dyn FnMut(&LinkEvent<'_>) -> bool + 'e;
/// Gives an event's place, which may take a count of lines.
pub(crate) type Locate<'l> = &'l dyn Fn() -> Location;
/// Is told of each further stretch of the file that has been read, in bytes.
pub type Progress<'p> = &'p (dyn Fn(u64) + Sync);

/// A file that can be read any number of times, each time as long as it was when opened.
pub struct EventFile {
    name: String,
    source: Source,
    format: Format,
    sheet: Option<String>,
    options: Options,
    knowledge: OnceLock<Result<KnowledgeBase, Fault>>,
    guessed: Arc<AtomicBool>,
}

impl EventFile {
    /// Tells the format by the content. `-` is standard input, and `book.xlsx#Name` one sheet of a workbook.
    pub fn open(path: &Path, options: Options) -> Result<Self, FileError> {
        let name = if path == Path::new("-") { "standard input".to_owned() } else { path.display().to_string() };
        let (path, sheet) = table::split_sheet(path);
        let opened = Source::open(&path).map_err(Fault::from).and_then(|source| {
            let format =
                Format::of(&path, &source.start()?, source.is_packed()).map_err(|cause| Location::File.fault(cause))?;
            Ok((source, format))
        });
        match opened {
            Ok((source, format)) => {
                Ok(Self { name, source, format, sheet, options, knowledge: OnceLock::new(), guessed: Arc::default() })
            }
            Err(fault) => Err(FileError { file: name, fault }),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn bytes(&self) -> u64 {
        self.source.bytes()
    }

    /// Whether the file is RDF, which carries policies and consents together.
    pub fn is_knowledge_base(&self) -> bool {
        matches!(self.format, Format::Rdf(_))
    }

    /// Whether what has been read of it had bytes that are not UTF-8.
    pub fn was_read_as_windows_1252(&self) -> bool {
        self.guessed.load(Ordering::Relaxed)
    }

    pub fn policies(&self) -> Result<Vec<PolicyRevision>, FileError> {
        let read = |times: Times<'_>| self.read_policies(times);
        self.with_times(|times| drop(read(times)), read).map_err(|fault| self.error(fault))
    }

    /// Shows `each` every consent event, in the file's order.
    pub fn consents<E: From<FileError>>(
        &self,
        progress: Progress<'_>,
        mut each: impl FnMut(&ConsentEvent<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut outcome = Ok(());
        let mut until_error =
            |event: &ConsentEvent<'_>, _: Locate<'_>| each(event).map_err(|error| outcome = Err(error)).is_ok();
        self.with_consent_times(|times| self.read_consents(times, progress, &mut until_error))?;
        outcome
    }

    /// Shows `each` every link event, in the file's order.
    pub fn links<E: From<FileError>>(
        &self,
        progress: Progress<'_>,
        mut each: impl FnMut(&LinkEvent<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut outcome = Ok(());
        let mut until_error = |event: &LinkEvent<'_>| each(event).map_err(|error| outcome = Err(error)).is_ok();
        let survey = |times: Times<'_>| drop(self.read_links(times, &|_| (), &mut |_| true));
        self.with_times(survey, |times| self.read_links(times, progress, &mut until_error))
            .map_err(|fault| self.error(fault))?;
        outcome
    }

    /// The first `most` events of which `find` makes something, each with its file and its line or record.
    pub fn first_consents<T>(
        &self,
        most: usize,
        mut find: impl FnMut(&ConsentEvent<'_>) -> Option<T>,
    ) -> Result<Vec<(String, T)>, FileError> {
        let mut found = Vec::new();
        let mut until_enough = |event: &ConsentEvent<'_>, place: Locate<'_>| {
            found.extend(find(event).map(|finding| (format!("{}{}", self.name, place()), finding)));
            found.len() < most
        };
        self.with_consent_times(|times| self.read_consents(times, &|_| (), &mut until_enough))?;
        found.truncate(most);
        Ok(found)
    }

    /// Shows `each` every consent event, in no order, with one thread for each of the `states` where the format allows.
    ///
    /// # Panics
    /// If `states` is empty.
    pub fn fold_consents<S: Send>(
        &self,
        progress: Progress<'_>,
        states: &mut [S],
        each: impl Fn(&mut S, &ConsentEvent<'_>) + Sync,
    ) -> Result<(), FileError> {
        let step = |state: &mut S, event: &ConsentEvent<'_>| {
            each(state, event);
            true
        };
        self.with_consent_times(|times| {
            if self.format != Format::Json {
                return self.read_consents(times, progress, &mut |event, _| step(&mut states[0], event));
            }
            let chunks = Mutex::new(json::Chunks::new(self.text(progress), limits::EVENT_BYTES));
            let work = |state: &mut S| json::consents(&chunks, times, |event, _| step(state, event));
            thread::scope(|scope| {
                let workers: Vec<_> = states.iter_mut().map(|state| scope.spawn(|| work(state))).collect();
                let outcomes = workers.into_iter().map(|worker| worker.join());
                let faults = outcomes
                    .filter_map(|outcome| outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)).err());
                faults.min().map_or(Ok(()), Err)
            })
        })
    }

    fn read_consents(&self, times: Times<'_>, progress: Progress<'_>, each: &mut Each<'_>) -> Result<(), Fault> {
        match self.format {
            Format::Json => {
                json::consents(&Mutex::new(json::Chunks::new(self.text(progress), limits::EVENT_BYTES)), times, each)
            }
            Format::Csv | Format::Typed => tables::consents(self.rows(&FIELD_NAMES, progress)?, times, each),
            Format::Avro => container::records(self.source.reader(progress), |plan, input, place| {
                let mut fields = Fields::new();
                plan.consent(input, &mut fields)?;
                Ok(each(&fields.event(times)?, &|| place))
            }),
            Format::Rdf(syntax) => self.knowledge(syntax, progress)?.consents(times, each),
        }
    }

    fn read_links(&self, times: Times<'_>, progress: Progress<'_>, each: &mut EachLink<'_>) -> Result<(), Fault> {
        match self.format {
            Format::Json => json::links(self.text(progress), times, each),
            Format::Csv | Format::Typed => tables::links(self.rows(&LINK_FIELDS, progress)?, times, each),
            Format::Avro => container::records(self.source.reader(progress), |plan, input, _| {
                let mut fields = LinkFields::default();
                plan.link(input, &mut fields)?;
                Ok(each(&fields.event(times)?))
            }),
            Format::Rdf(_) => Err(Location::File.fault("links cannot be read from RDF: give JSON, CSV or Avro")),
        }
    }

    fn read_policies(&self, times: Times<'_>) -> Result<Vec<PolicyRevision>, Fault> {
        let (quietly, mut revisions): (Progress<'_>, _) = (&|_| (), Vec::new());
        let mut add = |members: Members| policy::revision(&members, times).map(|revision| revisions.push(revision));
        match self.format {
            Format::Json => json::members(self.text(quietly), add)?,
            Format::Avro => container::records(self.source.reader(quietly), |plan, input, _| {
                add(plan.members(input)?).map(|()| true)
            })?,
            Format::Csv | Format::Typed => {
                return tables::policies(self.rows(&tables::POLICY_COLUMNS, quietly)?, times);
            }
            Format::Rdf(syntax) => return self.knowledge(syntax, quietly)?.policies(times),
        }
        Ok(revisions)
    }

    fn text<'s>(&'s self, progress: Progress<'s>) -> text::Reader<impl Read + Send + 's> {
        text::Reader::noting_guesses(self.source.reader(progress), self.guessed.clone())
    }

    fn rows<'s>(&'s self, wanted: &[&str], progress: Progress<'s>) -> Result<Rows<impl Read + 's>, Fault> {
        if self.format != Format::Typed {
            return Ok(Rows::Text(Box::new(Table::of_text(self.text(progress), wanted)?)));
        }
        let table =
            TypedTable::open(self.source.file(), self.sheet.as_deref().map_or(Sheet::Only, Sheet::Named), wanted)?;
        progress(self.bytes());
        Ok(Rows::Typed(Box::new(table)))
    }

    fn knowledge(&self, syntax: RdfSyntax, progress: Progress<'_>) -> Result<&KnowledgeBase, Fault> {
        let read = || KnowledgeBase::read(self.text(progress), syntax);
        self.knowledge.get_or_init(read).as_ref().map_err(Fault::clone)
    }

    fn with_consent_times(&self, read: impl FnOnce(Times<'_>) -> Result<(), Fault>) -> Result<(), FileError> {
        let survey = |times: Times<'_>| drop(self.read_consents(times, &|_| (), &mut |_, _| true));
        self.with_times(survey, read).map_err(|fault| self.error(fault))
    }

    /// Runs `read`. At the first date whose order is open, `survey` goes through the whole file for dates that tell.
    fn with_times<T>(&self, survey: impl Fn(Times<'_>) + Sync, read: impl FnOnce(Times<'_>) -> T) -> T {
        let zone = self.options.zone;
        let surveyed = OnceLock::new();
        let evidence = || {
            let evidence = Evidence::default();
            let note: OtherTimes<'_> = &|text, _| evidence.note(text);
            survey(Times { zone, other: Some(note) });
            evidence
        };
        let parse = |text: &str, lean: Lean| {
            written_time::parse(text, zone, lean, self.options.date_order, || surveyed.get_or_init(evidence))
        };
        read(Times { zone, other: Some(&parse) })
    }

    fn error(&self, fault: Fault) -> FileError {
        FileError { file: self.name.clone(), fault }
    }
}

impl Location {
    pub fn fault(self, cause: impl Into<String>) -> Fault {
        Fault { place: self, cause: cause.into() }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File => Ok(()),
            Self::Line(line) => write!(formatter, ", line {line}"),
            Self::Row(row) => write!(formatter, ", row {row}"),
            Self::Record(record) => write!(formatter, ", record {record}"),
        }
    }
}

impl From<std::io::Error> for Fault {
    fn from(error: std::io::Error) -> Self {
        Location::File.fault(format!("cannot be read: {error}"))
    }
}
