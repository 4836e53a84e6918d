//! The rule's reasons, its corners, and its independence of order and repetition.
#![allow(clippy::unwrap_used)]

use assent_core::{
    Act, ConsentEvent, EventId, Kind, Name, Origin, Policies, PolicyRevision, Position, Reason, Rule, Status, Subject,
    Timestamp, UnknownName,
};
use proptest::{option, prelude::*, sample::select, test_runner::RngSeed};

fn day(number: u32) -> Timestamp {
    Timestamp::default().plus_days(20_000 + number)
}

fn revision(version: &str, from: u32) -> PolicyRevision {
    PolicyRevision::new("shop", version, day(from), ["news", "ads"])
}

fn catalog(revisions: impl IntoIterator<Item = PolicyRevision>) -> Policies {
    let mut policies = Policies::default();
    for revision in revisions {
        policies.add(revision, None).unwrap();
    }
    policies
}

fn rule(policies: &Policies, on: u32) -> Rule {
    policies.rule(Name::new("shop"), Name::new("news"), day(on))
}

fn act(kind: Kind, on: u32) -> Act<'static> {
    Act { policy: Some(Name::new("shop")), purpose: Some(Name::new("news")), ..Act::blanket(kind, day(on), None) }
}

fn with_id(kind: Kind, on: u32) -> Act<'static> {
    Act { event_id: EventId::new("e1"), ..act(kind, on) }
}

#[test]
fn each_no_has_its_reason() {
    let policies =
        catalog([revision("v1", 1), revision("v2", 20), PolicyRevision::new("shop", "v3", day(40), ["ads"])]);
    let given = act(Kind::Given, 2);
    let ending = Act { valid_until: Some(day(5)), ..given };
    for (history, on, reason) in [
        (vec![given], 10, Reason::Given),
        (vec![given], 0, Reason::NoVersionInForce),
        (vec![given], 40, Reason::PurposeNotInPolicy),
        (vec![given], 20, Reason::NeedsReconsent),
        (vec![], 10, Reason::NoConsent),
        (vec![ending], 5, Reason::Expired),
        (vec![given, act(Kind::Refused, 3)], 10, Reason::Refused),
        (vec![given, act(Kind::Withdrawn, 3)], 10, Reason::Withdrawn),
        (vec![given, Act::blanket(Kind::Held, day(3), None)], 10, Reason::Held),
        (vec![given, Act::blanket(Kind::Erased, day(30), None)], 10, Reason::Erased),
    ] {
        assert_eq!(rule(&policies, on).decide(&history).reason, reason);
    }
    assert_eq!(rule(&Policies::default(), 10).decide(&[given]).reason, Reason::UnknownPolicy);
}

#[test]
fn a_rule_that_is_moved_in_time_is_the_rule_of_that_time() {
    let policies = catalog([revision("v1", 2), revision("v2", 4), PolicyRevision::new("shop", "v3", day(6), ["ads"])]);
    for (from, to) in (0..8).flat_map(|from| (0..8).map(move |to| (from, to))) {
        let mut moved = rule(&policies, from);
        moved.set_time(day(to));
        assert_eq!(moved, rule(&policies, to));
    }
}

#[test]
fn of_two_yeses_at_one_instant_the_one_that_ends_first_decides() {
    let history = [act(Kind::Given, 2), Act { valid_until: Some(day(5)), ..act(Kind::Given, 2) }];
    assert_eq!(rule(&catalog([revision("v1", 1)]), 6).decide(&history).by, Some(history[1]));
}

#[test]
fn a_retried_grant_cannot_outvote_a_withdrawal_a_revision_or_an_erasure() {
    let policies = catalog([revision("v1", 1), revision("v2", 20)]);
    let decide = |history: &[Act], on| rule(&policies, on).decide(history).reason;
    let first = with_id(Kind::Given, 2);
    assert_eq!(decide(&[first, act(Kind::Withdrawn, 3), with_id(Kind::Given, 4)], 10), Reason::Withdrawn);
    assert_eq!(decide(&[first, act(Kind::Withdrawn, 3), act(Kind::Given, 4)], 10), Reason::Given);
    assert_eq!(decide(&[first, with_id(Kind::Given, 21)], 30), Reason::NeedsReconsent);
    assert_eq!(decide(&[first, act(Kind::Erased, 3), with_id(Kind::Given, 4)], 10), Reason::Erased);
    let for_version = |version, on| Act { version: Some(Name::new(version)), ..with_id(Kind::Given, on) };
    assert_eq!(decide(&[for_version("v1", 2), for_version("v2", 21)], 30), Reason::Given, "another inclusion");
}

#[test]
fn a_no_is_never_dropped_as_a_repeat() {
    let history = [with_id(Kind::Withdrawn, 2), act(Kind::Given, 3), with_id(Kind::Withdrawn, 4)];
    assert_eq!(rule(&catalog([revision("v1", 1)]), 10).decide(&history).reason, Reason::Withdrawn);
}

#[test]
fn only_a_later_no_is_final_against_older_acts() {
    let rule = rule(&catalog([revision("v1", 1)]), 10);
    let is_final = |kind, against| rule.decide(&[act(kind, 5)]).is_final_against(day(against));
    assert!(is_final(Kind::Withdrawn, 4) && is_final(Kind::Refused, 4));
    assert!(!is_final(Kind::Withdrawn, 5) && !is_final(Kind::Given, 4));
}

#[test]
fn a_versions_iri_names_its_policy() {
    let policies = catalog([revision("urn:p:1", 1), revision("urn:p:2", 20)]);
    let by_iri = |kind, iri, on| Act { policy: Some(Name::new(iri)), ..act(kind, on) };
    let rule = policies.rule(Name::new("urn:p:1"), Name::new("news"), day(30));
    assert_eq!(rule.decide(&[by_iri(Kind::Given, "urn:p:2", 21)]).reason, Reason::Given);
    assert_eq!(rule.decide(&[by_iri(Kind::Given, "urn:p:1", 21)]).reason, Reason::NeedsReconsent);
    for no in [Kind::Withdrawn, Kind::Refused] {
        assert!(!rule.decide(&[act(Kind::Given, 21), by_iri(no, "urn:p:1", 22)]).allowed());
    }
}

#[test]
fn a_fast_clock_cannot_outvote_a_later_withdrawal() {
    let origin = |offset, on| Some(Origin { position: Position { partition: 0, offset }, arrived: day(on) });
    let event = |status, on| ConsentEvent {
        policy: Some("shop".into()),
        purpose: Some("news".into()),
        ..ConsentEvent::new(Subject::new("1").unwrap(), status, day(on))
    };
    let (given, withdrawn) = (event(Status::Given, 9), event(Status::Withdrawn, 3));
    let history = [given.act(origin(0, 2)), withdrawn.act(origin(1, 3))];
    assert_eq!(rule(&catalog([revision("v1", 1)]), 10).decide(&history).reason, Reason::Withdrawn);
}

#[test]
fn a_live_rule_counts_a_no_from_the_future_but_not_a_yes() {
    let rule = rule(&catalog([revision("v1", 1)]), 5);
    let history = [act(Kind::Given, 2), act(Kind::Withdrawn, 6)];
    assert_eq!((rule.decide(&history).allowed(), rule.decide(&history).review_at), (true, Some(day(6))));
    assert!(!rule.clone().live().decide(&history).allowed());
    assert!(!rule.live().decide(&[act(Kind::Given, 6)]).allowed());
}

#[test]
fn a_version_may_be_repeated_but_not_changed() {
    let mut policies = catalog([revision("v1", 1)]);
    assert_eq!(policies.add(PolicyRevision::new(" SHOP", "V1", day(1), ["ADS", "news"]), None), Ok(false));
    assert!(policies.add(revision("v1", 2), None).is_err());
}

#[test]
fn versions_that_take_effect_together_go_by_their_numbers() {
    for order in [["v9", "v10"], ["v10", "v9"]] {
        let policies = catalog(order.map(|version| revision(version, 1)));
        assert_eq!(rule(&policies, 2).version_in_force().unwrap().revision.version, "v10");
    }
}

#[test]
fn a_typo_is_told_from_a_known_name() {
    let (policies, given, typo) = (catalog([revision("v1", 1)]), act(Kind::Given, 2), Some(Name::new("x")));
    assert_eq!(policies.unknown_name(&given), None);
    assert_eq!(policies.unknown_name(&Act { policy: typo, ..given }), Some(UnknownName::Policy));
    assert_eq!(policies.unknown_name(&Act { version: typo, ..given }), Some(UnknownName::Version));
    assert_eq!(policies.unknown_name(&Act { purpose: typo, ..given }), Some(UnknownName::Purpose));
}

fn any_act() -> impl Strategy<Value = Act<'static>> {
    let kinds = [[Kind::Given; 8].as_slice(), &[Kind::Refused, Kind::Withdrawn, Kind::Held, Kind::Erased]].concat();
    let name = |names: &'static [&'static str]| select(names).prop_map(Name::new);
    let names = (option::of(name(&["v1", "v2", "v3", "v4"])), option::weighted(0.9, name(&["news", "news", "ads"])));
    (select(kinds), 0..10_u32, names, option::of(0..14_u32), option::of(select(&["a", "b", "c"][..]))).prop_map(
        |(kind, on, (version, purpose), until, id)| Act {
            version,
            purpose,
            valid_until: until.map(day),
            event_id: id.and_then(EventId::new),
            ..act(kind, on)
        },
    )
}

fn any_revisions() -> impl Strategy<Value = Vec<PolicyRevision>> {
    proptest::collection::vec((0..8_u32, any::<bool>(), option::of(1..5_u32)), 1..4).prop_map(|settings| {
        let make = |(number, (from, requires_reconsent, validity_days))| PolicyRevision {
            requires_reconsent,
            validity_days,
            ..revision(&format!("v{number}"), from)
        };
        (1..).zip(settings).map(make).collect()
    })
}

/// Some items, and the same shuffled with each up to three times.
fn scrambled<T: Clone + std::fmt::Debug>(
    items: impl Strategy<Value = Vec<T>>,
) -> impl Strategy<Value = (Vec<T>, Vec<T>)> {
    (items, proptest::collection::vec(1..4_usize, 16)).prop_flat_map(|(items, counts)| {
        let repeated = items.iter().zip(counts).flat_map(|(item, count)| vec![item.clone(); count]);
        (Just(items.clone()), Just(repeated.collect::<Vec<_>>()).prop_shuffle())
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(2019), failure_persistence: None, ..Default::default() })]

    #[test]
    fn order_and_repetition_never_matter(
        (revisions, other_revisions) in scrambled(any_revisions()),
        (history, other_history) in scrambled(proptest::collection::vec(any_act(), 0..12)),
    ) {
        let (policies, other_policies) = (catalog(revisions), catalog(other_revisions));
        for on in 0..14 {
            let [one, other] = [rule(&policies, on).decide(&history), rule(&other_policies, on).decide(&other_history)]
                .map(|decision| (decision.reason, decision.ends, decision.review_at, decision.by.map(|by| (by.kind, by.at))));
            prop_assert_eq!(one, other);
        }
    }

    #[test]
    fn older_acts_never_change_an_answer_that_is_final_against_them(
        revisions in any_revisions(),
        recent in proptest::collection::vec(any_act(), 1..6),
        older in proptest::collection::vec(any_act(), 1..8),
    ) {
        let policies = catalog(revisions);
        for (on, until) in (0..14).step_by(2).flat_map(|on| (0..10).map(move |until| (on, day(until)))) {
            let first = rule(&policies, on).live();
            let early = first.decide(&recent);
            if early.is_final_against(until) {
                let all: Vec<_> = older.iter().filter(|act| act.at <= until).chain(&recent).copied().collect();
                let review = early.review_at.into_iter().chain(first.next_change()).min().unwrap_or(Timestamp::MAX);
                for later in (on..16).take_while(|&later| day(later) < review) {
                    let whole = rule(&policies, later).live().decide(&all);
                    prop_assert_eq!((whole.reason, whole.by), (early.reason, early.by));
                }
            }
        }
    }

    #[test]
    fn the_answer_holds_until_the_time_that_it_names(
        revisions in any_revisions(),
        history in proptest::collection::vec(any_act(), 0..8),
        on in 0..12_u32,
    ) {
        let policies = catalog(revisions);
        let first = rule(&policies, on).live();
        let decision = first.decide(&history);
        let until = decision.review_at.into_iter().chain(first.next_change()).min().unwrap_or(Timestamp::MAX);
        for later in (on..16).take_while(|&later| day(later) < until) {
            prop_assert_eq!(rule(&policies, later).live().decide(&history).reason, decision.reason);
        }
    }
}
