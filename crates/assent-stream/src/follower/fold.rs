//! What each input record does to the view.

use std::{collections::BTreeMap, sync::Arc};

use assent_codec::{DecodeError, Decoder, Record};
use assent_core::{
    Act, DatasetName, DatasetRequest, Kind, Origin, Policies, Position, SkippedLinks, Status, Subject, TableFormat,
    Timestamp, UnknownName,
};
use assent_engine::Change;
use assent_kafka::{LogRecord, wire};
use assent_view::{Batch, Filed, InputTopic, Letter, LetterId, PurposeTag, Residue, Standing, View, ViewError, Wanted};

use crate::{
    clock::now,
    metrics::{Outcome, Tally},
};

const MOST_DATASETS: usize = 10_000;

/// The record cannot be judged just now, and must be tried again.
pub(crate) struct Outage(pub String);

pub(crate) struct Fold<'v> {
    view: &'v View,
    decoder: Decoder,
    batch: Batch,
    /// If set, the events of all other people are passed over.
    pub only: Option<Wanted>,
    policies: Arc<Policies>,
    /// What follows from each shape's names, under `policies`.
    by_shape: Vec<Option<Names>>,
    has_former_erasures: bool,
    resolved: Vec<LetterId>,
    /// It keeps the batch from being applied.
    failure: Option<ViewError>,
    pub requests: BTreeMap<DatasetName, Standing>,
    /// Those of the requests that are for a table.
    pub tables: BTreeMap<DatasetName, TableFormat>,
    pub news: News,
}

#[derive(Clone, Copy)]
struct Names {
    purpose: PurposeTag,
    outcome: Outcome,
    /// A no that is made from then on can mean no other purpose than the one that it names.
    defined_from: Option<Timestamp>,
}

/// What has happened since the follower last cleared this.
#[derive(Default)]
pub(crate) struct News {
    pub changes: Vec<Change>,
    pub tally: Tally,
    pub requests_changed: bool,
    pub policies_changed: bool,
    pub letters_changed: bool,
    pub skipped_links: SkippedLinks,
    /// The last of the unreadable records, for the log.
    pub unreadable: Option<(LetterId, String)>,
}

impl<'v> Fold<'v> {
    pub fn new(view: &'v View, decoder: Decoder) -> Self {
        Self {
            view,
            decoder,
            batch: view.batch(),
            only: None,
            policies: view.policies(),
            by_shape: Vec::new(),
            has_former_erasures: view.has_former_erasures(),
            resolved: Vec::new(),
            failure: None,
            requests: BTreeMap::new(),
            tables: BTreeMap::new(),
            news: News::default(),
        }
    }

    /// After an outage nothing has been noted of the record.
    #[inline]
    pub fn record(&mut self, input: InputTopic, record: LogRecord<'_>) -> Result<(), Outage> {
        let origin = Origin { position: record.position, arrived: record.timestamp.unwrap_or_else(|| now().wall) };
        let (mut dismisses, mut corrects, mut schema_header, mut stated_cause) = (None, None, None, None);
        let mut residue = None;
        // librdkafka allocates to look at headers, even where there are none, and single-object Avro needs none.
        let has_headers = !record.value.is_some_and(assent_codec::is_own_single_object);
        for (name, value) in has_headers.then(|| record.headers()).into_iter().flatten() {
            let position = || std::str::from_utf8(value).ok()?.parse::<Position>().ok();
            if name == wire::DISMISSES.as_bytes() {
                dismisses = position();
            } else if name == wire::CORRECTS.as_bytes() {
                corrects = position();
            } else if name == wire::VALUE_SCHEMA.as_bytes() {
                schema_header = Some(value);
            } else if name == wire::UNREADABLE.as_bytes() {
                stated_cause = Some(value);
            } else if name == wire::RESIDUE.as_bytes() {
                residue = record.value.and_then(|json| self.view.read_residue(input, json));
            }
        }
        let outcome = match (input, residue) {
            _ if has_headers && record.value == Some(wire::ROLL) && self.view.is_erasable() => return Ok(()),
            _ if dismisses.is_some() => Ok(Outcome::Resolution),
            (_, Some(residue)) => Ok(self.residue(&residue, LetterId::new(input, origin.position), origin.arrived)),
            (InputTopic::Consents, _) => self.consent(record, schema_header, origin),
            (InputTopic::Policies, _) => self.policy(record, origin),
            (InputTopic::Requests, _) => self.request(record),
            _ => self.link(record, schema_header, origin),
        };
        let outcome = match outcome {
            Ok(outcome) => {
                if let Some(position) = dismisses.or(corrects) {
                    self.batch.resolve_letter(LetterId::new(input, position));
                    self.resolved.push(LetterId::new(input, position));
                }
                outcome
            }
            Err(DecodeError::Unavailable(cause)) => return Err(Outage(cause)),
            Err(DecodeError::Unreadable { cause, names }) => {
                let cause = stated_cause.map_or(cause, |own| String::from_utf8_lossy(own).chars().take(500).collect());
                self.unreadable(input, record, origin, cause, names)?;
                Outcome::Unreadable
            }
        };
        self.news.tally.events[input as usize][outcome as usize] += 1;
        Ok(())
    }

    /// Makes the records so far visible in the view.
    pub fn apply(&mut self) -> Result<(), ViewError> {
        self.failure.take().map_or(Ok(()), Err)?;
        self.view.apply(&mut self.batch);
        for id in self.resolved.drain(..) {
            self.news.letters_changed = true;
            let released = self.view.held_by(id)?.into_iter();
            self.news.changes.extend(released.map(|key| Change { key, purpose: PurposeTag::ALL, no_arrived: None }));
        }
        Ok(())
    }

    /// Gives the changes that a consent or link record would make, or an unreadable policy, and makes none of them.
    pub fn changes_of(&mut self, input: InputTopic, record: LogRecord<'_>) -> Result<&mut Batch, Outage> {
        self.record(input, record)?;
        self.resolved.clear();
        self.news.changes.clear();
        Ok(&mut self.batch)
    }

    #[cold]
    fn residue(&mut self, residue: &Residue, id: LetterId, arrived: Timestamp) -> Outcome {
        self.view.apply(&mut self.batch);
        match self.view.file_residue(residue, (id, arrived), &mut self.batch) {
            Ok(keys) => {
                let change = |key| Change { key, purpose: PurposeTag::ALL, no_arrived: Some(arrived) };
                self.news.changes.extend(keys.into_iter().map(change));
            }
            Err(error) => self.failure = Some(error),
        }
        self.news.letters_changed = true;
        Outcome::Applied
    }

    #[inline]
    fn consent(
        &mut self,
        record: LogRecord<'_>,
        schema_header: Option<&[u8]>,
        origin: Origin,
    ) -> Result<Outcome, DecodeError> {
        let Some(value) = record.value else {
            let names = assent_client::key_record(record).map(|key| self.decoder.withdrawing_names(key)).transpose()?;
            let people = subjects(names.unwrap_or_default());
            if people.is_empty() {
                return Err(unreadable(
                    "a null value withdraws everything for the key's person, but the key names nobody",
                ));
            }
            for subject in &people {
                self.push(subject, &Act::blanket(Kind::Withdrawn, origin.arrived, Some(origin)));
            }
            self.news.tally.statuses[Status::Withdrawn as usize] += 1;
            return Ok(Outcome::Applied);
        };
        let event = self.decoder.consent(Record { value, schema_header })?;
        self.news.tally.statuses[event.status as usize] += 1;
        self.news.letters_changed |= event.status == Status::Erased;
        Ok(self.push(&event.subject, &event.act(Some(origin))))
    }

    /// Gives how the act counts in the metrics.
    #[inline]
    fn push(&mut self, subject: &Subject<'_>, act: &Act<'_>) -> Outcome {
        if self.only.as_ref().is_some_and(|only| !only.has(subject)) {
            return Outcome::Applied;
        }
        if self.has_former_erasures {
            self.failure = self.failure.take().or(self.view.recall_erasure(subject, &mut self.batch).err());
        }
        let Filed { key, shape } = self.batch.push(subject, act);
        let judge = || judge_names(act, &self.policies);
        let Names { mut purpose, outcome, defined_from } = match shape {
            None => judge(),
            Some(shape) => {
                if self.by_shape.len() <= shape {
                    self.by_shape.resize(shape + 1, None);
                }
                *self.by_shape[shape].get_or_insert_with(judge)
            }
        };
        if act.kind != Kind::Given && defined_from.is_none_or(|from| act.at < from) {
            purpose = PurposeTag::ALL;
        }
        let no_arrived = act.origin.filter(|_| act.kind != Kind::Given).map(|origin| origin.arrived);
        self.news.changes.push(Change { key, purpose, no_arrived });
        if let Some(key) = self.view.keyer().shared_key(subject, act) {
            self.news.changes.push(Change { key, purpose, no_arrived });
        }
        outcome
    }

    /// Any link may take rows back, so each is as urgent as a no.
    #[inline]
    fn link(
        &mut self,
        record: LogRecord<'_>,
        schema_header: Option<&[u8]>,
        origin: Origin,
    ) -> Result<Outcome, DecodeError> {
        let value =
            record.value.ok_or_else(|| unreadable("a null value does not say which link ends: send an UNLINK"))?;
        let event = self.decoder.link(Record { value, schema_header })?;
        if self.news.skipped_links.skips(&event, self.decoder.placeholders()) {
            return Ok(Outcome::Placeholder);
        }
        let change = |key| Change { key, purpose: PurposeTag::ALL, no_arrived: Some(origin.arrived) };
        self.batch.push_link(&event, Some(origin), |key| self.news.changes.push(change(key)));
        Ok(Outcome::Applied)
    }

    fn policy(&mut self, record: LogRecord<'_>, origin: Origin) -> Result<Outcome, DecodeError> {
        let value = assent_client::value_record(record)
            .ok_or_else(|| unreadable("a revision cannot be deleted: send a newer one"))?;
        let added = if let Some(void) = assent_codec::read_void(value.value) {
            void.and_then(|void| self.view.add_void(&void, origin.arrived).map_err(|error| error.to_string()))
        } else {
            let (revision, warning) = self.decoder.logged_policy(value)?;
            if let Some(warning) = warning {
                tracing::warn!("in version {:?} of policy {:?}, {warning}", revision.version, revision.policy);
            }
            // While it is shared, each revision would copy all before it.
            self.policies = Arc::default();
            self.view.add_policy(revision, Some(origin.arrived)).map_err(|conflict| conflict.to_string())
        };
        self.policies = self.view.policies();
        if !added.map_err(unreadable)? {
            return Ok(Outcome::Repeated);
        }
        self.by_shape.clear();
        self.news.policies_changed = true;
        Ok(Outcome::Applied)
    }

    /// A request that cannot be read, but names its dataset, makes that dataset fail.
    fn request(&mut self, record: LogRecord<'_>) -> Result<Outcome, DecodeError> {
        let first_valid = |names: Vec<String>| names.iter().find_map(|name| name.parse::<DatasetName>().ok());
        let decoded = assent_client::value_record(record).map(|value| self.decoder.any_request(value));
        let (name, request, table) = match decoded {
            Some(Ok((request, table))) => (request.dataset.clone(), Ok(request), table),
            Some(Err(DecodeError::Unreadable { cause, mut names })) => {
                names.extend(self.key_names(record)?);
                let name = first_valid(names).ok_or_else(|| unreadable(cause.clone()))?;
                (name, Err(format!("the request cannot be read: {cause}")), None)
            }
            Some(Err(outage)) => return Err(outage),
            None => {
                let name = first_valid(self.key_names(record)?);
                let name =
                    name.ok_or_else(|| unreadable("a null value cancels the key's dataset, but the key names none"))?;
                (name.clone(), Ok(DatasetRequest::cancel(name)), None)
            }
        };
        if self.requests.len() >= MOST_DATASETS && !self.requests.contains_key(&name) {
            return Err(unreadable(format!("{MOST_DATASETS} dataset names are in use: use one of them again")));
        }
        let outcome = if request.is_ok() { Outcome::Applied } else { Outcome::Unreadable };
        self.tables.remove(&name);
        self.tables.extend(table.map(|format| (name.clone(), format)));
        self.requests.insert(name, Standing { offset: record.position.offset, request });
        self.news.requests_changed = true;
        Ok(outcome)
    }

    fn unreadable(
        &mut self,
        input: InputTopic,
        record: LogRecord<'_>,
        origin: Origin,
        cause: String,
        mut names: Vec<String>,
    ) -> Result<(), Outage> {
        let (id, mut people, mut shared) = (LetterId::new(input, origin.position), Vec::new(), Vec::new());
        if matches!(input, InputTopic::Consents | InputTopic::Links) {
            names.extend(self.key_names(record).map_err(|outage| Outage(outage.to_string()))?);
            let mut held = subjects(names);
            held.retain(|name| input == InputTopic::Consents || self.decoder.placeholders().find(name).is_none());
            for subject in held {
                self.push(
                    &subject,
                    &Act::blanket(Kind::Held, origin.arrived, Some(Origin { position: id.position, ..origin })),
                );
                people.push(self.view.keyer().key(&subject));
                shared.extend(subject.shared_spelling().map(|name| self.view.keyer().key(&name)));
            }
        }
        let letter = Letter { id, arrived: origin.arrived, cause, people };
        self.batch.open_letter_sharing(&letter, &shared);
        self.news.tally.letters[input as usize] += 1;
        self.news.letters_changed = true;
        self.news.unreadable = Some((letter.id, letter.cause));
        Ok(())
    }

    fn key_names(&mut self, record: LogRecord<'_>) -> Result<Vec<String>, DecodeError> {
        assent_client::key_record(record).map_or(Ok(Vec::new()), |key| self.decoder.key_names(key))
    }
}

#[cold]
fn judge_names(act: &Act<'_>, policies: &Policies) -> Names {
    let purpose = PurposeTag::of(act.purpose.filter(|_| !act.kind.is_blanket()));
    let outcome = match policies.unknown_name(act) {
        None => Outcome::Applied,
        Some(UnknownName::Policy) => Outcome::UnknownPolicy,
        Some(UnknownName::Version) => Outcome::UnknownVersion,
        Some(UnknownName::Purpose) => Outcome::UnknownPurpose,
    };
    let mut starts: Vec<_> = policies.iter().flatten().map(|version| version.revision.effective_from).collect();
    starts.sort_unstable();
    let is_open = |&at: &Timestamp| policies.sole_purpose(&Act { kind: Kind::Withdrawn, at, ..*act }).is_none();
    Names { purpose, outcome, defined_from: starts.get(starts.partition_point(is_open)).copied() }
}

fn subjects(names: Vec<String>) -> Vec<Subject<'static>> {
    let mut subjects: Vec<_> = names.into_iter().filter_map(Subject::new).collect();
    subjects.sort_unstable();
    subjects.dedup();
    subjects
}

fn unreadable(cause: impl Into<String>) -> DecodeError {
    DecodeError::Unreadable { cause: cause.into(), names: Vec::new() }
}
