//! Events as JSON, and as single-object encoded Avro.

use assent_core::{ConsentEvent, DatasetRequest, DpvStatus, LinkEvent, PolicyRevision, Status, TableFormat, Timestamp};

use crate::avro::{BUILT_IN, BuiltIn, SINGLE_OBJECT_MARK};

pub fn consent_json(event: &ConsentEvent<'_>) -> Vec<u8> {
    json(event)
}

pub fn link_json(event: &LinkEvent<'_>) -> Vec<u8> {
    json(event)
}

pub fn policy_json(revision: &PolicyRevision) -> Vec<u8> {
    json(revision)
}

pub fn request_json(request: &DatasetRequest) -> Vec<u8> {
    json(request)
}

pub fn table_request_json(request: &DatasetRequest, format: TableFormat) -> Vec<u8> {
    let mut fields = serde_json::json!(request);
    fields["format"] = format.as_str().into();
    json(&fields)
}

pub fn consent_avro(event: &ConsentEvent<'_>) -> Vec<u8> {
    let period = Some(event.registered_on.period()).filter(|period| !period.is_zero() && event.status != Status::Given);
    let (source, dpv_status) = DpvStatus::split(event.source.as_deref());
    // Consumers that know only the first schema can go on reading every event that fits it.
    let needs_second = period.is_some() || dpv_status.is_some();
    let mut out = Output::single_object(&BUILT_IN[if needs_second { 3 } else { 0 }]);
    out.string(event.subject.as_str());
    out.long(event.status as i64);
    for name in [&event.policy, &event.version, &event.purpose] {
        out.optional(name.as_deref(), Output::string);
    }
    out.time(event.registered_on);
    out.optional(event.valid_until, Output::time);
    for evidence in [event.event_id.as_deref(), event.given_by.as_deref(), source] {
        out.optional(evidence, Output::string);
    }
    if needs_second {
        out.optional(period.map(|period| period.as_secs().cast_signed()), Output::long);
        out.optional(dpv_status.map(DpvStatus::as_str), Output::string);
    }
    out.0
}

pub fn link_avro(event: &LinkEvent<'_>) -> Vec<u8> {
    let mut out = Output::single_object(&BUILT_IN[4]);
    out.string(event.subject.as_str());
    out.string(event.identifier.as_str());
    out.long(event.action as i64);
    out.0.push(event.verified.into());
    out.time(event.registered_on);
    out.optional(
        Some(event.registered_on.period().as_secs().cast_signed()).filter(|seconds| *seconds > 0),
        Output::long,
    );
    out.optional(event.source.as_deref(), Output::string);
    out.0
}

pub fn policy_avro(revision: &PolicyRevision) -> Vec<u8> {
    let mut out = Output::single_object(&BUILT_IN[1]);
    out.string(&revision.policy);
    out.string(&revision.version);
    out.time(revision.effective_from);
    if !revision.purposes.is_empty() {
        out.long(revision.purposes.len() as i64);
        revision.purposes.iter().for_each(|purpose| out.string(purpose));
    }
    out.long(0);
    out.0.push(revision.requires_reconsent.into());
    out.optional(revision.validity_days.map(|days| i32::try_from(days).unwrap_or(i32::MAX).into()), Output::long);
    out.0
}

fn json(value: &impl serde::Serialize) -> Vec<u8> {
    let mut out = Vec::with_capacity(256);
    serde_json::to_writer(&mut out, value).expect("events have text keys only, and a vector takes any write");
    out
}

struct Output(Vec<u8>);

impl Output {
    fn single_object(schema: &BuiltIn) -> Self {
        let mut out = Vec::with_capacity(160);
        out.extend(SINGLE_OBJECT_MARK);
        out.extend(schema.fingerprints[0]);
        Self(out)
    }

    fn long(&mut self, number: i64) {
        let mut zigzag = ((number << 1) ^ (number >> 63)) as u64;
        while zigzag >= 0x80 {
            self.0.push(zigzag as u8 | 0x80);
            zigzag >>= 7;
        }
        self.0.push(zigzag as u8);
    }

    fn time(&mut self, time: Timestamp) {
        self.long(time.micros());
    }

    fn string(&mut self, text: &str) {
        self.long(text.len() as i64);
        self.0.extend_from_slice(text.as_bytes());
    }

    fn optional<T>(&mut self, value: Option<T>, write: fn(&mut Self, T)) {
        self.long(value.is_some().into());
        if let Some(value) = value {
            write(self, value);
        }
    }
}
