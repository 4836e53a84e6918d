//! Examines the cluster and Assent's topics, and changes nothing.

use std::time::Duration;

use assent_cube::State;
use serde::Serialize;

use crate::{
    Client,
    archive::{Archive, OnKafka, Place},
};
use assent_kafka::{
    Edge, Inspector, StreamError, TopicAdmin,
    topics::{self, TopicSpec},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Ok,
    Warning,
    Problem,
}

#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub verdict: Verdict,
    /// What was examined.
    pub check: String,
    /// What was found and, where it is wrong, what to mend.
    pub detail: String,
}

impl Finding {
    pub fn new(verdict: Verdict, check: impl Into<String>, detail: impl ToString) -> Self {
        Self { verdict, check: check.into(), detail: detail.to_string() }
    }
}

impl Client {
    /// A finding for each topic. It fails where the cluster cannot be reached at all.
    pub fn examine(&self) -> Result<Vec<Finding>, StreamError> {
        self.connection.check_issuer()?;
        let brokers = self.inspector.touch(None).map_err(|_| {
            let remedy = "Check that Kafka is up, and `brokers` and the TLS and SASL settings in [kafka]";
            StreamError::Unavailable(format!("none answers at {}. {remedy}", self.connection.brokers()))
        })?;
        let mut findings = vec![self.examine_brokers(brokers)];
        let admin = TopicAdmin::new(&self.connection, &self.tuning)?;
        let inputs = topics::inputs(&self.connection, &self.tuning).map(|spec| (spec, true));
        let outputs = topics::outputs(&self.connection, &self.tuning).map(|spec| (spec, false));
        for (spec, is_input) in inputs.iter().chain(&outputs) {
            let (verdict, detail) = self
                .examine_topic(&admin, spec, *is_input)
                .unwrap_or_else(|error| (Verdict::Problem, error.to_string()));
            findings.push(Finding::new(verdict, format!("topic {}", spec.name), detail));
        }
        findings.extend(self.examine_links(&admin));
        findings.extend(self.examine_archive(&admin));
        // A user who may not read the manifests is told so by the check of the datasets.
        let live = self.datasets().unwrap_or_default().into_iter().filter(|summary| summary.state != State::Cancelled);
        let datasets = live.map(|summary| topics::dataset(&self.connection, &self.tuning, &summary.dataset, 1));
        for spec in datasets.chain([topics::instances(&self.connection, &self.tuning)]) {
            let risks =
                self.has_topic(&spec.name).and_then(|exists| if exists { self.risks(&admin, &spec) } else { Ok(None) });
            let finding = risks.unwrap_or_else(|error| Some((Verdict::Warning, error.to_string())));
            findings
                .extend(finding.map(|(verdict, detail)| Finding::new(verdict, format!("topic {}", spec.name), detail)));
        }
        Ok(findings)
    }

    /// Whether a topic of rows keeps each row's latest record. `None` where it does.
    pub fn examine_rows_topic(&self, topic: &str) -> Option<(Verdict, String)> {
        match TopicAdmin::new(&self.connection, &self.tuning).and_then(|admin| admin.risk_to_rows(topic)) {
            Ok(risk) => {
                risk.map(|risk| (if risk.loses_records { Verdict::Problem } else { Verdict::Warning }, risk.text))
            }
            Err(error) => Some((Verdict::Warning, format!("it is not known whether it keeps its rows: {error}"))),
        }
    }

    fn examine_archive(&self, admin: &TopicAdmin) -> Option<Finding> {
        let spec = topics::archive(&self.connection, &self.tuning);
        let examine = || {
            let mut partitions = OnKafka::new(&self.connection, "client")?;
            let Some(archive) = Archive::checked(&mut partitions, &self.tuning)? else { return Ok(None) };
            archive.clone().check_log_is_whole(&mut partitions)?;
            let now = self.connection.clock().now();
            match Place::ALL.into_iter().find(|place| !archive.overdue(*place, &self.tuning, (now, now)).is_zero()) {
                Some(place) => {
                    let detail =
                        format!("erasures are overdue in `{}`: see that an instance runs, and its log", place.as_str());
                    Ok(Some((Verdict::Problem, detail)))
                }
                None => self.examine_topic(admin, &spec, false).map(Some),
            }
        };
        let found = examine().unwrap_or_else(|error: StreamError| Some((Verdict::Problem, error.to_string())));
        found.map(|(verdict, detail)| Finding::new(verdict, format!("topic {}", spec.name), detail))
    }

    /// An installation may lack that topic.
    fn examine_links(&self, admin: &TopicAdmin) -> Option<Finding> {
        let spec = topics::links(&self.connection, &self.tuning);
        let (verdict, detail) = match self.has_topic(&spec.name) {
            Ok(false) => return None,
            Ok(true) => {
                self.examine_topic(admin, &spec, true).unwrap_or_else(|error| (Verdict::Problem, error.to_string()))
            }
            Err(error) => (Verdict::Warning, format!("no link is followed, if there are any: {error}")),
        };
        Some(Finding::new(verdict, format!("topic {}", spec.name), detail))
    }

    fn risks(&self, admin: &TopicAdmin, spec: &TopicSpec) -> Result<Option<(Verdict, String)>, StreamError> {
        let risks = admin.risks(spec)?;
        let is_grave = risks.iter().any(|risk| risk.loses_records) && !self.tuning.allow_lossy_log;
        let texts: Vec<_> = risks.into_iter().map(|risk| risk.text).collect();
        Ok((!texts.is_empty())
            .then(|| (if is_grave { Verdict::Problem } else { Verdict::Warning }, texts.join(". Also, "))))
    }

    /// As [`has_topic`](Self::has_topic), for a caller that can do without the cluster and will not wait long for it.
    #[doc(hidden)]
    pub fn answers_for(&self, topic: &str) -> bool {
        let found =
            Inspector::new(&self.connection, Duration::from_secs(3)).and_then(|inspector| inspector.describe(&[topic]));
        found.is_ok_and(|found| found.contains_key(topic))
    }

    /// `None` where it does not exist.
    #[doc(hidden)]
    pub fn partitions_of(&self, topic: &str) -> Result<Option<u16>, StreamError> {
        Ok(self.inspector.describe(&[topic])?.get(topic).and_then(|info| info.partitions.try_into().ok()))
    }

    pub fn has_topic(&self, topic: &str) -> Result<bool, StreamError> {
        Ok(self.inspector.describe(&[topic])?.contains_key(topic))
    }

    fn examine_brokers(&self, brokers: usize) -> Finding {
        match self.tuning.replication_factor.filter(|factor| usize::from(*factor) > brokers) {
            Some(factor) => {
                let detail =
                    format!("{brokers} in the cluster, too few for {factor} replicas: lower replication_factor");
                Finding::new(Verdict::Problem, "brokers", detail)
            }
            None => Finding::new(
                Verdict::Ok,
                "brokers",
                format!("{brokers} in the cluster at {}", self.connection.brokers()),
            ),
        }
    }

    fn examine_topic(
        &self,
        admin: &TopicAdmin,
        spec: &TopicSpec,
        is_input: bool,
    ) -> Result<(Verdict, String), StreamError> {
        let Some(info) = self.inspector.describe(&[&spec.name])?.remove(&spec.name) else {
            if self.tuning.create_topics {
                return foresee(admin, spec);
            }
            let wanted = needs(spec);
            return Ok((Verdict::Problem, format!("absent, and `create_topics` is off: create it with {wanted}")));
        };
        let warning =
            if is_input { admin.check_input(spec, info)? } else { admin.check_compacted(&spec.name).map(|()| None)? };
        let is_trimmed = || Ok(self.inspector.extent(&spec.name, Edge::End)?.spans.iter().any(|span| span.start > 0));
        if is_input && !self.tuning.erasable_log && is_trimmed()? {
            let verdict = if self.tuning.allow_lossy_log { Verdict::Warning } else { Verdict::Problem };
            let remedy = "restore them, or accept the risk with [service] allow_lossy_log = true";
            return Ok((
                verdict,
                format!("its first records were deleted, so a rebuild could miss a withdrawal: {remedy}"),
            ));
        }
        Ok(match (self.risks(admin, spec)?, warning) {
            (Some((verdict, risks)), Some(warning)) => (verdict, format!("{warning}. Also, {risks}")),
            (Some(risks), None) => risks,
            (None, Some(warning)) => (Verdict::Warning, warning),
            (None, None) => (Verdict::Ok, partitions(info.partitions)),
        })
    }
}

fn foresee(admin: &TopicAdmin, spec: &TopicSpec) -> Result<(Verdict, String), StreamError> {
    const ABSENT: &str = "absent; `assent run` will create it";
    Ok(match admin.foresee(spec) {
        Ok(None) => (Verdict::Ok, ABSENT.into()),
        Ok(Some((change, risks))) if risks.is_empty() => (Verdict::Ok, format!("{ABSENT}, though {change}")),
        Ok(Some((change, risks))) => {
            let risks: Vec<_> = risks.into_iter().map(|risk| risk.text).collect();
            (Verdict::Warning, format!("{ABSENT}, though {change}. Then {}", risks.join(". Also, ")))
        }
        Err(StreamError::Refused(refusal)) => {
            (Verdict::Problem, format!("absent, and {refusal}. Have that allowed, or create it with {}", needs(spec)))
        }
        Err(outage) => return Err(outage),
    })
}

fn needs(spec: &TopicSpec) -> String {
    let settings: Vec<_> = spec.settings.iter().map(|(key, value)| format!("{key}={value}")).collect();
    format!("{} and {}", partitions(spec.partitions.into()), settings.join(", "))
}

fn partitions(count: i32) -> String {
    format!("{count} partition{}", if count == 1 { "" } else { "s" })
}
