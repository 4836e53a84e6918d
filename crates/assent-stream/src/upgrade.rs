//! Has the log read again into a view that an earlier release made, or that was made with other settings.

use std::{
    collections::{BTreeMap, HashSet},
    time::Duration,
};

use assent_core::{Position, Timestamp};
use assent_engine::Offsets;
use assent_kafka::{Edge, Reader, TopicAdmin};
use assent_view::{Basis, Input, InputTopic, LetterId, Log, Progress, View, ViewError};

use crate::{Settings, StreamError, inputs::Inputs, signal::Signal, threads::refused};

const PATIENCE: Duration = Duration::from_secs(10);
/// Requests are read as before.
const READ_AGAIN: [InputTopic; 3] = [InputTopic::Consents, InputTopic::Policies, InputTopic::Links];

/// What is left in the log of the records that the view has read.
struct Remainder {
    starts: Offsets,
    /// A bit for each offset from the start on, where compaction may have left gaps.
    present: Option<BTreeMap<(InputTopic, i32), Vec<u64>>>,
    policy_times: HashSet<Timestamp>,
}

/// `stored` is how far the view had read, and `progress` where it would go on. If need be, that moves to the start.
pub(crate) fn run(
    view: &View,
    (settings, stop): (&Settings, &Signal),
    admin: &TopicAdmin,
    inputs: &Inputs,
    stored: &Progress,
    (progress, mut basis): (&mut Progress, Basis),
) -> Result<(), StreamError> {
    let decoded_with = Some(settings.decoded_with());
    let was_decoded_with = std::mem::replace(&mut basis.decoded_with, decoded_with.clone());
    let cause = match was_decoded_with {
        _ if view.needs_upgrade() => "is from an earlier release",
        Some(_) if was_decoded_with != decoded_with => {
            "was made with another `time_zone`, `person_key_field` or `link_placeholders`"
        }
        _ => {
            view.set_basis(basis);
            return Ok(());
        }
    };
    tracing::info!("the view {cause}, so the log is read again. What the log has lost is kept");
    let remainder = Remainder::read(settings, stop, admin, inputs, (stored, &view.basis()))?;
    let mut restart = progress.clone();
    for input in READ_AGAIN {
        if let Some(read) = inputs.progress(input, remainder.starts.of(input)) {
            input.set_progress((&mut restart, &mut basis), read);
        }
    }
    view.upgrade(&remainder, stored, (&restart, basis)).map_err(|error| match error {
        ViewError::Io { .. } => StreamError::Unavailable(error.to_string()),
        other => refused(other),
    })?;
    *progress = restart;
    Ok(())
}

impl Remainder {
    fn read(
        settings: &Settings,
        stop: &Signal,
        admin: &TopicAdmin,
        inputs: &Inputs,
        (stored, basis): (&Progress, &Basis),
    ) -> Result<Self, StreamError> {
        let mut starts = inputs.edges(&admin.inspector, inputs.infos(), Edge::Start)?;
        let ends = inputs.edges(&admin.inspector, inputs.infos(), Edge::End)?;
        let may_have_gaps = settings.tuning.allow_lossy_log && !settings.tuning.erasable_log;
        let (mut present, mut policy_times) = (BTreeMap::new(), HashSet::new());
        let mut reader = Reader::new(&settings.connection, "upgrade", Duration::from_millis(10))?;
        for input in READ_AGAIN.into_iter().filter(|&input| may_have_gaps || input == InputTopic::Policies) {
            let read = input.progress(stored, basis).map_or(&[][..], |read| &read.next);
            for (partition, ((&start, &end), &next)) in (0..).zip(starts.of(input).iter().zip(ends.of(input)).zip(read))
            {
                let bits: &mut Vec<u64> = present.entry((input, partition)).or_default();
                reader.read_range((inputs.name(input), partition), start..end.min(next), PATIENCE, |message| {
                    let place = usize::try_from(message.position().offset - start).unwrap_or(0);
                    bits.resize(bits.len().max(place / 64 + 1), 0);
                    bits[place / 64] |= 1 << (place % 64);
                    policy_times.extend(message.timestamp().filter(|_| input == InputTopic::Policies));
                    if stop.is_stopped() {
                        Err(StreamError::Unavailable("the service is stopping".to_owned()))
                    } else {
                        Ok(())
                    }
                })?;
            }
        }
        if settings.tuning.erasable_log {
            // The archive has what the inputs lack.
            starts.0.iter_mut().for_each(|own| own.fill(0));
        }
        Ok(Self { starts, present: may_have_gaps.then_some(present), policy_times })
    }
}

impl Log for Remainder {
    fn has_record(&self, input: Input, position: Position) -> bool {
        let id = LetterId { input, position };
        let (input, Position { partition, offset }) = (id.topic(), id.place());
        let start = usize::try_from(partition).ok().and_then(|index| self.starts.of(input).get(index));
        let Some(place) = start.and_then(|start| usize::try_from(offset - start).ok()) else { return false };
        let has_bit = |bits: &Vec<u64>| bits.get(place / 64).is_some_and(|word| word >> (place % 64) & 1 == 1);
        READ_AGAIN.contains(&input)
            && self.present.as_ref().is_none_or(|all| all.get(&(input, partition)).is_some_and(has_bit))
    }

    fn has_policy_from(&self, arrived: Timestamp) -> bool {
        self.policy_times.contains(&arrived)
    }
}
