//! Examines the cluster and Assent's topics, and changes nothing.

use serde::Serialize;

use crate::Client;
use assent_kafka::{
    Edge, StreamError, TopicAdmin,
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
        Ok(findings)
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
                return Ok((Verdict::Ok, "absent; `assent run` will create it".into()));
            }
            let settings: Vec<_> = spec.settings.iter().map(|(key, value)| format!("{key}={value}")).collect();
            let wanted = format!("{} and {}", partitions(spec.partitions.into()), settings.join(", "));
            return Ok((Verdict::Problem, format!("absent, and `create_topics` is off: create it with {wanted}")));
        };
        let warning =
            if is_input { admin.check_input(spec, info)? } else { admin.check_compacted(&spec.name).map(|()| None)? };
        if is_input && self.inspector.extent(&spec.name, Edge::End)?.spans.iter().any(|span| span.start > 0) {
            let verdict = if self.tuning.allow_lossy_log { Verdict::Warning } else { Verdict::Problem };
            let remedy = "restore them, or accept the risk with [service] allow_lossy_log = true";
            return Ok((
                verdict,
                format!("its first records were deleted, so a rebuild could miss a withdrawal: {remedy}"),
            ));
        }
        Ok(warning.map_or((Verdict::Ok, partitions(info.partitions)), |warning| (Verdict::Warning, warning)))
    }
}

fn partitions(count: i32) -> String {
    format!("{count} partition{}", if count == 1 { "" } else { "s" })
}
