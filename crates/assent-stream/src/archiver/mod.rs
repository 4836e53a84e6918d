//! Keeps an erasable log: moves the inputs into the archive, replaces what erasures cover, and trims the inputs.
//!
//! The owner of slot 0 does it. Every step goes by the state that the archive has committed, so after any failure the
//! next term fences, reads that state, and goes on. docs/erasure.md gives the steps in words.

mod kafka;
mod moving;
mod replacing;
mod rounds;
#[cfg(test)]
mod simulation;
mod term;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use assent_client::archive::OnKafka;
use assent_engine::{Backoff, SegmentRoll};
use assent_kafka::{PublishError, TopicAdmin};
use assent_view::View;

use self::{kafka::KafkaCluster, term::Term};
use crate::{StreamError, freshness::LogPosition, ownership::Ownership, priority::give_way, warning::RepeatedWarning};

const SHORTEST_REST: Duration = Duration::from_millis(250);
/// Between two moves.
const LONGEST_REST: Duration = Duration::from_secs(10);

pub(crate) struct Archiver {
    pub view: Arc<View>,
    pub log: LogPosition,
}

impl Archiver {
    /// Nothing that goes wrong here stops the removals. It shows as an overdue erasure.
    pub fn run(&self, mut ownership: Ownership) -> Result<(), StreamError> {
        give_way();
        let admin = TopicAdmin::new(&ownership.settings.connection, &ownership.settings.tuning)?;
        let (mut warning, mut backoff) = (RepeatedWarning::default(), Backoff::default());
        loop {
            let began = Instant::now();
            let Err(error) = self.term(&mut ownership, &admin) else { return Ok(()) };
            if let PublishError::NeedsLibrdkafka(cause) = &error {
                ownership.fall_back(cause)?;
            } else if !ownership.signal.is_stopped() {
                warning.warn(format_args!("the archive: {error}"));
            }
            if !ownership.signal.pause(backoff.after_failure(began.elapsed())) {
                return Ok(());
            }
        }
    }

    fn term(&self, ownership: &mut Ownership, admin: &TopicAdmin) -> Result<(), PublishError> {
        ownership.confirm()?;
        let publisher = ownership.fence("archiver")?;
        ownership.confirm()?;
        let (settings, signal) = (&*ownership.settings, &ownership.signal);
        let mut cluster = KafkaCluster::new(settings, admin, publisher, signal)?;
        let outcome = self.work(ownership, &mut cluster, admin);
        outcome.map_err(|error| cluster.failure.take().unwrap_or(error.into()))
    }

    fn work(
        &self,
        ownership: &Ownership,
        cluster: &mut KafkaCluster<'_>,
        admin: &TopicAdmin,
    ) -> Result<(), StreamError> {
        let (settings, signal) = (&*ownership.settings, &ownership.signal);
        let (tuning, clock) = (&settings.tuning, settings.connection.clock());
        let mut partitions = OnKafka::new(&settings.connection, "archiver")?;
        let mut term = Term::begin(&self.view, settings, &mut partitions, cluster)?;
        admin.mark_as_erasable()?;

        let interval = tuning.erasure_delay / 4;
        let (mut examined, mut roll) = (None, SegmentRoll::new(tuning.max_compaction_lag, Instant::now()));
        loop {
            term.move_inputs(&mut partitions, cluster)?;
            if examined.is_none_or(|time: Instant| time.elapsed() >= interval) {
                let began = Instant::now();
                while !term.is_within(&self.log.freshness().positions) && began.elapsed() < LONGEST_REST {
                    if !signal.pause(Duration::from_millis(20)) {
                        return Ok(());
                    }
                }
                // A view that is stuck may lack the yes with which somebody has come back.
                if term.is_within(&self.log.freshness().positions) {
                    term.replace_erased(&mut partitions, cluster, clock.now())?;
                    term.trim_inputs(&mut partitions, cluster)?;
                    term.advance_rounds(&mut partitions, cluster, clock.now())?;
                    examined = Some(began);
                }
            }
            if roll.is_due(Instant::now()) {
                cluster.roll_archive(term.partitions())?;
                roll.done(Instant::now());
            }
            if !signal.pause((interval / 4).min(tuning.max_compaction_lag / 4).clamp(SHORTEST_REST, LONGEST_REST)) {
                return Ok(());
            }
        }
    }
}
