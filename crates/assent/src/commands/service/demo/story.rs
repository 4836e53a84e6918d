//! What the demo sends. What it shows in return is only ever read from the dataset topic.

use std::{
    collections::BTreeMap,
    thread,
    time::{Duration, Instant},
};

use anyhow::{bail, ensure};
use assent_codec::{Decoder, Record};
use assent_core::{ConsentEvent, DatasetName, DatasetRequest, PolicyRevision, Status, Subject, Zone};
use assent_stream::State;

use super::screen::Screen;
use crate::commands::{
    now,
    service::{datasets, instance::Instance},
};

const POLICIES: &str = include_str!("../../../../newsletter/policies.jsonl");
const CONSENTS: &str = include_str!("../../../../newsletter/consents.jsonl");
const DSD: &str = include_str!("../../../../newsletter/newsletter.ttl");

/// For one step, on a machine that is busy with other work.
const PATIENCE: Duration = Duration::from_secs(60);
const A_SECOND: Duration = Duration::from_secs(1);

/// Observations by key.
pub(super) type Content = BTreeMap<String, serde_json::Value>;

pub(super) struct Story<'a> {
    instance: &'a Instance,
    screen: &'a Screen,
    dataset: DatasetName,
    shown: Content,
}

impl<'a> Story<'a> {
    pub fn new(instance: &'a Instance, screen: &'a Screen) -> anyhow::Result<Self> {
        Ok(Self { instance, screen, dataset: "newsletter".parse()?, shown: Content::new() })
    }

    pub fn tell(mut self) -> anyhow::Result<()> {
        self.screen.open(&self.instance.client.connection().dataset_topic(&self.dataset))?;
        self.request()?;

        self.send(&[event("8", Status::Given)?])?;
        self.show_change("Grant", "Customer 8 signs up.")?;

        self.send(&[event("2", Status::Withdrawn)?])?;
        self.show_change("Withdrawal", "Customer 2 unsubscribes.")?;

        self.send(&[ConsentEvent { valid_until: Some(now().plus(A_SECOND)), ..event("4", Status::Given)? }])?;
        self.show_change("Expiry", "Customer 4 renews for one second. It passes.")?;

        let agree =
            |customer| anyhow::Ok(ConsentEvent { version: Some("v2".into()), ..event(customer, Status::Given)? });
        self.send(&[agree("1")?, agree("8")?])?;
        let revision = PolicyRevision::new("shop", "v2", now().plus(A_SECOND), ["newsletter", "ads"]);
        self.instance.client.send_policies(&[revision])?;
        self.show_change("Revision", "Policy v2 starts; only 1 and 8 agreed to it.")
    }

    fn request(&mut self) -> anyhow::Result<()> {
        let client = &self.instance.client;
        let mut decoder = Decoder::new(Zone::Utc, None);
        let policies = POLICIES.lines().map(|line| decoder.policy(Record::new(line.as_bytes())));
        client.send_policies(&policies.collect::<Result<Vec<_>, _>>()?)?;
        let consents = CONSENTS.lines().map(|line| decoder.consent(Record::new(line.as_bytes())));
        self.send(&consents.collect::<Result<Vec<_>, _>>()?)?;
        client.send_request(&DatasetRequest::publish(self.dataset.clone(), DSD.to_owned()))?;
        let summary = self.wait_for("the dataset to be ready", || {
            Ok(client.dataset(&self.dataset)?.filter(|summary| matches!(summary.state, State::Ready | State::Failed)))
        })?;
        ensure!(summary.state == State::Ready, "the dataset has failed: {}", summary.error.unwrap_or_default());
        self.show_change("Request", "Marketing asks for the newsletter list.")?;
        self.screen.note(&format!("left out: {}", datasets::left_out(&summary)))
    }

    /// Returns once the view has the events, so that those of the next step cannot overtake them.
    fn send(&self, events: &[ConsentEvent<'_>]) -> anyhow::Result<()> {
        let positions = self.instance.client.send_consents(events)?;
        let reached = || positions.iter().all(|position| self.instance.handle.has_reached(*position));
        self.wait_for("the view to read the events", || Ok(reached().then_some(())))
    }

    fn show_change(&mut self, title: &str, what: &str) -> anyhow::Result<()> {
        let content =
            self.wait_for("the topic to change", || Ok(Some(self.read()?).filter(|new| *new != self.shown)))?;
        self.screen.step(title, what, &self.shown, &content)?;
        self.shown = content;
        Ok(())
    }

    fn read(&self) -> anyhow::Result<Content> {
        let mut content = Content::new();
        self.instance.client.read_dataset(&self.dataset, |key, value| {
            content.insert(String::from_utf8_lossy(key).into_owned(), serde_json::from_slice(value)?);
            anyhow::Ok(())
        })?;
        Ok(content)
    }

    fn wait_for<T>(&self, what: &str, mut look: impl FnMut() -> anyhow::Result<Option<T>>) -> anyhow::Result<T> {
        let began = Instant::now();
        while began.elapsed() < PATIENCE && !self.instance.should_stop() {
            if let Some(found) = look()? {
                return Ok(found);
            }
            thread::sleep(Duration::from_millis(20));
        }
        bail!("the demo gave up waiting for {what}: `assent demo -v` tells more")
    }
}

fn event(customer: &'static str, status: Status) -> anyhow::Result<ConsentEvent<'static>> {
    let Some(subject) = Subject::new(customer) else { bail!("a customer needs an id") };
    let event = ConsentEvent::new(subject, status, now());
    Ok(ConsentEvent { policy: Some("shop".into()), purpose: Some("newsletter".into()), ..event })
}
