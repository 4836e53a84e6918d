//! What Kafka Connect's converters write.

use assent_codec::{Record, connect::payload};
use assent_core::{Status, TableFormat};
use serde_json::{Value, json};

use crate::support::*;

/// The fields of `payload` that are not named in `types` are strings.
fn envelope(payload: &str, types: &[(&str, &str)]) -> String {
    let field = |(field, name): &(&str, &str)| json!({"field": field, "name": name, "parameters": {"scale": "2"}});
    let schema = json!({"type": "struct", "fields": types.iter().map(field).collect::<Vec<_>>()});
    format!(r#"{{"schema":{schema},"payload":{payload}}}"#)
}

#[test]
fn a_consent_event_in_the_envelope_is_the_same_event() {
    let cases = [
        ("subject", "org.apache.kafka.connect.data.Decimal", json!("A+g="), json!("10")),
        ("subject", "io.debezium.data.VariableScaleDecimal", json!({"scale": 0, "value": "Cg=="}), json!("10")),
        ("registered_on", "io.debezium.time.Date", json!(20102), json!("2025-01-14")),
        (
            "registered_on",
            "io.debezium.time.MicroTimestamp",
            json!(1_736_848_800_000_000_i64),
            json!("2025-01-14T10:00:00Z"),
        ),
        (
            "registered_on",
            "org.apache.kafka.connect.data.Timestamp",
            json!(1_736_848_800_000_i64),
            json!("2025-01-14T10:00:00Z"),
        ),
        ("valid_until", "io.debezium.time.Date", json!(20200), json!("2025-04-22")),
        ("valid_until", "io.debezium.time.Date", Value::Null, Value::Null),
    ];
    for (field, name, written, plain) in cases {
        let wrapped = envelope(&given_with(json!({field: written})), &[(field, name)]);
        assert_eq!(decode(&wrapped), Ok(event(json!({field: plain}))), "{wrapped}");
    }
    let sorted = format!(r#"{{ "payload": {}, "schema": null}}"#, given_with(json!({"status": "WITHDRAWN"})));
    assert_eq!(decode(sorted).map(|event| event.status), Ok(Status::Withdrawn));
}

#[test]
fn an_envelope_in_doubt_is_no_yes_and_holds_its_person() {
    let yes = given_with(json!({}));
    let doubtful = [
        format!(r#"{{"schema": {{}}, "payload": {yes}, "status": "WITHDRAWN"}}"#),
        format!(r#"{{"payload": {yes}, "payload": {yes}}}"#),
        envelope(&format!(r#"{{"op": "d", "before": {yes}}}"#), &[]),
        envelope(&given_with(json!({"expires": "2025-02-01"})), &[]),
        envelope(&yes.replacen('{', r#"{"status": "WITHDRAWN", "#, 1), &[]),
    ];
    for record in doubtful {
        assert_eq!(refusal(decode(&record)).1, ["10"], "{record}");
    }
    let fraction =
        envelope(&given_with(json!({"subject": "A+k="})), &[("subject", "org.apache.kafka.connect.data.Decimal")]);
    assert!(refusal(decode(fraction)).0.contains("`subject`"));
}

#[test]
fn links_policies_and_requests_come_in_the_envelope_too() {
    let in_days = |json, field| envelope(json, &[(field, "org.apache.kafka.connect.data.Date")]);
    let link = in_days(r#"{"subject": "10", "identifier": "a@example.org", "registered_on": 20102}"#, "registered_on");
    assert_eq!(decoder().link(Record::new(link.as_bytes())).unwrap().identifier.as_str(), "a@example.org");
    let policy = in_days(
        r#"{"policy": "shop", "version": "1", "purposes": ["ads"], "effective_from": 20102}"#,
        "effective_from",
    );
    assert_eq!(decoder().policy(Record::new(policy.as_bytes())).unwrap().effective_from.millis(), 1_736_812_800_000);

    let request = envelope(r#"{"dataset": "news", "dsd": "<a> <b> <c> .", "format": "Connect_JSON"}"#, &[]);
    assert_eq!(decoder().any_request(Record::new(request.as_bytes())).unwrap().1, Some(TableFormat::ConnectJson));
    assert_eq!(refusal(decoder().request(Record::new(request.as_bytes()))).1, ["news"]);
}

#[test]
fn a_decimal_of_any_length_and_scale_is_spelt_out() {
    let cases = [
        ("AA==", 2, "0.00"),
        ("AA==", -2, "0"),
        ("/w==", -3, "-1000"),
        ("/wA=", 1, "-25.6"),
        ("AQAAAAAAAAAAAAAAAAAAAAA=", 38, "3.40282366920938463463374607431768211456"),
    ];
    for (base64, scale, expected) in cases {
        let schema = json!({"name": "io.debezium.data.VariableScaleDecimal"});
        assert_eq!(payload(json!({"schema": schema, "payload": {"scale": scale, "value": base64}})), expected);
    }
}
