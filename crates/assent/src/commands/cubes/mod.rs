//! Commands that make and assess data cubes.

mod audit;
mod build;
mod export;
mod flags;
mod new_dsd;
mod table;

use std::process::ExitCode;

use anyhow::bail;
use assent_core::{Conditions, Name, Policies, Reason, Timestamp, ValueFormat};
use assent_cube::Encoder;
use assent_engine::Rules;

use self::flags::CubeFlags;
pub(crate) use self::{flags::read_dsd, table::Table};
use super::now;
use crate::{context::Context, output};

/// A person with more events than this is decided once, and not for each of their rows.
const LONG_HISTORY: usize = 64;

#[derive(clap::Subcommand)]
pub enum Command {
    Build(build::Build),
    Export(export::Export),
    Audit(audit::Audit),
    Mapping(Mapping),
    NewDsd(new_dsd::NewDsd),
}

/// Print the R2RML mapping that a DSD becomes
#[derive(clap::Args)]
#[command(after_help = "Example:\n  assent mapping --dsd examples/newsletter/newsletter.ttl")]
pub struct Mapping {
    #[command(flatten)]
    cube: CubeFlags,
    /// Print instead the schema of the dataset's values in the Avro format
    #[arg(long)]
    avro_schema: bool,
}

pub fn run(command: Command, context: &Context) -> anyhow::Result<ExitCode> {
    match command {
        Command::Build(command) => command.run(context)?,
        Command::Export(command) => command.run(context)?,
        Command::Audit(command) => return command.run(context),
        Command::NewDsd(command) => command.run(context)?,
        Command::Mapping(command) => command.run(context)?,
    }
    Ok(ExitCode::SUCCESS)
}

impl Mapping {
    fn run(self, context: &Context) -> anyhow::Result<()> {
        let cube = self.cube.compile(context, None, context.config().time_zone)?;
        if self.avro_schema {
            return output::print(
                Encoder::new(cube.into(), ValueFormat::Avro).avro_schema().unwrap_or_default() + "\n",
            );
        }
        tracing::info!("the person of a row is {}", cube.person_spellings());
        output::print(cube.mapping())
    }
}

/// The questions to put for each row, about `as_of` or else the present. It says so where an answer is no for all.
fn rules(
    policies: &Policies,
    policy: Name<'_>,
    conditions: &Conditions,
    as_of: Option<Timestamp>,
) -> anyhow::Result<Rules> {
    let time = as_of.unwrap_or_else(now);
    let rules = Rules::new(conditions, |purpose| {
        let rule = policies.rule(policy, purpose, time);
        if as_of.is_some() { rule } else { rule.live() }
    });
    for (place, rule) in rules.all().iter().enumerate() {
        let effect =
            if place < rules.of_rows().len() { "nobody can be used" } else { "a column is empty for everybody" };
        match (rule.closed(), rule.version_in_force()) {
            (None, _) => {}
            (Some(Reason::UnknownPolicy), _) => {
                let known: Vec<_> =
                    policies.iter().flat_map(<[_]>::first).map(|first| &*first.revision.policy).take(10).collect();
                bail!("no revision of the policy {:?} is known; the known policies are {known:?}", policy.as_str());
            }
            (Some(_), Some(version)) => tracing::warn!(
                "{effect}: version {:?} of the policy has the purposes {:?}, and not {:?}",
                version.revision.version,
                version.revision.purposes,
                rule.purpose().as_str()
            ),
            (Some(_), None) => tracing::warn!("{effect}: no version of the policy is in force at {time}"),
        }
    }
    Ok(rules)
}

/// Counts by reason, as in `2 withdrawn, 1 expired`.
pub(crate) fn by_reason<'r>(counts: impl IntoIterator<Item = (&'r str, u64)>) -> String {
    let counts = counts.into_iter().filter(|&(_, count)| count > 0);
    counts.map(|(reason, count)| format!("{count} {reason}")).collect::<Vec<_>>().join(", ")
}
