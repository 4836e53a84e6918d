//! `assent groups`.

use assent_core::DatasetName;
use assent_stream::client::{Client, Declaration, UnreadRemovals};
use serde_json::json;

use super::datasets;
use crate::{context::Context, output, table::Table};

/// List the datasets' consumer groups, and say which are expected or retired
///
/// Kafka forgets an idle group after a week. Assent remembers it, and `assent trace` waits for it until it is retired.
#[derive(clap::Args)]
#[command(
    args_conflicts_with_subcommands = true,
    after_help = "Examples:\n  assent groups\n  assent groups expect newsletter mailer\n  assent groups retire newsletter old-mailer"
)]
pub struct Groups {
    #[command(subcommand)]
    action: Option<Action>,
    /// Print JSON, for programs
    #[arg(long)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Declare a consumer that must read the dataset. It counts as behind until it commits offsets under this name
    #[command(after_help = "Example:\n  assent groups expect newsletter mailer")]
    Expect(Named),
    /// Declare that a group holds no copy any more. It counts again once it commits again
    #[command(after_help = "Example:\n  assent groups retire newsletter old-mailer")]
    Retire(Named),
}

#[derive(clap::Args)]
struct Named {
    dataset: DatasetName,
    group: String,
}

impl Groups {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let client = context.client()?;
        let (Named { dataset, group }, declaration) = match self.action {
            Some(Action::Expect(named)) => (named, Declaration::Expected),
            Some(Action::Retire(named)) => (named, Declaration::Retired),
            None => return list(&client, self.json),
        };
        datasets::find(&client, &dataset)?;
        client.declare_group(&dataset, &group, declaration)?;
        tracing::info!("that is on record");
        Ok(())
    }
}

fn list(client: &Client, is_json: bool) -> anyhow::Result<()> {
    let groups = client.consumer_groups()?;
    let oldest = UnreadRemovals::default().oldest(client, &groups)?;
    let (mut table, mut objects) = (Table::new(&["DATASET", "GROUP", "STATE", "OLDEST UNREAD REMOVAL"]), Vec::new());
    for (group, oldest) in groups.iter().zip(oldest) {
        let state = group.missed_at.map_or(group.presence.as_str(), |_| "missed");
        table.row(&[&group.dataset, &group.group, &state, &oldest.map_or("-".to_owned(), |time| time.to_string())]);
        let mut object = json!(group);
        object["oldest_unread_removal"] = json!(oldest);
        objects.push(object);
    }
    if groups.is_empty() {
        tracing::warn!(
            "no group is known. Assent sees only those that it may describe: see the ACLs in docs/operations.md"
        );
    }
    if is_json { output::print_json(&objects) } else { output::print(table.render()) }
}
