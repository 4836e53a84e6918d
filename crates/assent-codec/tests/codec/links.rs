//! Link events in each encoding.

use apache_avro::types::Value as Avro;
use assent_codec::{DecodeError, Record, encode, schemas};
use assent_core::{LinkAction, LinkEvent, Placeholders};
use serde_json::{Value, json};

use crate::support::*;

fn read(bytes: &[u8]) -> Result<LinkEvent<'static>, DecodeError> {
    decoder().link(Record::new(bytes)).map(LinkEvent::into_owned)
}

fn link(changes: Value) -> Result<LinkEvent<'static>, DecodeError> {
    let mut event = json!({"subject": 10, "identifier": "One@Example.org", "registered_on": "2025-01-14T10:00:00Z"});
    event.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    read(event.to_string().as_bytes())
}

#[test]
fn a_link_is_unverified_by_default_and_survives_both_encodings() {
    let plain = link(json!({})).unwrap();
    assert_eq!((plain.subject.as_str(), plain.action, plain.verified), ("10", LinkAction::Link, false));
    let by_day =
        link(json!({"action": " unlink", "verified": true, "registered_on": "2025-01-14", "source": "crm"})).unwrap();
    assert_eq!(
        (by_day.action, by_day.verified, by_day.registered_on.period().as_secs()),
        (LinkAction::Unlink, false, 86_400)
    );
    for event in [plain, by_day, link(json!({"verified": "yes"})).unwrap()] {
        for again in [encode::link_json(&event), encode::link_avro(&event)].map(|bytes| read(&bytes).unwrap()) {
            assert_eq!((&again, again.registered_on.period()), (&event, event.registered_on.period()));
        }
    }
}

#[test]
fn our_avro_is_that_of_the_schema() {
    let event = link(json!({"verified": true})).unwrap();
    let fields = [
        ("subject", "10".into()),
        ("identifier", event.identifier.as_str().into()),
        ("verified", true.into()),
        ("registered_on", Avro::TimestampMicros(event.registered_on.micros())),
    ];
    assert_eq!(encode::link_avro(&event)[10..], datum(schemas::LINK_EVENT, record(fields)));
}

#[test]
fn a_doubtful_link_is_refused_and_names_both_of_its_ends() {
    for (changes, says) in [
        (json!({"action": "merge"}), "neither LINK nor UNLINK"),
        (json!({"verified": "perhaps"}), "true or false"),
        (json!({"registered_on": null}), "registered_on"),
        (json!({"verified": true, "deleted": true}), "has ended"),
        (json!({"verified": true, "unlinked_at": "2025-02-01"}), "has ended"),
        (json!({"verified": true, "unlinkedAt": "2025-02-01"}), "has ended"),
        (json!({"action": "UNLINK", "registered_on": 0}), "registered_on"),
    ] {
        let (cause, mut names) = refusal(link(changes));
        names.sort();
        assert!(cause.contains(says) && names == ["10", "One@Example.org"], "{cause} {names:?}");
    }
}

#[test]
fn placeholders_are_known_in_any_case_and_at_either_end() {
    let placeholders = Placeholders::with(&["NoReply@Example.org".to_owned()]);
    let found = |changes| placeholders.in_link(&link(changes).unwrap()).map(str::to_owned);
    assert_eq!(found(json!({})), None);
    assert_eq!(refusal(link(json!({"identifier": "", "action": "UNLINK"}))).1, ["10"]);
    assert_eq!(found(json!({"subject": 0})), None);
    assert_eq!(found(json!({"subject": " Undefined"})).as_deref(), Some("undefined"));
    assert_eq!(found(json!({"identifier": "mailto:noreply@example.org"})).as_deref(), Some("noreply@example.org"));
    for empty in [
        json!(null),
        json!(""),
        json!("NULL"),
        json!("'null'"),
        json!("mailto:undefined"),
        json!("http://example.org/user/None"),
        json!("{00000000-0000-0000-0000-000000000000}"),
    ] {
        assert!(found(json!({"identifier": empty})).is_some(), "{empty}");
    }
}
