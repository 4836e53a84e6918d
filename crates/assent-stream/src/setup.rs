//! Before the service follows anything: its topics exist, are fit for use, and are those that the view was made from.

use std::{path::Path, time::Duration};

use assent_client::Instances;
use assent_engine::Offsets;
use assent_kafka::{Edge, Inspector, MAX_SLOTS, Reader, TopicAdmin, TopicInfo, topics};
use assent_view::{Basis, Input, InputProgress, Progress};

use crate::{Settings, StreamError, truncation::is_unchanged};

/// The input topics, in the order of `Input`, and the number of slots.
#[derive(Clone)]
pub(crate) struct Inputs {
    pub names: [String; 3],
    pub infos: [TopicInfo; 3],
    pub slots: u16,
}

/// Also brings `progress` in line with the topics.
pub(crate) fn prepare(
    settings: &Settings,
    admin: &TopicAdmin,
    progress: &mut Progress,
    basis: &Basis,
) -> Result<Inputs, StreamError> {
    let (connection, tuning, state_dir) = (&settings.connection, &settings.tuning, &settings.state_dir);
    let (input_specs, mut output_specs) = (topics::inputs(connection, tuning), topics::outputs(connection, tuning));
    let names = input_specs.each_ref().map(|spec| spec.name.clone());
    // A slots topic that is made again must have a partition for each that the datasets have.
    output_specs[2].partitions = recorded_slots(settings)?.unwrap_or(tuning.slots);

    let existing = admin.inspector.describe(&names)?;
    for (input, name) in Input::ALL.iter().zip(&names) {
        let Some(stored) = progress.inputs.get(input) else { continue };
        if stored.topic != *name {
            return Err(StreamError::Refused(format!(
                "the view in {} was made from topic {}, not {name}. Choose another --state-dir, or delete that one",
                state_dir.display(),
                stored.topic
            )));
        }
        if existing.get(name).is_none_or(|info| stored.topic_id != format!("{:x}", info.id)) {
            return Err(made_anew(name, state_dir));
        }
    }

    let all = admin.ensure(&[&input_specs[..], &output_specs[..]].concat())?;
    let [consents, policies, requests, _, _, slots] = all[..] else {
        return Err(StreamError::kafka("describe the topics", "some are missing"));
    };
    let infos = [consents, policies, requests];
    for (spec, info) in input_specs.iter().zip(infos) {
        if let Some(warning) = admin.check_input(spec, info)? {
            tracing::warn!("{warning}");
        }
    }
    for spec in input_specs.iter().chain(&output_specs) {
        admin.risks(spec)?.iter().for_each(|risk| tracing::warn!("{}", risk.text));
    }
    admin.check_compacted(&connection.manifests_topic())?;
    admin.check_compacted(&connection.dead_letters_topic())?;

    let starts = edges(&admin.inspector, &names, &infos, Edge::Start)?;
    let ends = edges(&admin.inspector, &names, &infos, Edge::End)?;
    let mut reader = Reader::new(connection, "setup", Duration::from_millis(1))?;
    for input in Input::ALL {
        let (topic, info) = (names[input as usize].clone(), infos[input as usize]);
        let new = || InputProgress { topic: topic.clone(), topic_id: format!("{:x}", info.id), next: Vec::new() };
        let next = &mut progress.inputs.entry(input).or_insert_with(new).next;
        next.resize(starts.of(input).len().max(next.len()), 0);
        for (partition, ((next, &start), &end)) in next.iter_mut().zip(starts.of(input)).zip(ends.of(input)).enumerate()
        {
            let last = basis.last_records[input as usize].get(partition).copied().flatten();
            let place = match last.filter(|last| (start..*next).contains(&last.offset)) {
                _ if !(start..=end).contains(next) => {
                    Some(format!("holds offsets {start} to {end}, and {next} is needed"))
                }
                Some(last) if !is_unchanged(&mut reader, (&topic, partition as i32), last, *next)? => Some(format!(
                    "was truncated: before offset {next} it no longer ends with the record of leader epoch {} that the view has read",
                    last.leader_epoch
                )),
                _ => None,
            };
            if let Some(place) = place.map(|place| format!("{topic} partition {partition} {place}")) {
                if !tuning.allow_lossy_log {
                    return Err(records_lost(&place));
                }
                tracing::warn!("{place}; going on from {start}, as `allow_lossy_log` permits");
                *next = start;
            }
        }
    }

    let count =
        u16::try_from(slots.partitions).ok().filter(|count| (1..=MAX_SLOTS).contains(count)).ok_or_else(|| {
            StreamError::Refused(format!("topic {} must have 1 to {MAX_SLOTS} partitions", connection.slots_topic()))
        })?;
    if count != tuning.slots {
        tracing::warn!(
            "`slots` is {}, but there are {count} slots, since topic {} has that many partitions. docs/operations.md says how to change it",
            tuning.slots,
            connection.slots_topic()
        );
    }
    Ok(Inputs { names, infos, slots: count })
}

/// It fails while a restore is under way, since part of a log has grants without their withdrawals.
fn recorded_slots(Settings { connection, tuning, .. }: &Settings) -> Result<Option<u16>, StreamError> {
    let mut instances = Instances::new(connection, tuning)?;
    match connection.broker().has_topic_admin.then(|| instances.refresh()) {
        Some(Err(outage @ StreamError::Unavailable(_))) => Err(outage),
        _ if instances.is_restoring() => Err(StreamError::Unavailable(
            "a restore is under way. If it was interrupted, run `assent restore` again".to_owned(),
        )),
        _ => Ok(instances.settings().and_then(|recorded| recorded.slots())),
    }
}

pub(crate) fn made_anew(topic: &str, state_dir: &Path) -> StreamError {
    StreamError::Refused(format!(
        "topic {topic} was deleted or made anew, so the view in {} is of another log and Assent will not go on from \
         it. Restore the events, then delete that folder to rebuild the view",
        state_dir.display()
    ))
}

pub(crate) fn records_lost(place: &str) -> StreamError {
    StreamError::Refused(format!(
        "the log has lost records ({place}), and one of them may have been a withdrawal. If the topic was deleted or \
         made anew, restore the events and delete the state folder. To go on without the records, set [service] \
         allow_lossy_log = true"
    ))
}

/// One edge of every partition of the inputs.
pub(crate) fn edges(
    inspector: &Inspector,
    names: &[String; 3],
    infos: &[TopicInfo; 3],
    edge: Edge,
) -> Result<Offsets, StreamError> {
    let partitions_of = |input: Input| 0..infos[input as usize].partitions;
    let all =
        Input::ALL.map(|input| partitions_of(input).map(move |partition| (names[input as usize].as_str(), partition)));
    let mut found = inspector.offsets(&all.into_iter().flatten().collect::<Vec<_>>(), edge)?.into_iter();
    Ok(Offsets(Input::ALL.map(|input| found.by_ref().take(partitions_of(input).len()).collect())))
}
