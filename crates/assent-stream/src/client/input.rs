//! The three topics that Assent reads.

use crate::Connection;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Input {
    Consents,
    Policies,
    Requests,
}

impl Input {
    pub const ALL: [Self; 3] = [Self::Consents, Self::Policies, Self::Requests];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Consents => "consents",
            Self::Policies => "policies",
            Self::Requests => "requests",
        }
    }

    pub fn topic(self, connection: &Connection) -> String {
        match self {
            Self::Consents => connection.consents_topic(),
            Self::Policies => connection.policies_topic(),
            Self::Requests => connection.requests_topic(),
        }
    }
}
