//! The sizes past which input is refused. docs/events.md lists them.

/// One consent event, as encoded.
pub const EVENT_BYTES: usize = 64 << 10;
/// One field of a consent event, or one name in a policy revision.
pub const FIELD_BYTES: usize = 2 << 10;
/// One policy revision, as encoded.
pub const POLICY_BYTES: usize = 256 << 10;
/// One dataset request with its DSD, as encoded.
pub const REQUEST_BYTES: usize = 1 << 20;
/// One row of a CSV file or a change topic.
pub const ROW_BYTES: usize = 8 << 20;
/// Objects, arrays and records inside each other.
pub const NESTING: usize = 32;

pub(crate) const TOO_DEEP: &str = "values are nested more than 32 deep";

pub(crate) fn too_large(what: &str, limit: usize) -> String {
    format!("{what} is larger than the limit of {} KiB", limit >> 10)
}

#[inline]
pub(crate) fn check(what: &str, bytes: usize, limit: usize) -> Result<(), String> {
    if bytes > limit { Err(too_large(what, limit)) } else { Ok(()) }
}
