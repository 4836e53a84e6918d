//! What a void takes back, and what it leaves.
#![allow(clippy::unwrap_used)]

use assent_core::{
    Act, EventId, EventVoid, Kind, Name, Origin, Policies, PolicyRevision, Position, Reason, RevisionVoid, Timestamp,
    Void,
};

fn day(number: u32) -> Timestamp {
    Timestamp::default().plus_days(20_000 + number)
}

/// It arrives when it is made.
fn act(kind: Kind, at: u32, version: Option<&'static str>) -> Act<'static> {
    let origin = Origin { position: Position { partition: 0, offset: at.into() }, arrived: day(at) };
    let (policy, purpose, version) = (Some(Name::new("shop")), Some(Name::new("news")), version.map(Name::new));
    Act { policy, purpose, version, source: Some("form"), ..Act::blanket(kind, day(at), Some(origin)) }
}

fn reason(policies: &Policies, history: &[Act<'_>]) -> Reason {
    let rule = policies.rule(Name::new("shop"), Name::new("news"), day(100));
    let reversed: Vec<_> = history.iter().rev().copied().collect();
    assert_eq!(rule.decide(history), rule.decide(&reversed));
    rule.decide(history).reason
}

/// `v2` arrives on day 20, is voided on day 30, and is replaced on day 40 by one that carries consent over.
fn with_voided_revision(effective_from: u32) -> Policies {
    let (mut policies, mut void) = (Policies::default(), RevisionVoid::default());
    let revision = |version, from| PolicyRevision::new("shop", version, day(from), ["news"]);
    policies.add(revision("v1", 0), Some(day(0))).unwrap();
    policies.add(revision("v2", effective_from), Some(day(20))).unwrap();
    (void.policy, void.version, void.reason) = ("Shop".into(), "v2".into(), "wrong".into());
    let void = policies.pinned(Void::Policy(void), day(30));
    assert_eq!(policies.void(&void, day(30)), Ok(true));
    policies
        .add(PolicyRevision { requires_reconsent: false, ..revision("v2", effective_from) }, Some(day(40)))
        .unwrap();
    assert_eq!(policies.void(&void, day(41)), Ok(false));
    assert_eq!(serde_json::from_value::<Policies>(serde_json::to_value(&policies).unwrap()).unwrap(), policies);
    policies
}

#[test]
fn a_yes_to_a_voided_revision_counts_for_no_version_and_other_yeses_come_back() {
    let policies = with_voided_revision(10);
    for (at, version, counts) in [
        (5, None, true),
        (15, None, true),
        (25, None, false),
        (25, Some("v1"), true),
        (25, Some("v2"), false),
        (35, Some("v2"), false),
        (35, None, true),
        (45, Some("v2"), true),
    ] {
        for known in [policies.clone(), policies.known_at(day(39))].iter().take(if at < 39 { 2 } else { 1 }) {
            assert_eq!(reason(known, &[act(Kind::Given, at, version)]) == Reason::Given, counts, "{at} {version:?}");
        }
    }
    let before = policies.known_at(day(29));
    assert_eq!(reason(&before, &[act(Kind::Given, 5, None)]), Reason::NeedsReconsent);
    assert_eq!(reason(&before, &[act(Kind::Given, 25, Some("v2"))]), Reason::Given);
    let repeated = [25, 45].map(|at| Act { event_id: EventId::new("e"), ..act(Kind::Given, at, Some("v2")) });
    assert_eq!(reason(&policies, &repeated), Reason::NoConsent);
}

#[test]
fn a_refusal_goes_on_counting_where_its_revision_was_in_force() {
    let history = [act(Kind::Given, 5, None), act(Kind::Refused, 25, Some("v2"))];
    let reasons = |policies: Policies| [reason(&policies.known_at(day(39)), &history), reason(&policies, &history)];
    assert_eq!(reasons(with_voided_revision(10)), [Reason::Refused; 2]);
    assert_eq!(reasons(with_voided_revision(60)), [Reason::Given, Reason::Refused]);
}

#[test]
fn a_void_of_events_takes_grants_with_their_later_repeats_noes_on_request_and_no_erasure() {
    let voided = |include_noes| {
        let (mut policies, mut void) = (with_voided_revision(200), EventVoid::default());
        (void.source, void.arrived_from, void.arrived_to) = (Some("form".into()), Some(day(50)), Some(day(70)));
        (void.include_noes, void.reason) = (include_noes, "broken".into());
        policies.void(&Void::Consents(void), day(60)).unwrap();
        policies
    };
    let [yes, no] = [Kind::Given, Kind::Withdrawn].map(|kind| move |at| act(kind, at, None));
    let again = |act: Act<'static>| Act { origin: yes(80).origin, ..act };
    let with_id = |at| Act { event_id: EventId::new("e"), ..yes(at) };
    for (history, [only_grants, with_noes]) in [
        (vec![no(45), yes(55)], [Reason::Withdrawn; 2]),
        (vec![yes(65)], [Reason::NoConsent; 2]),
        (vec![yes(55), again(yes(55))], [Reason::NoConsent; 2]),
        (vec![with_id(55), with_id(80)], [Reason::NoConsent; 2]),
        (vec![with_id(45), with_id(55)], [Reason::Given; 2]),
        (vec![Act { source: Some("other"), ..yes(55) }], [Reason::Given; 2]),
        (vec![yes(45), no(55), again(no(55))], [Reason::Withdrawn, Reason::Given]),
        (vec![yes(45), no(65)], [Reason::Withdrawn; 2]),
        (vec![yes(45), act(Kind::Erased, 55, None)], [Reason::Erased; 2]),
        (vec![yes(45), act(Kind::Held, 55, None)], [Reason::Held; 2]),
    ] {
        assert_eq!([false, true].map(|noes| reason(&voided(noes), &history)), [only_grants, with_noes], "{history:?}");
    }
}
