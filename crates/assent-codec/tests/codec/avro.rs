//! Avro, with apache-avro as the other side.

use apache_avro::{Codec, Schema, reader::datum::GenericDatumReader, types::Value as Avro};
use assent_codec::{Record, encode, schemas};
use assent_core::{ConsentEvent, PolicyRevision, Status, Subject, Timestamp};
use proptest::{option, prelude::*, test_runner::RngSeed};
use serde_json::json;

use crate::support::*;

fn events() -> impl Strategy<Value = ConsentEvent<'static>> {
    let text = || "[a-zA-Z0-9é\"\\\\😀]{1,70}".prop_map(std::borrow::Cow::Owned);
    let instant = || (100_000_000_000_000..=Timestamp::MAX.micros()).prop_map(Timestamp::from_micros);
    let optional =
        (option::of(text()), option::of(instant()), option::of(text()), option::of(text()), option::of(text()));
    (text(), 0..4_usize, text(), text(), instant(), optional).prop_map(
        |(subject, status, policy, purpose, at, optional)| {
            let (version, valid_until, event_id, given_by, source) = optional;
            let event = ConsentEvent::new(Subject::new(subject).unwrap(), Status::ALL[status], at);
            ConsentEvent {
                policy: Some(policy),
                purpose: Some(purpose),
                version,
                valid_until,
                event_id,
                given_by,
                source,
                ..event
            }
        },
    )
}

fn as_avro(event: &ConsentEvent<'_>) -> Avro {
    let text = |text: &Option<std::borrow::Cow<'_, str>>| Avro::from(text.as_deref());
    record([
        ("subject", event.subject.as_str().into()),
        ("status", event.status.as_str().into()),
        ("policy", text(&event.policy)),
        ("version", text(&event.version)),
        ("purpose", text(&event.purpose)),
        ("registered_on", Avro::TimestampMicros(event.registered_on.micros())),
        ("valid_until", event.valid_until.map(|time| Avro::TimestampMicros(time.micros())).into()),
        ("event_id", text(&event.event_id)),
        ("given_by", text(&event.given_by)),
        ("source", text(&event.source)),
    ])
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn events_are_written_as_apache_avro_writes_them_and_read_back(event in events()) {
        let bytes = encode::consent_avro(&event);
        prop_assert_eq!(&bytes[10..], datum(schemas::CONSENT_EVENT, as_avro(&event)));
        prop_assert_eq!(&decode(&bytes).unwrap(), &event);
        prop_assert_eq!(&decode(encode::consent_json(&event)).unwrap(), &event);
    }
}

/// Its single-object writer has a fingerprint of its own for schemas with logical types.
fn single_object(schema: &str, value: Avro) -> Vec<u8> {
    let print = Schema::parse_str(schema).unwrap().fingerprint::<apache_avro::rabin::Rabin>().bytes;
    [vec![0xc3, 1], print, datum(schema, value)].concat()
}

#[test]
fn all_three_schemas_are_known_without_a_registry() {
    let given = event(json!({}));
    assert_eq!(decode(single_object(schemas::CONSENT_EVENT, as_avro(&given))).unwrap(), given);

    let revision = PolicyRevision::new("shop", "v1", time("1970-01-01"), ["a", "b"]);
    let (schema, bytes) = (Schema::parse_str(schemas::POLICY_REVISION).unwrap(), encode::policy_avro(&revision));
    let value = GenericDatumReader::builder(&schema).build().unwrap().read_value(&mut &bytes[10..]).unwrap();
    assert_eq!(decoder().policy(Record::new(&single_object(schemas::POLICY_REVISION, value))).unwrap(), revision);

    let bytes = single_object(schemas::DATASET_REQUEST, record([("dataset", "news".into()), ("dsd", "x".into())]));
    assert_eq!(decoder().request(Record::new(&bytes)).unwrap().dsd.unwrap(), "x");
}

#[test]
fn a_damaged_record_still_names_its_person() {
    let bytes = encode::consent_avro(&event(json!({})));
    let mut unknown_status = bytes.clone();
    unknown_status[13] = 8;
    let mut unknown_schema = bytes.clone();
    unknown_schema[5] ^= 1;
    let unregistered = [b"\0\0\0\0\x07", &bytes[10..]].concat();
    for damaged in [&bytes[..20], &[&bytes[..], &[0]].concat(), &unknown_status, &unknown_schema, &unregistered] {
        assert_eq!(refusal(decode(damaged)).1, ["10"]);
    }
    assert!(refusal(decode(unregistered)).0.contains("set [registry] url"));
    assert_eq!(refusal(decode(b"\0\0\0\0\x07\x04\x02\x08shop\x1aa@example.org\x00")).1, ["shop", "a@example.org"]);
}

fn withdrawal_at(time_type: &str, time: Avro) -> Result<Timestamp, String> {
    let schema = format!(
        r#"{{"type":"record","name":"E","fields":[{{"name":"subject","type":"long"}},{{"name":"status","type":"string"}},
            {{"name":"registered_on","type":{time_type}}}]}}"#
    );
    let value = record([("subject", Avro::Long(10)), ("status", "withdrawn".into()), ("registered_on", time)]);
    consents(container(&schema, Codec::Null, [value])).map(|events| events[0].registered_on)
}

#[test]
fn times_are_read_in_whichever_unit_the_writer_meant() {
    let logical = |name: &str| format!(r#"{{"type":"long","logicalType":"{name}"}}"#);
    let expected = Ok(time("2025-01-14T10:00:00Z"));
    for scale in [1, 1000, 1_000_000, 1_000_000_000] {
        let number = 1_736_848_800 * scale;
        assert_eq!(withdrawal_at("\"long\"", Avro::Long(number)), expected);
        assert_eq!(withdrawal_at(&logical("timestamp-millis"), Avro::TimestampMillis(number)), expected);
        assert_eq!(withdrawal_at(&logical("timestamp-micros"), Avro::TimestampMicros(number)), expected);
        assert_eq!(withdrawal_at(&logical("local-timestamp-micros"), Avro::LocalTimestampMicros(number)), expected);
    }
    assert_eq!(withdrawal_at("\"string\"", "2025-01-14 10:00".into()), expected);
    assert_eq!(withdrawal_at("\"double\"", Avro::Double(1_736_848_800.0)), expected);
    assert_eq!(withdrawal_at(r#"{"type":"int","logicalType":"date"}"#, Avro::Date(20102)), Ok(time("2025-01-14")));
    assert_says(withdrawal_at(&logical("timestamp-millis"), Avro::TimestampMillis(0)), &["record 1", "never set"]);
}

#[test]
fn containers_are_read_whole_or_refused() {
    let events: Vec<_> = (0..2000).map(|id| event(json!({"subject": id}))).collect();
    for codec in [Codec::Null, Codec::Deflate(Default::default())] {
        let bytes = container(schemas::CONSENT_EVENT, codec, events.iter().map(as_avro));
        assert_eq!(consents(&bytes).unwrap(), events);
        assert_says(consents(&bytes[..bytes.len() - 1]), &["cut off"]);
    }
}
