//! The worked examples of the rule in decisions.json (model-labelled).
#![allow(clippy::unwrap_used)]

use std::collections::BTreeMap;

use assent_core::{Act, ConsentEvent, Name, Policies, PolicyRevision, Subject, Timestamp};
use serde_json::Value;

fn time(value: &Value) -> Timestamp {
    value.as_str().unwrap().parse().unwrap()
}

fn event(fields: &Value) -> ConsentEvent<'_> {
    let subject = fields["subject"].as_str().map_or_else(|| fields["subject"].to_string(), str::to_owned);
    let status = fields["status"].as_str().unwrap().parse().unwrap();
    ConsentEvent {
        policy: fields["policy"].as_str().map(Into::into),
        version: fields["version"].as_str().map(Into::into),
        purpose: fields["purpose"].as_str().map(Into::into),
        valid_until: fields.get("valid_until").map(time),
        ..ConsentEvent::new(Subject::new(subject).unwrap(), status, time(&fields["registered_on"]))
    }
}

#[test]
fn every_worked_example_holds() {
    let cases: Vec<Value> = serde_json::from_str(include_str!("decisions.json")).unwrap();
    assert_eq!(cases.len(), 16);
    for case in &cases {
        let mut policies = Policies::default();
        for fields in case["policies"].as_array().unwrap() {
            let mut fields = fields.clone();
            fields.as_object_mut().unwrap().entry("requires_reconsent").or_insert(true.into());
            policies.add(serde_json::from_value::<PolicyRevision>(fields).unwrap(), None).unwrap();
        }
        let events: Vec<_> = case["consents"].as_array().unwrap().iter().map(event).collect();
        let mut people = BTreeMap::<&str, Vec<Act>>::new();
        for event in &events {
            people.entry(event.subject.as_str()).or_default().push(event.act(None));
        }
        for expect in case["expect"].as_array().unwrap() {
            let name = |field: &str| Name::new(expect[field].as_str().unwrap());
            let rule = policies.rule(name("policy"), name("purpose"), time(&expect["as_of"]));
            let allowed = people.iter().filter(|(_, acts)| rule.decide(acts).allowed()).map(|(subject, _)| *subject);
            assert_eq!(Value::from_iter(allowed), expect["subjects"], "{} as of {}", case["name"], expect["as_of"]);
        }
    }
}
