//! Answers a slot's slow questions on a thread of its own, so that no removal waits for them: it makes dataset topics,
//! reads partitions back, and finds their ends.

use std::{
    ops::Range,
    sync::{Arc, mpsc},
    time::{Duration, Instant},
};

use assent_core::{DatasetName, Subject};
use assent_cube::{Cube, Person};
use assent_engine::{Ends, FoundBuilder, Input, Published, ReadBack, ReadBackError, ReadBackRequest, Sabotage, Ticket};
use assent_kafka::{Edge, Message, Reader, TopicAdmin, TopicInfo, topics};
use assent_view::Keyer;

use super::{HEADERS, aborted::Gaps};
use crate::{
    Settings, StreamError, ownership::Ownership, priority::give_way, sabotage, signal::Signal, threads::Threads,
};

pub(super) const PATIENCE: Duration = Duration::from_secs(3);

pub(super) enum Question {
    /// With the cube that the dataset is to be, if any.
    ReadBack(ReadBackRequest, Option<Arc<Cube>>),
    Ends(Ticket, Vec<DatasetName>),
}

/// Its thread ends when it is dropped. It is asked one question at a time, and either only routine ones or none.
pub(super) struct PartitionReader {
    questions: mpsc::SyncSender<Question>,
    answers: mpsc::Receiver<Input>,
    dropped: Signal,
}

struct Partitions {
    settings: Arc<Settings>,
    admin: Arc<TopicAdmin>,
    keyer: Keyer,
    slot: u16,
    slots: u16,
    reader: Option<Reader>,
    dropped: Signal,
}

impl PartitionReader {
    pub fn start(ownership: &Ownership, admin: Arc<TopicAdmin>, keyer: Keyer, threads: &Threads) -> Self {
        let ((questions, asked), (answered, answers)) = (mpsc::sync_channel(1), mpsc::sync_channel(1));
        let Ownership { slot, slots, .. } = *ownership;
        let (settings, slot_signal, dropped) =
            (ownership.settings.clone(), ownership.signal.clone(), Signal::default());
        let own = dropped.clone();
        threads.spawn("read-back", move || {
            let mut partitions = Partitions { settings, admin, keyer, slot, slots, reader: None, dropped: own };
            while let Ok(question) = asked.recv()
                && answered.send(partitions.answer(question)).is_ok()
            {
                slot_signal.wake();
            }
            Ok(())
        });
        Self { questions, answers, dropped }
    }

    pub fn ask(&self, question: Question) {
        // It fails only where the thread has, which stops the service.
        drop(self.questions.send(question));
    }

    pub fn answers(&self) -> impl Iterator<Item = Input> {
        self.answers.try_iter()
    }
}

impl Drop for PartitionReader {
    fn drop(&mut self) {
        self.dropped.stop();
    }
}

impl Partitions {
    fn answer(&mut self, question: Question) -> Input {
        match question {
            Question::ReadBack(request, cube) => {
                if request.is_routine {
                    give_way();
                }
                Input::ReadBack(request.ticket, self.read_back(&request, cube))
            }
            Question::Ends(ticket, datasets) => {
                // An idle reader would only hold threads and connections, and remember topics that may be made anew.
                self.reader = None;
                Input::Ends(ticket, self.ends(datasets).ok())
            }
        }
    }

    fn read_back(&mut self, request: &ReadBackRequest, cube: Option<Arc<Cube>>) -> Result<ReadBack, ReadBackError> {
        let spec = topics::dataset(&self.settings.connection, &self.settings.tuning, &request.dataset, self.slots);
        let (info, refusal) = self.prepare(&spec, request.is_live).map_err(unavailable)?;
        let Some(info) = info.filter(|info| info.partitions > i32::from(self.slot)) else {
            return Ok(ReadBack { refusal, ..ReadBack::default() });
        };
        let partition = (spec.name.as_str(), i32::from(self.slot));
        if request.only_if_empty
            && let end @ 1.. = edge(&self.admin, partition, Edge::End)?
        {
            return Err(ReadBackError::NotEmpty(end));
        }
        let range = match request.is_routine {
            // The job's own transaction may be open, and the reading waits for its end.
            true => edge(&self.admin, partition, Edge::Start)?..edge(&self.admin, partition, Edge::End)?,
            false => settled_range(&self.admin, partition)?,
        };
        let mut found = FoundBuilder::new(cube);
        if !range.is_empty() {
            let connection = &self.settings.connection;
            let new = || Reader::new(connection, "read-back", Duration::from_millis(5));
            let mut reader = self.reader.take().map_or_else(new, Ok).map_err(unavailable)?;
            let mut gaps = Gaps::from(range.start);
            let mut note = |message: Message<'_>| {
                gaps.pass(message.position().offset);
                let [term, bare, conditions] = HEADERS.map(|header| message.header(header));
                let person = person([term, bare]);
                // A record with no key cannot be taken back, and a compacted topic does not accept one.
                if let Some(key) = message.key() {
                    found.read(
                        self.keyer,
                        Published { key, value: message.value(), person: person.as_ref(), conditions },
                    );
                }
                if self.dropped.is_stopped() {
                    Err(StreamError::Unavailable("the slot is lost".to_owned()))
                } else {
                    Ok(())
                }
            };
            reader.read_range(partition, range.clone(), PATIENCE, &mut note).map_err(unavailable)?;
            if connection.broker().has_markers && sabotage::chosen() != Some(Sabotage::AbortedRecords) {
                let aborted =
                    gaps.aborted((connection, &mut reader), partition, (range.end, request.is_live), PATIENCE);
                for (key, record) in aborted.map_err(unavailable)? {
                    let [term, bare, conditions] = record.headers.each_ref().map(Option::as_deref);
                    let (value, person) = (record.value.as_deref(), person([term, bare]));
                    found.aborted(self.keyer, Published { key: &key, value, person: person.as_ref(), conditions });
                }
            }
            self.reader = Some(reader).filter(|_| !request.is_routine);
        }
        Ok(ReadBack { topic: Some((info.id, range.end)), found: found.finish(), refusal })
    }

    /// The topic, which is made for a live dataset, and why it cannot hold that dataset.
    fn prepare(
        &self,
        spec: &topics::TopicSpec,
        is_live: bool,
    ) -> Result<(Option<TopicInfo>, Option<String>), StreamError> {
        let existing = self.admin.inspector.describe(&[&spec.name])?.remove(&spec.name);
        let prepared = match existing {
            None if is_live => self.admin.ensure(std::slice::from_ref(spec)).map(|mut made| made.pop()),
            Some(info) if is_live => {
                // Each slot would find the same.
                let risks = (self.slot == 0).then(|| self.admin.risks(spec).ok()).flatten();
                risks.iter().flatten().for_each(|risk| tracing::warn!("{}", risk.text));
                self.admin.check_dataset(spec, info).map(|()| existing)
            }
            _ => Ok(existing),
        };
        match prepared {
            Err(StreamError::Refused(refusal)) => Ok((existing, Some(refusal))),
            other => Ok((other?, None)),
        }
    }

    fn ends(&self, datasets: Vec<DatasetName>) -> Result<Ends, StreamError> {
        let topics: Vec<_> = datasets.iter().map(|name| self.settings.connection.dataset_topic(name)).collect();
        let (infos, slot) = (self.admin.inspector.describe(&topics)?, i32::from(self.slot));
        let existing = datasets.into_iter().zip(&topics).filter_map(|(name, topic)| {
            infos.get(topic).filter(|info| info.partitions > slot).map(|info| ((name, info.id), (topic.as_str(), slot)))
        });
        let ((names, partitions), asked): ((Vec<_>, Vec<_>), _) = (existing.unzip(), Instant::now());
        let ends = self.admin.inspector.offsets(&partitions, Edge::Stable)?;
        Ok(Ends { asked, found: names.into_iter().zip(ends).map(|((name, id), end)| (name, (id, end))).collect() })
    }
}

/// From the values of a record's two headers.
#[inline]
fn person(headers: [Option<&[u8]>; 2]) -> Option<Person<'_>> {
    let [term, bare] = headers.map(|value| Subject::new(str::from_utf8(value?).ok()?));
    Some(Person { term: term?, bare })
}

fn unavailable(error: StreamError) -> ReadBackError {
    ReadBackError::Unavailable(error.to_string())
}

fn edge(admin: &TopicAdmin, partition: (&str, i32), which: Edge) -> Result<i64, ReadBackError> {
    Ok(admin.inspector.offsets(&[partition], which).map_err(unavailable)?.pop().unwrap_or(0))
}

/// A partition's start and end, once the markers of the last transactions have arrived.
pub(super) fn settled_range(admin: &TopicAdmin, (topic, partition): (&str, i32)) -> Result<Range<i64>, ReadBackError> {
    let edge = |which| edge(admin, (topic, partition), which);
    let (stable, end) = (edge(Edge::Stable)?, edge(Edge::End)?);
    if stable < end {
        return Err(ReadBackError::OpenTransaction(format!(
            "{topic} partition {partition} has an open transaction. If it stays, end it with `kafka-transactions.sh abort`"
        )));
    }
    Ok(if end == 0 { 0 } else { edge(Edge::Start)? }..end)
}
