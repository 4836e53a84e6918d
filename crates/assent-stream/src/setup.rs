//! Before the service follows anything: its topics exist, are fit for use, and are those that the view was made from.

use std::{path::Path, time::Duration};

use assent_client::Instances;
use assent_kafka::{Edge, MAX_SLOTS, Reader, TopicAdmin, TopicInfo, topics};
use assent_view::{Basis, InputTopic, Progress};

use crate::{Settings, StreamError, erasable, inputs::Inputs, truncation::is_unchanged};

/// Also brings `progress` and `basis` in line with the topics.
pub(crate) fn prepare(
    settings: &Settings,
    admin: &TopicAdmin,
    progress: &mut Progress,
    basis: &mut Basis,
) -> Result<Inputs, StreamError> {
    let (connection, tuning) = (&settings.connection, &settings.tuning);
    let (input_specs, mut output_specs) = (topics::inputs(connection, tuning), topics::outputs(connection, tuning));
    // A slots topic that is made again must have a partition for each that the datasets have.
    output_specs[2].partitions = recorded_slots(settings)?.unwrap_or(tuning.slots);
    // A view that has read no link fits any links topic.
    basis.links.take_if(|read| read.next.iter().all(|next| *next == 0));
    check_topics_are_the_views(settings, admin, progress, basis)?;

    erasable::prepare(settings, admin)?;
    let all = admin.ensure(&[&input_specs[..], &output_specs[..]].concat())?;
    let [consents, policies, requests, _, _, slots] = all[..] else {
        return Err(StreamError::kafka("describe the topics", "some are missing"));
    };
    let links = topics::links(connection, tuning);
    let links_info = match admin.ensure(std::slice::from_ref(&links)) {
        Err(StreamError::Refused(cause)) => {
            tracing::info!("no links are followed until there is a topic {}: {cause}", links.name);
            None
        }
        found => found?.pop(),
    };
    let infos = [Some(consents), Some(policies), Some(requests), links_info];
    let present = || input_specs.iter().chain([&links]).zip(infos).filter_map(|(spec, info)| Some((spec, info?)));
    for (spec, info) in present() {
        if let Some(warning) = admin.check_input(spec, info)? {
            tracing::warn!("{warning}");
        }
    }
    for spec in present().map(|(spec, _)| spec).chain(&output_specs) {
        admin.risks(spec)?.iter().for_each(|risk| tracing::warn!("{}", risk.text));
    }
    admin.check_compacted(&connection.manifests_topic())?;
    admin.check_compacted(&connection.dead_letters_topic())?;

    let inputs = Inputs::new(connection, infos, count_slots(settings, slots)?);
    check_no_record_is_lost(settings, admin, &inputs, progress, basis)?;
    Ok(inputs)
}

fn check_topics_are_the_views(
    Settings { connection, state_dir, .. }: &Settings,
    admin: &TopicAdmin,
    progress: &Progress,
    basis: &Basis,
) -> Result<(), StreamError> {
    for (input, name) in InputTopic::ALL.into_iter().zip(&Inputs::names(connection)) {
        let Some(stored) = input.progress(progress, basis) else { continue };
        if stored.topic != *name {
            return Err(StreamError::Refused(format!(
                "the view in {} was made from topic {}, not {name}. Choose another --state-dir, or delete that one",
                state_dir.display(),
                stored.topic
            )));
        }
        if admin.inspector.describe(&[name])?.get(name).is_none_or(|info| stored.topic_id != format!("{:x}", info.id)) {
            return Err(made_anew(name, state_dir));
        }
    }
    Ok(())
}

fn check_no_record_is_lost(
    Settings { connection, tuning, .. }: &Settings,
    admin: &TopicAdmin,
    inputs: &Inputs,
    progress: &mut Progress,
    basis: &mut Basis,
) -> Result<(), StreamError> {
    let starts = inputs.edges(&admin.inspector, inputs.infos(), Edge::Start)?;
    let ends = inputs.edges(&admin.inspector, inputs.infos(), Edge::End)?;
    let mut reader = Reader::new(connection, "setup", Duration::from_millis(1))?;
    for input in InputTopic::ALL {
        let (topic, stored) = (inputs.name(input), input.progress(progress, basis));
        let Some(mut read) = inputs.progress(input, stored.map_or(&[], |stored| &stored.next)) else { continue };
        read.next.resize(starts.of(input).len().max(read.next.len()), 0);
        let partitions = read.next.iter_mut().zip(starts.of(input)).zip(ends.of(input));
        for (partition, ((next, &start), &end)) in partitions.enumerate() {
            let last = basis.last_records[input as usize].get(partition).copied().flatten();
            let place = match last.filter(|last| (start..*next).contains(&last.offset)) {
                // The archive has what lies between.
                _ if tuning.erasable_log && *next < start => None,
                _ if !(start..=end).contains(next) => {
                    Some(format!("holds offsets {start} to {end}, and {next} is needed"))
                }
                Some(last) if !is_unchanged(&mut reader, (topic, partition as i32), last, *next)? => Some(format!(
                    "was truncated: before offset {next} it no longer ends with the record of leader epoch {} that the view has read",
                    last.leader_epoch
                )),
                _ => None,
            };
            if let Some(place) = place.map(|place| format!("{topic} partition {partition} {place}")) {
                if !tuning.allow_lossy_log || tuning.erasable_log {
                    return Err(records_lost(&place));
                }
                tracing::warn!("{place}; going on from {start}, as `allow_lossy_log` permits");
                *next = start;
            }
        }
        input.set_progress((progress, basis), read);
    }
    Ok(())
}

fn count_slots(Settings { connection, tuning, .. }: &Settings, topic: TopicInfo) -> Result<u16, StreamError> {
    let count =
        u16::try_from(topic.partitions).ok().filter(|count| (1..=MAX_SLOTS).contains(count)).ok_or_else(|| {
            StreamError::Refused(format!("topic {} must have 1 to {MAX_SLOTS} partitions", connection.slots_topic()))
        })?;
    if count != tuning.slots {
        tracing::warn!(
            "`slots` is {}, but there are {count} slots, since topic {} has that many partitions. docs/operations.md says how to change it",
            tuning.slots,
            connection.slots_topic()
        );
    }
    Ok(count)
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
