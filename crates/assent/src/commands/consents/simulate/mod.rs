//! `assent simulate`.

mod live;
mod model;

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::Context as _;
use assent_codec::{
    encode,
    files::{EventFile, Options},
};
use assent_core::{ConsentEvent, Policies, PolicyRevision, Timestamp};
use assent_stream::client::Input;

use self::{
    live::Live,
    model::{Model, Simulation},
};
use super::{input::read_policies, now, send::Encoding};
use crate::{context::Context, output::Output};

const MILLIS_PER_DAY: i64 = 86_400_000;

/// Make up policies, consents and a matching user table, as the paper's Appendix A does
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent simulate -o sample
  assent simulate -o big --users 1000 --events 10000000 --seed 7 --start 2025-01-01
  assent simulate --kafka --topic-prefix trial -o sample --users 1000 --rate 20")]
pub struct Simulate {
    /// The folder for users.csv and dsd.ttl and, without --kafka, for policies.jsonl and consents.jsonl
    #[arg(short, long, value_name = "FOLDER", required_unless_present = "kafka")]
    output: Option<PathBuf>,
    /// Send the events to Kafka. They stay in its log for ever, so use a topic prefix of their own
    #[arg(long)]
    kafka: bool,
    /// How records on Kafka are written
    #[arg(long, value_enum, default_value_t, requires = "kafka")]
    encoding: Encoding,
    /// When the simulation begins [default: so that its last iteration is today]
    #[arg(long, value_name = "TIME")]
    start: Option<Timestamp>,
    #[command(flatten)]
    model: Model,
    #[command(flatten)]
    live: Live,
}

impl Simulate {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let client = self.kafka.then(|| context.client()).transpose()?;
        if let (Some(path), Some(client)) = (&self.live.policies, &client) {
            let options = Options { zone: context.config().time_zone, date_order: None };
            let policies = read_policies([&EventFile::open(path, options)?])?;
            self.encoding.send_policies(client, &policies)?;
            return self.live.run(client, self.encoding, &self.model, &policies, self.model.users);
        }
        let first_day = now().millis() / MILLIS_PER_DAY - i64::from(self.model.days());
        let start = self.start.unwrap_or(Timestamp::from_millis(first_day.max(0) * MILLIS_PER_DAY));
        let simulation = self.model.draw(start)?;
        let mut policies = Policies::default();
        for revision in simulation.policies.iter().flatten() {
            policies.add(revision.clone(), None)?;
        }
        if let Some(folder) = &self.output {
            fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
        }

        let (users, events) = match &client {
            Some(client) => {
                self.encoding.send_policies(client, &policies)?;
                let mut sender = client.bulk(Input::Consents)?;
                let counts = self.emit(&simulation, context, |event| self.encoding.send_consent(&mut sender, event))?;
                sender.finish()?;
                counts
            }
            None => self.write_events(&simulation, context)?,
        };
        if let (Some(folder), Some(revision)) = (&self.output, simulation.policies[0].last()) {
            write_table(folder, users, revision)?;
        }
        tracing::info!("simulated {events} events of {users} users, from {start}");
        client.map_or(Ok(()), |client| self.live.run(&client, self.encoding, &self.model, &policies, users))
    }

    fn emit(
        &self,
        simulation: &Simulation<'_>,
        context: &Context,
        mut each: impl FnMut(&ConsentEvent<'_>) -> anyhow::Result<()>,
    ) -> anyhow::Result<(u64, u64)> {
        let bar = context.progress("Simulating", self.model.events);
        let counts = simulation.run(&mut |event| each(&event).inspect(|()| bar.inc(1)));
        bar.finish_and_clear();
        counts
    }

    fn write_events(&self, simulation: &Simulation<'_>, context: &Context) -> anyhow::Result<(u64, u64)> {
        let create = |name| Output::create(self.output.as_ref().map(|folder| folder.join(name)).as_deref());
        let line = |file: &mut Output, json: Vec<u8>| file.write_all(&json).and_then(|()| file.write_all(b"\n"));
        let (mut policies, mut consents) = (create("policies.jsonl")?, create("consents.jsonl")?);
        simulation
            .policies
            .iter()
            .flatten()
            .try_for_each(|revision| line(&mut policies, encode::policy_json(revision)))?;
        let counts = self.emit(simulation, context, |event| Ok(line(&mut consents, encode::consent_json(event))?))?;
        consents.finish()?;
        policies.finish()?;
        Ok(counts)
    }
}

/// The users, and a DSD that asks for them under the first purpose of `revision`.
fn write_table(folder: &Path, users: u64, revision: &PolicyRevision) -> anyhow::Result<()> {
    let mut table = Output::create(Some(&folder.join("users.csv")))?;
    writeln!(table, "id,email")?;
    (1..=users).try_for_each(|id| writeln!(table, "{id},user_{id}@example.org"))?;
    table.finish()?;
    let mut dsd = Output::create(Some(&folder.join("dsd.ttl")))?;
    let text = include_str!("dsd.ttl").replace("POLICY", &revision.policy).replace("PURPOSE", &revision.purposes[0]);
    dsd.write_all(text.as_bytes())?;
    dsd.finish()
}
