//! Before the service follows anything: its topics exist, are fit for use, and are those that the view was made from.

use std::path::Path;

use assent_engine::Offsets;
use assent_kafka::{Edge, Inspector, MAX_SLOTS, TopicAdmin, TopicInfo, topics};
use assent_view::{Input, InputProgress, Progress};

use crate::{Settings, StreamError};

/// The input topics, in the order of `Input`, and the number of slots.
#[derive(Clone)]
pub(crate) struct Inputs {
    pub names: [String; 3],
    pub infos: [TopicInfo; 3],
    pub slots: u16,
}

/// Also brings `progress` in line with the topics.
pub(crate) fn prepare(settings: &Settings, admin: &TopicAdmin, progress: &mut Progress) -> Result<Inputs, StreamError> {
    let (connection, tuning, state_dir) = (&settings.connection, &settings.tuning, &settings.state_dir);
    let (input_specs, output_specs) = (topics::inputs(connection, tuning), topics::outputs(connection, tuning));
    let names = input_specs.each_ref().map(|spec| spec.name.clone());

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
    admin.check_compacted(&connection.manifests_topic())?;
    admin.check_compacted(&connection.dead_letters_topic())?;

    let starts = edges(&admin.inspector, &names, &infos, Edge::Start)?;
    let ends = edges(&admin.inspector, &names, &infos, Edge::End)?;
    for input in Input::ALL {
        let (topic, info) = (names[input as usize].clone(), infos[input as usize]);
        let new = || InputProgress { topic: topic.clone(), topic_id: format!("{:x}", info.id), next: Vec::new() };
        let next = &mut progress.inputs.entry(input).or_insert_with(new).next;
        next.resize(starts.of(input).len().max(next.len()), 0);
        for (partition, ((next, &start), &end)) in next.iter_mut().zip(starts.of(input)).zip(ends.of(input)).enumerate()
        {
            if !(start..=end).contains(next) {
                let place =
                    format!("{topic} partition {partition} holds offsets {start} to {end}, and {next} is needed");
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
        tracing::info!("there are {count} slots, since topic {} has that many partitions", connection.slots_topic());
    }
    Ok(Inputs { names, infos, slots: count })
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
