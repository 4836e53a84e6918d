//! The Avro schemas that define the events.

pub const CONSENT_EVENT: &str = include_str!("../schemas/consent-event.avsc");
/// The same with two more optional fields. Assent writes it only for an event that needs one of them.
pub const CONSENT_EVENT_2: &str = include_str!("../schemas/consent-event-2.avsc");
pub const LINK_EVENT: &str = include_str!("../schemas/link-event.avsc");
pub const POLICY_REVISION: &str = include_str!("../schemas/policy-revision.avsc");
pub const DATASET_REQUEST: &str = include_str!("../schemas/dataset-request.avsc");
