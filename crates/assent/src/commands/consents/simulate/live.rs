//! Consents and withdrawals as they would come from a form, at a steady rate.

use std::{
    path::PathBuf,
    thread,
    time::{Duration, Instant},
};

use anyhow::Context as _;
use assent_core::{ConsentEvent, Policies, Status, Subject};
use assent_stream::client::{Client, Input};
use fastrand::Rng;

use super::model::{Model, happens, percent};
use crate::commands::consents::{now, send::Encoding};

#[derive(clap::Args)]
#[command(next_help_heading = "Live traffic")]
pub(super) struct Live {
    /// After the history, go on with so many events a second, each by a random user and dated now
    #[arg(long, value_name = "EVENTS", requires = "kafka", value_parser = clap::value_parser!(u32).range(1..))]
    pub rate: Option<u32>,
    /// Stop after this long, such as 90s or 2h [default: never]
    #[arg(long, requires = "rate", value_parser = humantime::parse_duration)]
    duration: Option<Duration>,
    /// The share of live events that are withdrawals
    #[arg(long, value_name = "PERCENT", default_value_t = 30.0, value_parser = percent)]
    withdrawals: f64,
    /// Send these policies and live traffic for them, and no history
    #[arg(long, value_name = "FILE", requires = "rate", conflicts_with_all = ["output", "events"])]
    pub policies: Option<PathBuf>,
}

impl Live {
    pub fn run(
        &self,
        client: &Client,
        encoding: Encoding,
        model: &Model,
        policies: &Policies,
        users: u64,
    ) -> anyhow::Result<()> {
        let Some(rate) = self.rate else { return Ok(()) };
        let mut sender = client.bulk(Input::Consents)?;
        let (mut rng, start) = (Rng::with_seed(model.seed), Instant::now());
        tracing::info!("sending {rate} events a second");
        for count in 0.. {
            let due = Duration::from_secs(count) / rate;
            if self.duration.is_some_and(|duration| due >= duration) {
                break;
            }
            thread::sleep(due.saturating_sub(start.elapsed()));
            let now = now();
            let in_force = policies.iter().filter_map(|versions| {
                versions.iter().map(|version| &version.revision).rfind(|revision| revision.effective_from <= now)
            });
            let inclusions =
                in_force.flat_map(|revision| revision.purposes.iter().map(move |purpose| (revision, purpose)));
            let (revision, purpose) =
                rng.choice(inclusions.collect::<Vec<_>>()).context("no policy with a purpose is in force")?;
            let subject = Subject::new(rng.u64(1..=users).to_string()).context("a user has no id")?;
            let status = if happens(&mut rng, self.withdrawals) { Status::Withdrawn } else { Status::Given };
            let event = ConsentEvent {
                policy: Some(revision.policy.as_str().into()),
                version: Some(revision.version.as_str().into()),
                purpose: Some(purpose.as_str().into()),
                valid_until: (status == Status::Given).then(|| now.plus_days(model.validity_days)),
                source: Some("simulation".into()),
                ..ConsentEvent::new(subject, status, now)
            };
            encoding.send_consent(&mut sender, &event)?;
        }
        tracing::info!("sent {} live events", sender.finish()?);
        Ok(())
    }
}
