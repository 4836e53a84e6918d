//! `assent datasets`.

use std::time::{Duration, SystemTime};

use anyhow::Context as _;
use assent_core::{DatasetName, Timestamp};
use assent_stream::{
    State,
    client::{Client, DatasetSummary},
};

use crate::{
    context::Context,
    output,
    table::{Table, printable},
};

/// Show the datasets, or one of them with why rows were left out
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  assent datasets\n  assent datasets newsletter --json")]
pub struct Datasets {
    name: Option<DatasetName>,
    /// Print JSON, for programs
    #[arg(long)]
    json: bool,
}

impl Datasets {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let client = context.client()?;
        match (&self.name, self.json) {
            (Some(name), true) => output::print_json(&find(&client, name)?),
            (Some(name), false) => output::print(describe(&find(&client, name)?)),
            (None, true) => output::print_json(&client.datasets()?),
            (None, false) => list(&client),
        }
    }
}

pub(super) fn find(client: &Client, name: &DatasetName) -> anyhow::Result<DatasetSummary> {
    client.dataset(name)?.with_context(|| {
        let topic = client.connection().requests_topic();
        format!("no dataset called {name} was requested in {topic}: `assent datasets` lists the names")
    })
}

fn list(client: &Client) -> anyhow::Result<()> {
    let datasets = client.datasets()?;
    if datasets.is_empty() {
        tracing::info!("no dataset was requested in {}", client.connection().requests_topic());
    }
    let mut table = Table::new(&["DATASET", "STATE", "OBSERVATIONS", "LEFT OUT", "POLICY", "PURPOSE", "FRESH", "NOTE"]);
    for dataset in &datasets {
        table.row(&[
            &dataset.dataset,
            &state(dataset),
            &dataset.observations,
            &dataset.left_out.values().sum::<u64>(),
            &policy(dataset),
            &dataset
                .conditions()
                .map(|all| all.purposes.join(" and "))
                .or(dataset.purpose.clone())
                .unwrap_or("-".into()),
            &age(dataset.fresh_as_of),
            &dataset.error.as_deref().or(dataset.warning.as_deref()).unwrap_or_default(),
        ]);
    }
    output::print(table.render())
}

pub(super) fn describe(dataset: &DatasetSummary) -> String {
    let format = dataset.table_format.map_or(dataset.format.as_str(), |format| format.as_str());
    let fields = [
        ("state", Some(state(dataset).to_owned())),
        ("topic", Some(format!("{} ({})", dataset.topic, format))),
        ("policy", dataset.policy.is_some().then(|| policy(dataset))),
        ("purpose", dataset.conditions().map(|all| all.to_string()).or(dataset.purpose.clone())),
        ("observations", Some(dataset.observations.to_string())),
        ("left out", Some(left_out(dataset)).filter(|text| !text.is_empty())),
        ("fresh as of", dataset.fresh_as_of.map(|time| format!("{time} ({})", age(Some(time))))),
        ("error", dataset.error.clone()),
        ("warning", dataset.warning.clone()),
    ];
    let lines = fields.into_iter().filter_map(|(label, text)| Some(format!("  {label:<13} {}\n", printable(&text?))));
    format!("{}\n{}", dataset.dataset, lines.collect::<String>())
}

pub(super) fn left_out(dataset: &DatasetSummary) -> String {
    let reasons = dataset.left_out.iter().filter(|(_, rows)| **rows > 0);
    reasons.map(|(reason, rows)| format!("{rows} {}", reason.replace('_', " "))).collect::<Vec<_>>().join(", ")
}

fn state(dataset: &DatasetSummary) -> &'static str {
    if dataset.state == State::Building && !dataset.answered { "PENDING" } else { dataset.state.as_str() }
}

fn policy(dataset: &DatasetSummary) -> String {
    match (&dataset.policy, &dataset.policy_version) {
        (Some(policy), Some(version)) if policy != version => format!("{policy} {version}"),
        (policy, _) => policy.clone().unwrap_or_else(|| "-".into()),
    }
}

fn age(time: Option<Timestamp>) -> String {
    let Some(time) = time else { return "-".into() };
    let seconds = Timestamp::from(SystemTime::now()).since(time).as_secs();
    let spelled = humantime::format_duration(Duration::from_secs(seconds)).to_string();
    format!("{} ago", spelled.split(' ').next().unwrap_or_default())
}
