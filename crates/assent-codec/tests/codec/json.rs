//! JSON records, and the keys of records.

use assent_codec::{Decoder, Record, encode, limits};
use assent_core::{Action, DatasetRequest, PolicyRevision, Status, ValueFormat};
use serde_json::json;

use crate::support::*;

#[test]
fn spelling_does_not_change_an_event() {
    let clean = event(json!({"valid_until": "2025-02-01"}));
    for text in [
        r#"{"subject":10,"status":" given ","policy":"shop","purpose":"newsletter","registered_on":1736848800,"valid_until":1738368000000}"#,
        r#"{"Subject":10.0,"STATUS":"dpv:ConsentGiven","Policy":"shop","Purpose":"newsletter","registeredOn":"2025-01-14 11:00+01:00","Valid Until":1.738368e9,"version":""}"#,
        "\u{feff} {\"su\\u0062ject\" : \"1\\u0030\", \"status\":\"GIVEN\", \"policy\":{\"string\":\"shop\"}, \"purpose\":\"newsletter\",
          \"registered_on\":\"2025-01-14T10:00:00Z\", \"valid_until\":{\"long\":1738368000000000}, \"more\":[{\"subject\":\"}\"}]}\n",
    ] {
        assert_eq!(decode(text).unwrap(), clean, "{text}");
    }
    assert_eq!(event(json!({"subject": "007"})).subject.as_str(), "007");
    assert_eq!(decode(given_with(json!({})).replace('{', r#"{"version":1.10,"#)).unwrap().version.unwrap(), "1.10");
}

#[test]
fn only_two_dpv_statuses_are_a_yes() {
    let is_yes = |status: &&str| event(json!({"status": format!("Consent{status}")})).status == Status::Given;
    let others =
        ["Refused", "Requested", "RequestDeferred", "Unknown", "Withdrawn", "Revoked", "Expired", "Invalidated"];
    assert!(!others.iter().any(is_yes));
    assert!(is_yes(&"Given"));
    assert_eq!(event(json!({"status": "https://w3id.org/dpv#RenewedConsentGiven"})).status, Status::Given);
}

#[test]
fn doubt_makes_an_event_unreadable_and_names_its_person() {
    for (changes, says) in [
        (json!({"status": "secret"}), "`status` is not one of"),
        (json!({"status": true}), "`status` must be text"),
        (json!({"purpose": " "}), "needs `purpose`"),
        (json!({"registered_on": null}), "`registered_on` is missing"),
        (json!({"registered_on": 20250114}), "`registered_on`: not a time"),
        (json!({"registered_on": 20250114100000_u64}), "`registered_on`: not a time"),
        (json!({"valid_until": "secret"}), "`valid_until`: not a time"),
        (json!({"valid_untill": "2025-02-01"}), "looks like `valid_until`"),
        (json!({"expiresAt": "2025-02-01"}), "looks like `valid_until`"),
        (json!({"verison": "v1"}), "looks like `version`"),
        (json!({"policy_version": "v1"}), "looks like `version`"),
        (json!({"Status": "WITHDRAWN"}), "`status` is given twice"),
        (json!({"status": "WITHDRAWN", "purpose": [["secret"]]}), "`purpose` must be text"),
        (json!({"status": "WITHDRAWN", "registered_on": "0001-01-01T00:00:00Z"}), "never set"),
        (json!({"source": "x".repeat(limits::FIELD_BYTES + 1)}), "limit of 2 KiB"),
        (json!({"note": "x".repeat(limits::EVENT_BYTES)}), "limit of 64 KiB"),
    ] {
        let (cause, names) = refusal(decode(given_with(changes)));
        assert!(cause.contains(says) && !cause.contains("secret"), "{cause} should say {says}");
        assert_eq!(names, ["10"], "{cause}");
    }
}

#[test]
fn other_fields_are_no_cause_for_doubt() {
    let extras = json!({"schema_version": 2, "session": "s", "expires": null, "Subject": "10"});
    assert_eq!(event(extras), event(json!({})));
    assert!(event(json!({"valid_until": "2025-02-01", "expires": "2030-01-01"})).valid_until.is_some());
}

#[test]
fn a_withdrawal_stands_despite_fields_that_have_no_bearing_on_it() {
    let odd =
        json!({"status": "WITHDRAWN", "valid_until": "never", "version": [1], "source": {"a": 1}, "verison": "1"});
    assert_eq!(event(odd), event(json!({"status": "WITHDRAWN"})));
}

#[test]
fn a_number_that_may_have_been_rounded_is_nobody() {
    for number in ["10.5", "1.2345678901234567e18"] {
        let text = given_with(json!({})).replace("\"10\"", number);
        assert!(refusal(decode(text)).0.contains("whole number"));
    }
    let long = "123456789012345678901234567890";
    assert_eq!(decode(given_with(json!({})).replace("\"10\"", long)).unwrap().subject.as_str(), long);
}

#[test]
fn an_unclear_local_time_never_favours_a_yes() {
    let mut berlin = Decoder::new("Europe/Berlin".parse().unwrap(), None);
    let mut read = |status| {
        let text = given_with(
            json!({"status": status, "registered_on": "2025-10-26 02:30", "valid_until": "2026-10-25 02:30"}),
        );
        let event = berlin.consent(Record::new(text.as_bytes())).unwrap();
        (event.registered_on, event.valid_until.unwrap())
    };
    assert_eq!(read("GIVEN"), (time("2025-10-26T00:30Z"), time("2026-10-25T00:30Z")));
    assert_eq!(read("WITHDRAWN").0, time("2025-10-26T01:30Z"));
}

#[test]
fn names_are_salvaged_from_broken_records() {
    let cases: [(&[u8], &[&str]); 11] = [
        (br#"{"subject": "10", "status": "WITHD"#, &["10"]),
        (br#"{"status": "WITHDRAWN", "subject": "a@example.org"#, &["a@example.org"]),
        (br#"{"subject": "1", "subject": 2}"#, &["1", "2"]),
        (br#"[{"subject": "1"}, {"Subject": 2.0}]"#, &["1", "2"]),
        (br#"{"subject": ["1", 2]}"#, &["1", "2"]),
        (br#"{"payload": {"subject": "\u00e9"}}"#, &["é"]),
        (br#""{\"subject\": \"10\"}""#, &["10"]),
        (b"{'subject': '10', 'status': 'WITHDRAWN'}", &["10"]),
        (b"status=WITHDRAWN&subject=1%40example.org", &["1@example.org"]),
        (b"{\"subject\": \"Jos\xe9\"}", &["José"]),
        (b"", &[]),
    ];
    for (bytes, names) in cases {
        assert_eq!(refusal(decode(bytes)).1, names, "{}", bytes.escape_ascii());
    }
    let twice = given_with(json!({})) + &given_with(json!({"subject": "11", "status": "WITHDRAWN"}));
    assert_eq!(refusal(decode(twice)).1, ["10", "11"]);
    assert!(!format!("{:?}", decode(r#"{"subject": "secret"}"#)).contains("secret"));
}

#[test]
fn nesting_is_limited() {
    let nested =
        |depth| given_with(json!({"x": 0})).replace(":0}", &format!(":{}{}}}", "[".repeat(depth), "]".repeat(depth)));
    assert!(decode(nested(limits::NESTING - 1)).is_ok());
    for depth in [limits::NESTING, 30_000] {
        assert_eq!(refusal(decode(nested(depth))), ("values are nested more than 32 deep".into(), vec!["10".into()]));
    }
}

#[test]
fn keys_are_read_as_producers_write_them() {
    let uuid = [0xab; 16];
    let cases: [(&[u8], &[&str]); 10] = [
        (b"10", &["10"]),
        (b"007", &["007"]),
        (b"\"10\"", &["10"]),
        (br#"{"subject": 10, "purpose": "ads"}"#, &["10"]),
        (br#"{"schema": {"type": "int32"}, "payload": {"id": 10}}"#, &["10"]),
        (&10_i32.to_be_bytes(), &["10"]),
        (&10_i64.to_be_bytes(), &["10"]),
        (b"\0\0\0\0\x07\x0410", &["10", "117715248"]),
        (&uuid, &["abababab-abab-abab-abab-abababababab", "««««««««««««««««"]),
        (b"", &[]),
    ];
    for (key, names) in cases {
        assert_eq!(decoder().key_names(Record::new(key)).unwrap(), names, "{}", key.escape_ascii());
    }
}

#[test]
fn policy_revisions_have_defaults_and_no_room_for_typos() {
    let read = |more: &str| {
        let text =
            format!(r#"{{"policy":"shop","version":1.10,"effective_from":"2025-01-01","purposes":["a"]{more}}}"#);
        decoder().policy(Record::new(text.as_bytes()))
    };
    let plain = PolicyRevision::new("shop", "1.10", time("2025-01-01"), ["a"]);
    assert_eq!(read("").unwrap(), plain);
    let full = PolicyRevision { requires_reconsent: false, validity_days: Some(30), ..plain };
    assert_eq!(read(r#","requiresReconsent":"no","validity_days":30"#).unwrap(), full);
    for bytes in [encode::policy_json(&full), encode::policy_avro(&full)] {
        assert_eq!(decoder().policy(Record::new(&bytes)).unwrap(), full);
    }
    for bad in
        [r#","validty_days":30"#, r#","validity_days":-1"#, r#","requires_reconsent":"maybe""#, r#","version":"2""#]
    {
        assert_eq!(refusal(read(bad)).1, ["shop"]);
    }
}

#[test]
fn a_bad_request_names_its_dataset() {
    let read = |text: &str| decoder().request(Record::new(text.as_bytes()));
    let request = DatasetRequest {
        source: Some("crm".into()),
        format: ValueFormat::Avro,
        until: Some(time("2030-01-01")),
        ..DatasetRequest::publish("news".parse().unwrap(), "<a> <b> \"c\" .\n".into())
    };
    assert_eq!(decoder().request(Record::new(&encode::request_json(&request))).unwrap(), request);
    assert_eq!(read(r#"{"dataset":"news","action":"cancel","format":"?"}"#).unwrap().action, Action::Cancel);
    let large = format!(r#","dsd":"{}""#, "x".repeat(limits::REQUEST_BYTES));
    for more in ["", r#","dsd":"x","untill":"2030-01-01""#, r#","dsd":"x","acton":"CANCEL""#, r#","dsd":"x"#, &large] {
        assert_eq!(refusal(read(&format!(r#"{{"dataset":"news"{more}}}"#))).1, ["news"]);
    }
}
