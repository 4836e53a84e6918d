//! RDF in and out.

use assent_codec::rdf::{Exporter, Syntax};
use assent_core::{Act, ConsentEvent, Kind, Name, Policies, PolicyRevision, Status, Subject, Timestamp};
use proptest::{option, prelude::*, sample::select, test_runner::RngSeed};

use crate::support::*;

pub const GRAPH: &str = r#"@prefix ont: <http://adaptcentre.ie/consent/voc.owl#> .
@prefix : <http://example.org/> .
:v1 a ont:Policy ; <http://purl.org/dc/terms/created> "2025-01-01T00:00:00" .
:v2 <http://purl.org/dc/terms/created> "2025-02-01T00:00:00" ; <http://www.w3.org/ns/prov#wasRevisionOf> :v1 .
:i ont:ofPolicy :v2 ; ont:ofPurpose :news .
:c ont:forInclusion :i ; ont:givenBy :José ; ont:isGiven "1" ;
   ont:registeredOn "2025-02-02T00:00:00" ; ont:validUntil "2025-03-01T00:00:00" .
"#;

#[test]
fn every_namespace_and_encoding_gives_the_same_policies_and_events() {
    let iri = |name| format!("http://example.org/{name}");
    let expected = serde_json::json!([{
        "subject": iri("José"), "status": "GIVEN", "policy": iri("v1"), "version": iri("v2"), "purpose": iri("news"),
        "registered_on": "2025-02-02T00:00:00Z", "valid_until": "2025-03-01T00:00:00Z", "event_id": iri("c"),
    }]);
    let namespaces = [
        "https://w3id.org/consent-mapping-jit#",
        "http://adaptcentre.ie/consent/voc#",
        "http://openscience.adaptcentre.ie/ontologies/consent-mapping-jit/ontology#",
    ];
    let moved =
        namespaces.map(|namespace| GRAPH.replace("http://adaptcentre.ie/consent/voc.owl#", namespace).into_bytes());
    for bytes in saved_forms(GRAPH).into_iter().chain(moved) {
        assert_eq!(serde_json::to_value(consents(&bytes).unwrap()).unwrap(), expected);
        assert_eq!(
            policies(&bytes).unwrap()[1],
            PolicyRevision::new(iri("v1"), iri("v2"), time("2025-02-01"), [iri("news")])
        );
    }
    for no in ["ont:isGiven false ;", "ont:isGiven \"0\" ;", ""] {
        assert_eq!(consents(GRAPH.replace("ont:isGiven \"1\" ;", no)).unwrap()[0].status, Status::Withdrawn);
    }
}

#[test]
fn a_doubtful_graph_is_refused() {
    for (from, to, says) in [
        ("\"1\"", "true, false", &["line 6", "<http://example.org/c> has more than one `isGiven`"][..]),
        ("\"1\"", "\"perhaps\"", &["neither true nor false"]),
        ("validUntil", "validUntill", &["looks like `valid_until`"]),
        (":i ont:ofPolicy", ":j ont:ofPolicy", &["<http://example.org/i> has no `ofPolicy`"]),
        (":José", "[]", &["needs an IRI"]),
        ("> :v1", "> :v2", &["revision of itself"]),
        ("> :v1", "> :v0", &["revises a policy that has no `created`"]),
        (":news .", ":news", &["line 6", "malformed"]),
        ("voc.owl", "other", &["no policy or consent"]),
    ] {
        assert_says(consents(GRAPH.replace(from, to)), says);
    }
}

fn day(number: u32) -> Timestamp {
    time("2025-01-01").plus_days(number)
}

fn shop() -> Policies {
    let mut policies = Policies::default();
    for revision in [
        PolicyRevision::new("shop", "v1", day(1), ["news", "Ads"]),
        PolicyRevision {
            requires_reconsent: false,
            validity_days: Some(2),
            ..PolicyRevision::new("shop", "urn:x:v2", day(4), ["news"])
        },
        PolicyRevision::new("Shop", "v3", day(7), ["news", "ads"]),
        PolicyRevision::new("a \"b\"/c", "v1", day(0), ["news"]),
    ] {
        policies.add(revision, None).unwrap();
    }
    policies
}

fn acts() -> impl Strategy<Value = Act<'static>> {
    use Kind::*;
    let name = |names: &'static [&'static str]| option::weighted(0.7, select(names).prop_map(Name::new));
    let names = (
        name(&["shop", "SHOP", "urn:x:v2", "a \"b\"/c", "typo"]),
        name(&["v1", "urn:x:v2", "v3", "v9"]),
        name(&["news", "ads"]),
    );
    let kinds = select(&[Given, Given, Given, Given, Given, Refused, Refused, Withdrawn, Withdrawn, Held, Erased][..]);
    (kinds, 0..10_u32, names, option::of(0..12_u32), option::of(select(&["a", "b"][..]))).prop_map(
        |(kind, at, names, until, id)| {
            let (policy, version, purpose) = names;
            let blanket = Act::blanket(kind, day(at), None);
            match kind {
                Held | Erased => blanket,
                Withdrawn => Act { policy, version, purpose, ..blanket },
                Given | Refused => Act {
                    policy: policy.or(Some(Name::new("shop"))),
                    purpose: purpose.or(Some(Name::new("news"))),
                    version,
                    valid_until: until.map(day),
                    event_id: id.and_then(assent_core::EventId::new),
                    given_by: id,
                    ..blanket
                },
            }
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn export_then_import_gives_the_same_decisions(
        history in prop::collection::vec(acts(), 1..8),
        syntax in select(&[Syntax::Turtle, Syntax::NTriples, Syntax::JsonLd][..]),
        subject in select(&["10", "http://example.org/10", "a> \"b\"\n"][..]),
    ) {
        let (before, subject) = (shop(), Subject::new(subject).unwrap());
        let mut exporter = Exporter::new(Vec::new(), syntax, "urn:test:", &before).unwrap();
        exporter.person(&subject, &history).unwrap();
        let bytes = exporter.finish().unwrap();

        let mut after = Policies::default();
        policies(&bytes).unwrap().into_iter().for_each(|revision| assert!(after.add(revision, None).unwrap()));
        let events = consents(&bytes).unwrap();
        prop_assert!(events.iter().all(|event: &ConsentEvent<'_>| event.subject == subject));
        let imported: Vec<_> = events.iter().map(|event| event.act(None)).collect();
        for (policy, purpose) in [("shop", "news"), ("shop", "ads"), ("a \"b\"/c", "news")] {
            for time in (0..13).map(day) {
                let answer = |policies: &Policies, acts| {
                    let decision = policies.rule(Name::new(policy), Name::new(purpose), time).decide(acts);
                    (decision.allowed(), decision.ends)
                };
                prop_assert_eq!(answer(&before, &history), answer(&after, &imported), "{} {} {}", policy, purpose, time);
            }
        }
    }
}
