//! `assent settings`, and what `assent doctor` says of the instances.

use anyhow::ensure;
use assent_stream::{
    StreamError,
    client::{Agreement, Finding, Instances, SharedSettings, Verdict},
};

use super::instance;
use crate::{
    config::{Config, ServiceFlags},
    context::Context,
    output,
    table::Table,
};

/// Show or change the settings that all instances must share
///
/// They are recorded on Kafka by the first instance. One that differs takes no slot.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  assent settings\n  assent settings accept --config /etc/assent/assent.toml")]
pub struct SettingsCommand {
    #[arg(value_enum, default_value_t)]
    action: Action,
    #[command(flatten)]
    flags: ServiceFlags,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
enum Action {
    /// List those on record beside this configuration's
    #[default]
    Show,
    /// Put this configuration's on record. Instances that differ from it give their slots up at once
    Accept,
}

impl SettingsCommand {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let config = self.flags.apply(context.config())?;
        let (mut instances, own) = (Instances::new(&context.connection()?, &config.service)?, own(&config, context)?);
        ensure!(
            instances.refresh()?,
            "no settings are on record: the first `assent run` with this topic prefix records its own"
        );
        let recorded = instances.settings().unwrap_or_default();
        let mut table = Table::new(&["KEY", "ON RECORD", "HERE"]);
        for key in recorded.0.keys().chain(own.0.keys().filter(|key| !recorded.0.contains_key(*key))) {
            let [recorded, own] = [&recorded, &own].map(|settings| settings.0.get(key).map_or("-", String::as_str));
            table.row(&[key, &recorded, &own]);
        }
        if self.action == Action::Accept {
            if let Some(slots) = own.slots().filter(|slots| Some(*slots) < recorded.slots()) {
                let client = context.client()?;
                for dataset in client.datasets()? {
                    let fits = client.partitions_of(&dataset.topic)? <= Some(slots);
                    ensure!(
                        fits,
                        "topic {} has more partitions than {slots} slots would own: delete it first",
                        dataset.topic
                    );
                }
                client.forget_partitions_beyond(slots)?;
            }
            instances.record_settings(&own)?;
            tracing::info!("the column HERE is now on record: start an instance with it");
        }
        output::print(table.render())
    }
}

/// The slots topic decides their number, where it exists.
fn own(config: &Config, context: &Context) -> anyhow::Result<SharedSettings> {
    let connection = context.connection()?;
    let slots = context.client()?.partitions_of(&connection.slots_topic())?.unwrap_or(config.service.slots);
    Ok(instance::settings(config, &connection).shared().with_slots(slots))
}

/// `has_datasets` says whether any needs an instance to run.
pub(super) fn examine(config: &Config, context: &Context, has_datasets: bool) -> anyhow::Result<Vec<Finding>> {
    let connection = context.connection()?;
    let mut instances = Instances::new(&connection, &config.service)?;
    let unchecked = |cause: &dyn std::fmt::Display| {
        vec![Finding::new(
            Verdict::Warning,
            "instances",
            format!("their settings and clocks are not compared: {cause}"),
        )]
    };
    match instances.refresh() {
        Ok(true) => {}
        Ok(false) if config.service.create_topics && !has_datasets => return Ok(Vec::new()),
        Ok(false) => return Ok(unchecked(&"there is no instances topic. docs/operations.md says how to make it")),
        Err(StreamError::Refused(cause)) => return Ok(unchecked(&cause)),
        Err(outage) => return Err(outage.into()),
    }
    let check = |check: &str, problem: Option<String>, fine: &str| {
        Finding::new(
            if problem.is_some() { Verdict::Problem } else { Verdict::Ok },
            check,
            problem.as_deref().unwrap_or(fine),
        )
    };
    let differences = match own(config, context)?.compare(instances.settings().as_ref(), false) {
        Agreement::Differs(how) => Some(how),
        _ => None,
    };
    let mut findings = vec![check("shared settings", differences, "agree with those on record")];

    // The tombstone of an instance that never was changes nothing, and gets the brokers' time.
    let measured = instances.record_heartbeat("doctor", None);
    let [here, brokers] = connection.clock().both();
    let (skew, side) = if here > brokers { (here.since(brokers), "ahead of") } else { (brokers.since(here), "behind") };
    let problem =
        format!("this machine's is {} s {side} the brokers', which is over `max_clock_skew`: set it", skew.as_secs());
    findings.push(match measured {
        Ok(()) => check("clock", (skew > config.service.max_clock_skew).then_some(problem), "agrees with the brokers'"),
        Err(error) => Finding::new(Verdict::Warning, "clock", format!("is not compared: {error}")),
    });

    for (id, heartbeat) in instances.running(brokers) {
        findings.push(check(
            &format!("instance {id}"),
            heartbeat.trouble,
            &format!("owns {} slots", heartbeat.slots.len()),
        ));
    }
    if has_datasets && instances.running(brokers).next().is_none() {
        findings.push(check(
            "instances",
            Some("none is running, so no row is taken back: start `assent run`".to_owned()),
            "",
        ));
    }
    if instances.is_restoring() {
        findings.push(check(
            "restore",
            Some("one is under way or was interrupted, so no instance starts".to_owned()),
            "",
        ));
    }
    Ok(findings)
}
