//! What each instance does for an erasable log: the checks at its start, and the watch for overdue erasures.

use std::time::Duration;

use assent_client::archive::{Archive, OnKafka, Place};
use assent_kafka::{TopicAdmin, topics};
use assent_view::{Progress, View};

use crate::{Settings, StreamError, metrics::Metrics, signal::Signal, threads::refused, warning::RepeatedWarning};

const WATCH_INTERVAL: Duration = Duration::from_secs(2);

/// The keys of an erasable log's view are made with the secret, so the view from before it is built again. That needs
/// Kafka, to show that the log has all that the view has.
pub(crate) fn open_view(settings: &Settings) -> Result<(View, Progress), StreamError> {
    let Some(secret) = settings.tuning.secret_of_log()? else {
        return View::open(&settings.state_dir).map_err(refused);
    };
    if View::has_plain(&settings.state_dir) {
        check_log(settings)?;
        tracing::info!("the log is erasable from now on, so the view is built again");
    }
    View::open_erasable(&settings.state_dir, &secret).map_err(refused)
}

fn check_log(Settings { connection, tuning, .. }: &Settings) -> Result<(), StreamError> {
    let mut partitions = OnKafka::new(connection, "setup")?;
    Archive::checked(&mut partitions, tuning)?.map_or(Ok(()), |archive| archive.check_log_is_whole(&mut partitions))
}

/// Refuses settings that do not fit the log, and a log that has lost records. Then it makes the archive, if one is needed.
pub(crate) fn prepare(settings: &Settings, admin: &TopicAdmin) -> Result<(), StreamError> {
    let Settings { connection, tuning, .. } = settings;
    if !connection.broker().has_topic_admin {
        let refusal = || StreamError::Refused("`erasable_log` needs a real Kafka cluster".to_owned());
        return (!tuning.erasable_log).then_some(()).ok_or_else(refusal);
    }
    check_log(settings)?;
    if tuning.erasable_log {
        let spec = topics::archive(connection, tuning);
        if admin.ensure(std::slice::from_ref(&spec))?.iter().any(|info| info.partitions < 5) {
            return Err(StreamError::Refused(format!("topic {} needs at least 5 partitions: add some", spec.name)));
        }
        admin.check_compacted(&spec.name)?;
        admin.risks(&spec)?.iter().for_each(|risk| tracing::warn!("{}", risk.text));
    }
    Ok(())
}

/// Every instance keeps the gauge, so that it grows where none does the work.
pub(crate) fn watch(settings: &Settings, metrics: &Metrics, stop: &Signal) -> Result<(), StreamError> {
    let Settings { connection, tuning, .. } = settings;
    let (mut partitions, began) = (OnKafka::new(connection, "erasure-watch")?, connection.clock().now());
    let (mut archive, mut warning) = (Archive::default(), RepeatedWarning::default());
    while stop.pause(WATCH_INTERVAL) {
        archive.refresh(&mut partitions).unwrap_or_else(|error| warning.warn(format_args!("the archive: {error}")));
        for place in Place::ALL {
            let overdue = archive.overdue(place, tuning, (began, connection.clock().now()));
            metrics.erasure_overdue.with_label_values(&[place.as_str()]).set(overdue.as_secs_f64());
        }
    }
    Ok(())
}
