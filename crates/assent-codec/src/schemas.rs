//! The Avro schemas that define the events.

pub const CONSENT_EVENT: &str = include_str!("../schemas/consent-event.avsc");
pub const POLICY_REVISION: &str = include_str!("../schemas/policy-revision.avsc");
pub const DATASET_REQUEST: &str = include_str!("../schemas/dataset-request.avsc");
