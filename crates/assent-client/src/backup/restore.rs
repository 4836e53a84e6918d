//! Writes a backup into the input topics, and mends the records that name others by their offsets.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    io::{self, BufRead},
};

use assent_codec::{read_void, void_json};
use assent_core::{OffsetRange, Position, Void};
use assent_kafka::{Appender, Appending, Edge, StreamError, TopicAdmin, topics, wire};

use super::{
    PATIENCE,
    file::{self, Bytes, Stored},
    renumbering::Renumbering,
};
use crate::{
    Client, InputTopic, Instances,
    archive::{OnKafka, Topic},
};

const TIMESTAMP_TYPE: &str = "message.timestamp.type";
const OTHER_SECRET: &str = "the backup is of an erasable log, and its erasures can be read only with `erasable_log` and \
    the `erasure_secret` that they were made with. --forget-erased goes on without them, which can bring rows back: \
    read docs/erasure.md first";
/// How many records, and how many of their bytes, may be unacknowledged.
const WINDOW: (usize, usize) = (20_000, 16 << 20);

struct Renumberings(BTreeMap<(InputTopic, i32), Renumbering>);

impl Client {
    /// Reads the backup twice, and gives how many records it has written to each topic. Policies and requests go only
    /// into an empty topic, since their order matters. With `append`, consents and links go behind those that are there.
    /// With `forgets_erased`, the residues that this configuration cannot read are left out.
    pub fn restore(
        &self,
        open: &dyn Fn() -> io::Result<Box<dyn BufRead>>,
        append: bool,
        forgets_erased: bool,
    ) -> Result<BTreeMap<InputTopic, u64>, StreamError> {
        let open = || open().map_err(|error| StreamError::Refused(format!("cannot read the backup: {error}")));
        let (mut all, mut voids_by_offset) = (Renumberings(BTreeMap::new()), Vec::new());
        let secret = self.tuning.secret_of_log()?.map(|secret| secret.id());
        let is_unreadable = |record: &Stored| record.secret_of_residue().is_some_and(|own| Some(own) != secret);
        let partitions = file::read(&mut *open()?, |record| {
            if is_unreadable(&record) {
                return forgets_erased.then_some(()).ok_or_else(|| refused(OTHER_SECRET.to_owned()));
            }
            if let Some((input, offsets)) = void_in(&record).as_mut().and_then(offsets_in) {
                voids_by_offset.extend(offsets.iter().map(|old| (input, *old)));
            }
            let is_in_order = all.0.entry((record.input, record.partition)).or_default().add(record.offset);
            is_in_order
                .then_some(())
                .ok_or_else(|| refused("the backup's records are out of order: use another copy".into()))
        })?;

        let admin = TopicAdmin::new(&self.connection, &self.tuning)?;
        let archive = OnKafka::new(&self.connection, "client")?;
        if archive.has_archive()? {
            return Err(refused(format!(
                "topic {} belongs to the log that was there before. Back that log up if you need it, and delete the \
                 archive and the input topics",
                archive.name(Topic::Archive)
            )));
        }
        let mut kept = BTreeSet::new();
        let is_used = |input: &InputTopic| *input != InputTopic::Links || partitions.contains_key(input);
        let inputs: Vec<_> = InputTopic::ALL.into_iter().filter(is_used).collect();
        for &input in &inputs {
            let has_one_order = matches!(input, InputTopic::Policies | InputTopic::Requests);
            let topic = self.connection.prefixed(input.as_str());
            let spans = self.inspector.extent(&topic, Edge::End)?.spans;
            let has_records = spans.iter().any(|span| !span.is_empty());
            if !spans.is_empty() && spans.len() < partitions.get(&input).copied().unwrap_or(0).into() {
                return Err(refused(format!(
                    "topic {topic} has fewer partitions than the backup: add some, or delete it"
                )));
            } else if has_records && !has_one_order && !append {
                return Err(refused(format!(
                    "topic {topic} has records. To keep them and add the backup's, give --append"
                )));
            }
            kept.extend((has_records && has_one_order).then_some(input));
            for (partition, span) in (0..).zip(spans) {
                all.0.entry((input, partition)).or_default().base = span.end;
            }
        }
        if kept.contains(&InputTopic::Policies) && voids_by_offset.iter().any(|(input, old)| all.moves(*input, *old)) {
            return Err(refused(format!(
                "a void chooses events by offsets that will change. Delete topic {}, so that it is restored too",
                self.connection.policies_topic()
            )));
        }

        let mut instances = self.stop_instances(&admin)?;
        let mut specs = topics::inputs(&self.connection, &self.tuning).to_vec();
        specs.extend(inputs.contains(&InputTopic::Links).then(|| topics::links(&self.connection, &self.tuning)));
        for (input, spec) in inputs.iter().zip(&mut specs) {
            spec.partitions = partitions.get(input).copied().unwrap_or(spec.partitions);
        }
        admin.ensure(&specs)?;
        let written_to = || inputs.iter().zip(&specs).filter(|(input, _)| !kept.contains(input));
        written_to().try_for_each(|(_, spec)| admin.set(&spec.name, TIMESTAMP_TYPE, "CreateTime"))?;
        let counts = self
            .write_back(&mut *open()?, &all, &|record| kept.contains(&record.input) || is_unreadable(record))
            .map_err(|error| {
                refused(format!(
                    "{error}. The restore is not whole: delete the topics that it writes to, and run it again"
                ))
            });
        // Also after a failure, since forms may go on writing.
        let reset = written_to().try_for_each(|(_, spec)| admin.set(&spec.name, TIMESTAMP_TYPE, "LogAppendTime"));
        let counts = counts.and_then(|counts| reset.map(|()| counts))?;
        instances.iter_mut().try_for_each(|instances| instances.record_restoring(false)).map(|()| counts)
    }

    /// Part of a log holds grants without their withdrawals, so no instance may run until it is whole.
    fn stop_instances(&self, admin: &TopicAdmin) -> Result<Option<Instances>, StreamError> {
        let mut instances = Instances::new(&self.connection, &self.tuning)?;
        match instances.ensure(admin, &self.tuning) {
            Err(StreamError::Refused(_)) => {
                tracing::warn!("there is no instances topic, so see to it yourself that no instance runs meanwhile");
                return Ok(None);
            }
            other => other?,
        }
        let was_restoring = instances.is_restoring();
        instances.record_restoring(true)?;
        // One that was killed a moment ago has left a heartbeat, and writes no other.
        let newest = |instances: &Instances| instances.heartbeats().map(|(.., time)| time).max();
        let before = newest(&instances);
        if instances.running(self.connection.clock().now()).next().is_some() {
            std::thread::sleep(2 * crate::Heartbeat::INTERVAL);
        }
        instances.refresh()?;
        if newest(&instances) > before {
            instances.record_restoring(was_restoring)?;
            return Err(refused("an instance is running: stop every `assent run` first".into()));
        }
        Ok(Some(instances))
    }

    fn write_back(
        &self,
        backup: &mut dyn BufRead,
        all: &Renumberings,
        is_left_out: &dyn Fn(&Stored) -> bool,
    ) -> Result<BTreeMap<InputTopic, u64>, StreamError> {
        let appender = Appender::new(&self.connection, true, PATIENCE)?;
        let (mut under_way, mut bytes, mut counts) = (VecDeque::new(), 0, BTreeMap::new());
        let confirm = |(sent, offset, size): (Appending, i64, usize)| match sent.wait()? {
            appended if appended.offset != offset => {
                Err(refused("somebody else has written to a topic meanwhile".into()))
            }
            appended if appended.arrived.is_some() => Err(refused("a broker has overwritten a timestamp".into())),
            _ => Ok(size),
        };
        file::read(backup, |mut stored| {
            let (input, partition) = (stored.input, stored.partition);
            let Some(own) = all.0.get(&(input, partition)).filter(|_| !is_left_out(&stored)) else { return Ok(()) };
            let offset = own.at_or_after(stored.offset);
            all.mend(&mut stored, Position { partition, offset });
            let record = stored.into_record();
            let size = record.value.as_ref().map_or(0, Vec::len);
            under_way.push_back((
                appender.send((&self.connection.prefixed(input.as_str()), partition), &record)?,
                offset,
                size,
            ));
            (bytes, *counts.entry(input).or_default()) = (bytes + size, counts.get(&input).unwrap_or(&0) + 1);
            while let Some(oldest) =
                (under_way.len() > WINDOW.0 || bytes > WINDOW.1).then(|| under_way.pop_front()).flatten()
            {
                bytes -= confirm(oldest)?;
            }
            Ok(())
        })?;
        under_way.into_iter().try_for_each(|sent| confirm(sent).map(drop)).map(|()| counts)
    }
}

impl Renumberings {
    fn range(&self, input: InputTopic, old: OffsetRange) -> Option<OffsetRange> {
        self.0.get(&(input, old.partition))?.range(old)
    }

    /// Whether these offsets will hold other records than they did.
    fn moves(&self, input: InputTopic, old: OffsetRange) -> bool {
        let Some(own) = self.0.get(&(input, old.partition)) else { return false };
        let is_new_range_the_old = |new: OffsetRange| {
            new.first == old.first
                && (new.last == old.last
                    || own.range(OffsetRange::new(old.partition, new.last + 1, old.last.max(new.last + 1))).is_none())
        };
        !own.range(old).is_some_and(is_new_range_the_old)
    }

    /// `own` is where the record will be. What names a record that the backup lacks must come to name no other.
    fn mend(&self, record: &mut Stored, own: Position) {
        for (_, value) in
            record.headers.iter_mut().filter(|(name, _)| [wire::CORRECTS, wire::DISMISSES].contains(&name.as_str()))
        {
            let Some(old) = str::from_utf8(&value.0).ok().and_then(|text| text.parse::<Position>().ok()) else {
                continue;
            };
            let (input, Position { partition, offset }) =
                old.of_link().map_or((record.input, old), |place| (InputTopic::Links, place));
            let new = self.range(input, OffsetRange::new(partition, offset, offset));
            *value = Bytes(new.map_or(own, |new| Position { offset: new.first, ..old }).to_string().into_bytes());
        }
        if let Some(mut void) = void_in(record)
            && let Some((input, offsets)) = offsets_in(&mut void)
        {
            let nothing = OffsetRange::new(i32::MAX, 0, 0);
            offsets.iter_mut().for_each(|old| *old = self.range(input, *old).unwrap_or(nothing));
            record.value = Some(Bytes(void_json(&void)));
        }
    }
}

fn offsets_in(void: &mut Void) -> Option<(InputTopic, &mut Vec<OffsetRange>)> {
    match void {
        Void::Consents(void) => Some((InputTopic::Consents, &mut void.offsets)),
        Void::Links(void) => Some((InputTopic::Links, &mut void.offsets)),
        _ => None,
    }
}

fn void_in(record: &Stored) -> Option<Void> {
    read_void(&record.value.as_ref().filter(|_| record.input == InputTopic::Policies)?.0)?.ok()
}

fn refused(cause: String) -> StreamError {
    StreamError::Refused(cause)
}
