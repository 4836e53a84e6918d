//! Why the service, or a call to Kafka, failed.

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StreamError {
    /// An outage: the same call may work later.
    #[error("{0}")]
    Unavailable(String),
    /// Nothing will change until someone does what the message says.
    #[error("{0}")]
    Refused(String),
}

impl StreamError {
    #[doc(hidden)]
    pub fn kafka(action: impl std::fmt::Display, cause: impl std::fmt::Display) -> Self {
        Self::Unavailable(format!("cannot {action}: {cause}. Check that Kafka is up and reachable (`assent doctor`)"))
    }
}
