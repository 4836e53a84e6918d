//! Avro data, read by the writer's schema alone.
//!
//! There is no reader schema, because Avro's resolution would fill gaps with defaults: a status symbol is taken by its
//! name, and one that is unknown stays unknown.

mod connect;
mod lenient;
mod plan;
mod read;
mod value;

use std::sync::LazyLock;

use apache_avro::Schema;
pub(crate) use lenient::parse;
pub(crate) use plan::Plan;
pub(crate) use read::Input;

/// What a single-object encoded record starts with, before the schema's fingerprint.
pub(crate) const SINGLE_OBJECT_MARK: [u8; 2] = [0xc3, 0x01];

/// The schema's CRC-64-AVRO as the specification has it, and as apache-avro's writers compute it.
///
/// That crate's canonical form leaves `{"type":"long"}` where a logical type was. A second pass reduces it to `"long"`.
pub(crate) fn fingerprints(schema: &Schema) -> [[u8; 8]; 2] {
    let reduced = Schema::parse_str(&schema.canonical_form());
    [reduced.as_ref().unwrap_or(schema), schema]
        .map(|schema| crc_64(lenient::unescaped(&schema.canonical_form()).as_bytes()))
}

/// apache-avro takes it only of a schema whose names it accepts.
fn crc_64(bytes: &[u8]) -> [u8; 8] {
    const EMPTY: u64 = 0xc15d_213a_a4d7_a795;
    let shift = |sum: u64, _| (sum >> 1) ^ (EMPTY * (sum & 1));
    bytes.iter().fold(EMPTY, |sum, byte| (0..8).fold(sum ^ u64::from(*byte), shift)).to_le_bytes()
}

/// One of our own schemas.
pub(crate) struct BuiltIn {
    pub fingerprints: [[u8; 8]; 2],
    pub plan: Plan,
}

/// The consent event, the policy revision, the dataset request, the second version of the consent event, and the link event.
pub(crate) static BUILT_IN: LazyLock<[BuiltIn; 5]> = LazyLock::new(|| {
    use crate::schemas::*;
    [CONSENT_EVENT, POLICY_REVISION, DATASET_REQUEST, CONSENT_EVENT_2, LINK_EVENT].map(|text| {
        let schema = Schema::parse_str(text).expect("the schemas that we ship are valid");
        let plan = Plan::new(&schema, &[]).expect("the schemas that we ship refer to no others");
        BuiltIn { fingerprints: fingerprints(&schema), plan }
    })
});
