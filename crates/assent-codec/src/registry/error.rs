//! Why a call to the registry failed.

/// It names the cause and the remedy, and never a password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct RegistryError {
    pub(super) message: String,
    pub(super) kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Other,
    /// The answer was 403.
    Forbidden,
    SchemaRefused,
}

impl RegistryError {
    pub(super) fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), kind: Kind::Other }
    }

    pub(super) fn of_kind(self, kind: Kind) -> Self {
        Self { kind, ..self }
    }

    /// Whether the registry works and will not take the schema, until someone does what the message says.
    pub fn refuses_schema(&self) -> bool {
        self.kind == Kind::SchemaRefused
    }
}
