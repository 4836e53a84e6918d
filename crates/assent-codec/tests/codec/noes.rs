//! A no is read generously and a yes strictly, in every encoding.

use assent_codec::{
    Decoder, Record, encode,
    report::{Controller, Question, receipt},
};
use assent_core::{Policies, PolicyRevision, Status, Timestamp};
use serde_json::{Value, json};

use crate::support::*;

fn withdrawn_on(time: impl Into<Value>) -> Timestamp {
    event(json!({"status": "WITHDRAWN", "registered_on": time.into()})).registered_on
}

#[test]
fn times_are_read_as_languages_and_databases_print_them() {
    for written in [
        json!("Tue Jan 14 2025 11:00:00 GMT+0100 (Central European Standard Time)"),
        json!("Tue, 14 Jan 2025 10:00:00 GMT"),
        json!("Tue, 14 Jan 2025 10:00:00.000000000 UTC +00:00"),
        json!("Tue Jan 14 11:00:00 CET 2025"),
        json!("Tue Jan 14 05:00:00 AM EST 2025"),
        json!("Tue Jan 14 10:00:00 2025"),
        json!("2025-01-14 11:00:00 +0100 CET m=+0.000012"),
        json!("2025-01-14 10:00:00 +0000 UTC"),
        json!("2025-01-14T11:00+01:00[Europe/Berlin]"),
        json!("2025-01-14T10:00:00Z[UTC]"),
        json!("2025-01-14 11:00:00.000 Europe/Berlin"),
        json!("2025-01-14 02:00:00 PST"),
        json!("2025-01-14 11:00:00.0000000 +01:00"),
        json!("14-JAN-25 11.00.00.000000 AM +01:00"),
        json!("2025-01-14-10.00.00.000000"),
        json!("Jan 14 2025 10:00AM"),
        json!("1/14/2025, 10:00:00\u{202f}AM"),
        json!("14/Jan/2025:11:00:00 +0100"),
        json!("20250114T100000Z"),
        json!("/Date(1736848800000+0100)/"),
        json!("ISODate(\"2025-01-14T10:00:00Z\")"),
        json!({"$date": {"$numberLong": "1736848800000"}}),
        json!({"date": "2025-01-14 11:00:00.000000", "timezone_type": 3, "timezone": "Europe/Berlin"}),
        json!({"_seconds": 1736848800, "_nanoseconds": 0}),
        json!([2025, 1, 14, 10, 0]),
    ] {
        assert_eq!(withdrawn_on(written.clone()), time("2025-01-14T10:00:00Z"), "{written}");
    }
    for doubtful in
        ["3/4/2025 10:00:00 AM", "Tue Jan 14 10:00:00 IST 2025", "2025-01-14 10:00:00 soon", "20250114100000000"]
    {
        assert!(decode(given_with(json!({"registered_on": doubtful}))).is_err(), "{doubtful}");
    }
    let in_india = given_with(json!({"registered_on": "Tue Jan 14 15:30:00 IST 2025"}));
    let read = Decoder::new("Asia/Kolkata".parse().unwrap(), None).consent(Record::new(in_india.as_bytes()));
    assert_eq!(read.unwrap().registered_on, time("2025-01-14T10:00:00Z"));
}

#[test]
fn no_end_is_not_an_early_end() {
    for word in ["infinity", "Infinity", "never", "None", "NULL"] {
        assert_eq!(event(json!({"valid_until": word})).valid_until, None, "{word}");
    }
    let last_day = 253_402_214_400_i64;
    let numbers = [last_day, last_day * 1000, last_day * 1_000_000, last_day + 100_000].map(Value::from);
    let texts = ["9999-12-31T23:59:59-05:00", "+275760-09-13T00:00:00.000Z"].map(Value::from);
    for end in numbers.into_iter().chain(texts) {
        assert!(event(json!({"valid_until": end})).valid_until >= Some(time("9999-12-31")), "{end}");
    }
    for unclear in [json!("-infinity"), json!(0), json!(-1), json!("0000-00-00")] {
        assert!(decode(given_with(json!({"valid_until": unclear}))).is_err(), "{unclear}");
    }
}

#[test]
fn the_period_and_the_stated_status_of_a_no_survive_both_encodings() {
    for (written, seconds) in
        [("2025-01-14", 86_400), ("14 Jan 2025", 86_400), ("2025-01-14 10:00", 60), ("2025-01-14 10:00:00", 0)]
    {
        let no = event(json!({"status": "dpv:ConsentExpired", "registered_on": written, "source": "crm"}));
        assert_eq!(serde_json::to_value(&no).unwrap()["source"], "crm");
        for again in [encode::consent_json(&no), encode::consent_avro(&no)].map(|bytes| decode(bytes).unwrap()) {
            assert_eq!((again.registered_on.period().as_secs(), &again), (seconds, &no), "{written}");
        }
    }
    let csv = "subject,status,registered_on\n1.0,unsubscribed,14.01.2025\n";
    assert_eq!(consents(csv).unwrap()[0].registered_on.period().as_secs(), 86_400);
}

#[test]
fn a_yes_that_another_field_takes_back_is_unreadable() {
    for (field, value, named) in [
        ("withdrawn_on", json!("2025-02-01"), "`withdrawn_on`"),
        ("revokedAt", json!(1738368000), "`revoked_at`"),
        ("__deleted", json!("true"), "`deleted`"),
        ("Opt Out", json!("Y"), "`opt_out`"),
        ("isGiven", json!(false), "`is_given`"),
        ("consent", json!(0), "`consent`"),
        ("consent", json!("withdrawn"), "`consent`"),
        ("state", json!("unsubscribed"), "`state`"),
        ("opt_out", json!("2025-02-01"), "`opt_out`"),
        ("_sdc_deleted_at", json!("2025-02-01"), "`_sdc_deleted_at`"),
        ("newsletterOptIn", json!(false), "`newsletter_opt_in`"),
    ] {
        let (cause, names) = refusal(decode(given_with(json!({field: value}))));
        assert!(cause.contains(named) && names == ["10"], "{cause}");
        assert_eq!(event(json!({"status": "WITHDRAWN", field: value})).status, Status::Withdrawn);
    }
    let harmless = json!({
        "withdrawn_on": null, "revoked_at": "", "deleted": false, "deleted_at": "0001-01-01T00:00:00Z", "active": true,
        "unsubscribe": "https://example.org/u", "withdrawal_method": "link", "can_withdraw": true, "double_opt_in": false,
        "state": "NY", "unsubscribed_at": "N/A", "revoked": [], "unsubscribe_by": "mail", "inactive": false,
    });
    assert_eq!(event(harmless), event(json!({})));
    let csv = "subject,status,policy,purpose,registered_on,withdrawn_on\n1,GIVEN,a,b,2025-01-14,NaT\n2,GIVEN,a,b,2025-01-14,1.2.2025\n";
    assert_says(consents(csv), &["line 3", "`withdrawn_on`"]);
}

#[test]
fn an_id_in_extended_json_is_a_subject() {
    assert_eq!(event(json!({"subject": {"$numberLong": "10"}})), event(json!({})));
    assert!(decode(given_with(json!({"subject": {"id": "10"}}))).is_err());
}

#[test]
fn a_no_may_name_a_list_and_a_yes_may_not() {
    let no = event(json!({"status": "WITHDRAWN", "purpose": ["ads", "newsletter"]}));
    assert_eq!(no.purpose.as_deref(), Some("ads, newsletter"));
    assert!(decode(given_with(json!({"purpose": ["newsletter"]}))).is_err());
}

#[test]
fn a_structured_key_withdraws_only_through_a_field_that_is_known_to_be_the_person() {
    let names =
        |field, key: &str| decoder().with_person_key_field(field).withdrawing_names(Record::new(key.as_bytes()));
    for key in [
        "Key(id=43)",
        "Key[id=43]",
        "{'id': 43}",
        "{id: 43}",
        r#""{\"id\": 43}""#,
        "Struct{id=43}",
        r#"{"id": 43}"#,
        r#"{"schema": {}, "payload": {"id": 43}}"#,
        "{id=43}",
        r#""Struct{id=43}""#,
    ] {
        assert_eq!(refusal(names(None, key)).1, ["43"], "{key}");
        assert_eq!(refusal(names(Some("user"), key)).1, ["43"], "{key}");
        assert_eq!(names(Some("ID"), key).unwrap(), ["43"], "{key}");
    }
    for key in ["43", "Struct{shop=a,subject=43}", r#"{"subject": "43", "id": 7}"#] {
        assert_eq!(names(None, key).unwrap(), ["43"], "{key}");
    }
}

#[test]
fn a_lifetime_under_another_name_is_refused_unless_the_log_holds_it() {
    for (key, value, days) in
        [("expiry_days", json!(30), 30), ("maxAgeMonths", json!("2"), 60), ("ttl", json!(3600), 0)]
    {
        let text =
            json!({"policy": "a", "version": "1", "effective_from": "2025-01-01", "purposes": ["b"], key: value})
                .to_string();
        assert_says(policies(&text), &[key, "validity_days"]);
        let (revision, warning) = decoder().logged_policy(Record::new(text.as_bytes())).unwrap();
        assert!(revision.validity_days == Some(days) && warning.unwrap().contains(key));
    }
}

#[test]
fn a_receipt_says_what_the_person_answered_and_no_more() {
    let mut policies = Policies::default();
    for (version, from) in [("v1", "2025-01-01"), ("v2", "2025-03-01")] {
        policies.add(PolicyRevision::new("shop", version, time(from), ["newsletter"]), None).unwrap();
    }
    let controller = Controller { name: Some(" ".into()), ..Controller::default() };
    for (status, term) in [("revoked", "Revoked"), ("ConsentExpired", "Expired"), ("dpv:ConsentRequested", "Requested")]
    {
        let events = [event(json!({})), event(json!({"status": status, "registered_on": "2025-02-01"}))];
        let question = Question::new(std::slice::from_ref(&events[0].subject), time("2025-04-01"));
        let receipt = receipt(&question, &events.each_ref().map(|event| event.act(None)), &policies, &controller);
        let (record, text) = (&receipt["dpv:hasRecordOfActivity"][0], receipt.to_string());
        assert_eq!(record["dpv:hasNotice"]["schema:version"], "v1");
        assert_eq!(record["dpv:hasProcess"]["dpv:hasStatus"]["@id"], format!("dpv:Consent{term}"));
        assert!(["Withdrawn", "Refused", "hasName"].iter().all(|word| !text.contains(word)), "{text}");
    }
}
