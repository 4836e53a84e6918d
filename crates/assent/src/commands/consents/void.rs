//! `assent void`.

use anyhow::ensure;
use assent_core::{EventVoid, OffsetRange, Policies, RevisionVoid, Void};

use super::{impact, input::ArrivalFlags, now};
use crate::context::Context;

/// Take back a wrong policy revision, or wrong consent or link events
///
/// A void is a record in the log, so every instance and every rebuild agrees. It cannot be taken back itself: try it with
/// --dry-run first.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent void policy shop v2 --reason 'requires_reconsent was left at its default' --dry-run
  assent void consents --source signup --arrived-from 2025-03-01T09:00 --arrived-to 2025-03-01T11:30 --reason 'box was ticked'")]
pub struct VoidCommand {
    #[command(subcommand)]
    what: What,
}

#[derive(clap::Subcommand)]
enum What {
    /// Take a revision back, also a coming one. Its version can then be sent again with other content
    ///
    /// Yeses to it count for no other version. Its refusals go on counting if it was in force.
    #[command(after_help = "Example:\n  assent void policy shop v2 --reason 'sent by mistake'")]
    Policy {
        policy: String,
        version: String,
        #[command(flatten)]
        flags: Flags,
    },
    /// Void the grants that meet all of the conditions, and their later repeats
    #[command(after_help = "Example:\n  assent void consents --offsets 0:1200-1350,2:88 --reason 'test data'")]
    Consents {
        #[command(flatten)]
        conditions: Conditions,
        /// Void withdrawals and refusals too, which brings people back. Erasures are never voided
        #[arg(long)]
        include_noes: bool,
        #[command(flatten)]
        flags: Flags,
    },
    /// Void the LINK and UNLINK events that meet all of the conditions, and their later repeats
    ///
    /// All is then decided as if they had never been sent: noes that crossed such a link stop counting, and so do yeses.
    #[command(after_help = "Example:\n  assent void links --source crm-merge --reason 'merged by surname'")]
    Links {
        #[command(flatten)]
        conditions: Conditions,
        #[command(flatten)]
        flags: Flags,
    },
}

#[derive(clap::Args)]
struct Conditions {
    /// Only events with this `source`
    #[arg(long, value_name = "NAME")]
    source: Option<String>,
    #[command(flatten)]
    arrival: ArrivalFlags,
    /// Only these offsets of their topic; may be repeated
    #[arg(long, value_name = "PARTITION:FIRST-LAST", value_delimiter = ',')]
    offsets: Vec<OffsetRange>,
}

#[derive(clap::Args)]
struct Flags {
    /// Why, for `assent explain`. It stays in the log for ever, so name nobody
    #[arg(long, value_name = "TEXT")]
    reason: String,
    /// Say what would change, and send nothing
    #[arg(long)]
    dry_run: bool,
    /// Print JSON, for programs
    #[arg(long)]
    json: bool,
}

impl Conditions {
    fn void(self, flags: &Flags, context: &Context) -> anyhow::Result<EventVoid> {
        let mut void = EventVoid::default();
        [void.arrived_from, void.arrived_to] = self.arrival.times(context)?;
        (void.source, void.offsets, void.reason) = (self.source, self.offsets, flags.reason.clone());
        Ok(void)
    }
}

impl VoidCommand {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let (void, flags) = match self.what {
            What::Policy { policy, version, flags } => {
                let mut void = RevisionVoid::default();
                (void.policy, void.version, void.reason) = (policy, version, flags.reason.clone());
                (Void::Policy(void), flags)
            }
            What::Consents { conditions, include_noes, flags } => {
                let mut void = conditions.void(&flags, context)?;
                void.include_noes = include_noes;
                (Void::Consents(void), flags)
            }
            What::Links { conditions, flags } => (Void::Links(conditions.void(&flags, context)?), flags),
        };
        let (client, view) = (context.client()?, context.replay(None)?);
        let (mut after, now) = (Policies::clone(&view.policies()), now());
        let void = after.pinned(void, now);
        let is_new = after.void(&void, now)?;
        let changes = assent_stream::impact(&view, &client, &after, now)?;
        if flags.dry_run {
            tracing::info!("nothing was sent");
            return impact::print(&changes, now, flags.json);
        }
        // With a typo in the source, the wrong grants would stay while all seems well.
        let is_idle = matches!(&void, Void::Consents(void) | Void::Links(void) if void.arrived_to <= Some(now))
            && changes.voided_grants + changes.voided_noes + changes.voided_links == 0;
        ensure!(
            is_new && !is_idle,
            "no event meets the conditions that is not voided already, so nothing was sent: check them"
        );
        client.send_void(&void)?;
        tracing::info!("the void is in the log");
        impact::print(&changes, now, flags.json)
    }
}
