//! What differs between a real cluster and the demo's broker. A connection has one or the other from the start.

/// What a kind of broker can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Broker {
    /// Whether topics are made by admin calls and have settings. If not, using a topic makes it.
    pub has_topic_admin: bool,
    /// Whether a transaction ends with markers that take offsets, and aborted records are hidden.
    pub has_markers: bool,
}

impl Broker {
    pub(crate) const KAFKA: Self = Self { has_topic_admin: true, has_markers: true };
    pub(crate) const IN_PROCESS: Self = Self { has_topic_admin: false, has_markers: false };
}
