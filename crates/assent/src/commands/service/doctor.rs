//! `assent doctor`.

use std::{fs, path::Path, process::ExitCode};

use anyhow::Context as _;
use assent_source::{Source, SourceSettings};
use assent_stream::{
    State, StreamError,
    client::{Client, DatasetSummary, Finding, Verdict},
};

use super::{imports, settings};
use crate::{
    config::{Config, ServiceFlags},
    context::Context,
    output,
    table::printable,
};

/// Check the brokers, topics, instances, clock, registry, sources and imports, and say what to mend
///
/// It changes nothing, and exits with 1 where it finds a problem.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  assent doctor --config /etc/assent/assent.toml")]
pub struct Doctor {
    #[command(flatten)]
    flags: ServiceFlags,
    /// Print JSON, for programs
    #[arg(long)]
    json: bool,
}

impl Doctor {
    pub fn run(self, context: &Context) -> anyhow::Result<ExitCode> {
        let config = self.flags.apply(context.config())?;
        let progress = context.progress("checks done:", None);
        let mut findings = vec![
            finding("configuration", configuration(&config)),
            finding("state folder", state_folder(&config.state_dir)),
            finding("http", config.checked_address().map(|address| format!("may listen on {address}"))),
        ];
        progress.set_position(findings.len() as u64);
        let of_kafka = kafka(&config, context);
        let has_kafka = of_kafka.is_ok();
        findings.extend(of_kafka.unwrap_or_else(|error| vec![finding("brokers", Err(error))]));
        findings.extend(registry(context, has_kafka).transpose().map(|outcome| finding("registry", outcome)));
        for (name, settings) in &config.sources {
            progress.set_position(findings.len() as u64);
            let outcome = source(name, settings, context);
            let (verdict, detail) = outcome.unwrap_or_else(|error| (Verdict::Problem, format!("{error:#}")));
            findings.push(Finding::new(verdict, format!("source {name}"), detail));
        }
        if config.sources.is_empty() {
            let detail = "none, so every request will fail: add a [sources.NAME] table, or --source NAME=FILE|URL";
            findings.push(Finding::new(Verdict::Warning, "sources", detail));
        }
        findings.extend(imports::examine(&config, context));
        drop(progress);
        if self.json { output::print_json(&findings) } else { output::print(report(&findings)) }?;
        let healthy = findings.iter().all(|finding| finding.verdict != Verdict::Problem);
        Ok(if healthy { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}

fn finding(check: &str, outcome: anyhow::Result<String>) -> Finding {
    match outcome {
        Ok(detail) => Finding::new(Verdict::Ok, check, detail),
        Err(error) => Finding::new(Verdict::Problem, check, format!("{error:#}")),
    }
}

fn configuration(config: &Config) -> anyhow::Result<String> {
    config.service.check()?;
    Ok(config
        .file
        .as_ref()
        .map_or_else(|| "no file; flags and variables only".into(), |file| file.display().to_string()))
}

fn state_folder(path: &Path) -> anyhow::Result<String> {
    let path = std::path::absolute(path)?;
    let existing = path.ancestors().find(|folder| fs::exists(folder).unwrap_or(false)).unwrap_or(&path);
    tempfile::tempfile_in(existing)
        .with_context(|| format!("cannot write in {}, so choose another with --state-dir", existing.display()))?;
    Ok(format!("{} can be written", path.display()))
}

fn kafka(config: &Config, context: &Context) -> anyhow::Result<Vec<Finding>> {
    let client = context.client()?;
    let mut findings = client.examine()?;
    let datasets = client.datasets();
    let has_rows = datasets.iter().flatten().any(|summary| summary.answered && summary.state != State::Cancelled);
    findings.extend(
        settings::examine(config, context, has_rows).unwrap_or_else(|error| vec![finding("instances", Err(error))]),
    );
    match datasets {
        Ok(datasets) => findings.extend(datasets.iter().filter_map(dataset)),
        Err(error) => findings.push(finding("datasets", Err(error.into()))),
    }
    findings.push(dead_letters(&client).unwrap_or_else(|error| finding("dead letters", Err(error.into()))));
    Ok(findings)
}

fn dataset(summary: &DatasetSummary) -> Option<Finding> {
    let cause = summary.error.as_ref().or(summary.warning.as_ref());
    let (verdict, detail) = match (summary.state, cause) {
        (State::Cancelled, _) => return None,
        (State::Failed | State::Stale, _) => {
            (Verdict::Problem, format!("{}: {}", summary.state, cause.map_or("no cause is given", String::as_str)))
        }
        _ if !summary.answered => (Verdict::Warning, "its request is not taken up yet: is `assent run` up?".into()),
        (_, Some(warning)) => (Verdict::Warning, warning.clone()),
        (state, None) => (Verdict::Ok, format!("{state} with {} observations", summary.observations)),
    };
    Some(Finding::new(verdict, format!("dataset {}", summary.dataset), detail))
}

fn dead_letters(client: &Client) -> Result<Finding, StreamError> {
    let (mut open, mut holding) = (0_u64, 0_u64);
    client.dead_letters(|letter| {
        open += 1;
        holding += u64::from(letter.holds);
        Ok::<_, StreamError>(())
    })?;
    if open == 0 {
        return Ok(Finding::new(Verdict::Ok, "dead letters", "none open"));
    }
    let detail = format!("{open} open, {holding} holding someone: correct or dismiss them with `assent dead-letters`");
    Ok(Finding::new(Verdict::Warning, "dead letters", detail))
}

fn registry(context: &Context, has_kafka: bool) -> anyhow::Result<Option<String>> {
    let Some(registry) = context.registry()? else { return Ok(None) };
    registry.check()?;
    if !has_kafka {
        return Ok(Some("answers".into()));
    }
    match context.client()?.find_waiting_record(&mut context.decoder()?) {
        Ok(None) => Ok(Some("answers".into())),
        Ok(Some(waiting)) => anyhow::bail!(waiting),
        Err(error) => Ok(Some(format!("answers; the schemas of the next records were not tried: {error}"))),
    }
}

fn source(name: &str, settings: &SourceSettings, context: &Context) -> anyhow::Result<(Verdict, String)> {
    let source = Source::new(name, settings)?;
    source.check()?;
    if let Some(topic) = source.topic() {
        let client = context.client()?;
        let exists = client.has_topic(topic)?;
        anyhow::ensure!(exists, "topic {topic} does not exist: create it, or correct the source's location");
        if let Some(risk) = client.examine_rows_topic(topic) {
            return Ok(risk);
        }
    }
    Ok((Verdict::Ok, "can be read".into()))
}

fn report(findings: &[Finding]) -> String {
    let width = findings.iter().map(|finding| finding.check.len()).max().unwrap_or(0);
    let line = |Finding { verdict, check, detail }: &Finding| {
        let verdict = match verdict {
            Verdict::Ok => "ok",
            Verdict::Warning => "WARNING",
            Verdict::Problem => "PROBLEM",
        };
        format!("{verdict:<8} {check:<width$}  {}\n", printable(detail))
    };
    findings.iter().map(line).collect()
}
