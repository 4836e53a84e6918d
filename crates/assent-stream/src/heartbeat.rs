//! Tells the other instances how this one is, learns the same of them, and compares its settings and its clock.

use std::time::{Duration, Instant};

use assent_client::{Agreement, Heartbeat, Instances, SharedSettings};
use assent_kafka::{TopicAdmin, topics};

use crate::{
    Settings, StreamError, assignment::Assignment, freshness::LogPosition, health::Health, purged::Purged,
    signal::Signal, warning::RepeatedWarning,
};

/// How often the topics' settings are looked at, and a missing instances topic is tried again.
const CHECK_INTERVAL: Duration = Duration::from_secs(300);
/// By then a heartbeat is deleted, which an instance that crashed could not do itself.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(3600);
const POLL: Duration = Duration::from_millis(50);

pub(crate) struct Member {
    pub instance: String,
    pub health: Health,
    pub log: LogPosition,
    pub assignment: Assignment,
    /// For an erasable log.
    pub purged: Option<Purged>,
}

impl Member {
    pub fn run(&self, settings: &Settings, stop: &Signal) -> Result<(), StreamError> {
        let (connection, tuning) = (&settings.connection, &settings.tuning);
        if !connection.broker().has_topic_admin {
            self.health.set_checked();
            return Ok(());
        }
        let (admin, mut instances) = (TopicAdmin::new(connection, tuning)?, Instances::new(connection, tuning)?);
        let own = settings.shared().with_slots(self.assignment.slots().unwrap_or(tuning.slots));
        let (began, mut warning, mut checked, mut told) = (Instant::now(), RepeatedWarning::default(), None, None);
        loop {
            let (mut rest, heartbeat) = (Heartbeat::INTERVAL, self.heartbeat());
            let is_check_due = checked.is_none_or(|time: Instant| time.elapsed() >= CHECK_INTERVAL);
            match instances.ensure(&admin, tuning).and_then(|()| self.beat(&mut instances, &own, settings)) {
                Ok(()) => warning.end("the heartbeat"),
                Err(StreamError::Refused(cause)) => {
                    if is_check_due {
                        tracing::warn!("the instances' settings and clocks are not compared: {cause}");
                    }
                    self.health.set_checked();
                    rest = CHECK_INTERVAL / 5;
                }
                Err(outage) => {
                    self.health.fitness().note_peers(false, Instant::now());
                    // Removals must not wait for this topic for long.
                    if began.elapsed() > tuning.max_staleness {
                        self.health.set_checked();
                    }
                    if began.elapsed() > Heartbeat::INTERVAL { warning.warn(outage) } else { rest = POLL }
                }
            }
            let trouble = self.health.fitness().trouble();
            match &trouble {
                Some(cause) if told.is_none() || is_check_due => tracing::error!("{cause}"),
                None if told.is_some() => tracing::info!("this instance can do its work again"),
                _ => {}
            }
            told = trouble;
            if is_check_due && self.health.is_checked() {
                checked.replace(Instant::now()).inspect(|_| warn_of_risks(&admin, settings));
            }
            let until = Instant::now() + rest;
            while stop.pause(POLL) && Instant::now() < until && self.heartbeat().is_fit() == heartbeat.is_fit() {}
            if stop.is_stopped() {
                // If this fails, the last heartbeat soon counts as old.
                drop(instances.record_heartbeat(&self.instance, None));
                return Ok(());
            }
        }
    }

    fn heartbeat(&self) -> Heartbeat {
        let (slots, trouble) = (self.assignment.owned().into_iter().collect(), self.health.fitness().trouble());
        Heartbeat {
            slots,
            is_fresh: self.health.is_checked() && self.log.is_fresh(),
            trouble,
            purged_as_of: self.purged.as_ref().and_then(Purged::as_of),
        }
    }

    fn beat(&self, instances: &mut Instances, own: &SharedSettings, settings: &Settings) -> Result<(), StreamError> {
        instances.record_heartbeat(&self.instance, Some(&self.heartbeat()))?;
        let now = settings.connection.clock().now();
        let has_fit_peer = instances.running(now).any(|(id, heartbeat)| id != self.instance && heartbeat.is_fit());
        let mut agreement = own.compare(instances.settings().as_ref(), has_fit_peer);
        if agreement == Agreement::Supersedes {
            instances.record_settings(own)?;
            tracing::info!("this instance's settings are now those that all must share");
            // Another may have done the same just now, and then the later one counts.
            instances.refresh()?;
            agreement = own.compare(instances.settings().as_ref(), true);
        }
        let mut fitness = self.health.fitness();
        fitness.note_peers(has_fit_peer, Instant::now());
        fitness.differences = if let Agreement::Differs(how) = agreement { Some(how) } else { None };
        drop(fitness);
        self.health.set_checked();
        let gone =
            instances.heartbeats().find(|(.., time)| now.since(*time) > FORGOTTEN_AFTER).map(|(id, ..)| id.to_owned());
        gone.map_or(Ok(()), |id| instances.record_heartbeat(&id, None))
    }
}

/// A setting may be changed at any time. What cannot be read now is read the next time.
fn warn_of_risks(admin: &TopicAdmin, Settings { connection, tuning, .. }: &Settings) {
    let inputs = topics::inputs(connection, tuning);
    for spec in &inputs {
        let info = admin.inspector.describe(&[&spec.name]).ok().and_then(|mut found| found.remove(&spec.name));
        if let Some(Err(StreamError::Refused(cause))) = info.map(|info| admin.check_input(spec, info)) {
            tracing::error!("{cause}");
        }
    }
    for spec in inputs.iter().chain(&topics::outputs(connection, tuning)) {
        admin.risks(spec).iter().flatten().for_each(|risk| tracing::warn!("{}", risk.text));
    }
}
