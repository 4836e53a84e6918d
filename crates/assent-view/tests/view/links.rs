//! Links in a stored view: no order of arrival, and no wipe, changes a decision.

use std::time::Duration;

use assent_core::{
    EventVoid, LinkAction, LinkEvent, PolicyRevision, Reason, Void,
    links::{AsOf, Excess},
};
use assent_view::LinkQuestion;
use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

use super::*;

const NAMES: [&str; 6] = ["1", "2", "3", "one@example.org", "+15555550101", "15555550101"];

#[derive(Clone, Debug)]
enum Sent {
    Consent(Box<ConsentEvent<'static>>),
    Link(LinkEvent<'static>),
}

fn link(holder: &str, identifier: &str, on: u32, (action, verified): (LinkAction, bool)) -> Sent {
    let mut link = LinkEvent::new(subject(holder), subject(identifier), day(on));
    (link.action, link.verified) = (action, verified);
    Sent::Link(link)
}

const VERIFIED: (LinkAction, bool) = (LinkAction::Link, true);
const UNVERIFIED: (LinkAction, bool) = (LinkAction::Link, false);
const UNLINK: (LinkAction, bool) = (LinkAction::Unlink, false);

fn said(who: &str, status: Status, on: u32) -> Sent {
    Sent::Consent(event(who, status, on).into())
}

fn send(view: &View, offset: usize, sent: &Sent) {
    match sent {
        Sent::Consent(event) => view.record(event, Some(origin(offset as i64))),
        Sent::Link(link) => {
            let mut batch = view.batch();
            batch.push_link(link, Some(origin(offset as i64)), |_| ());
            view.apply(&mut batch);
        }
    }
}

fn with(view: View, all: &[Sent]) -> View {
    view.add_policy(PolicyRevision::new("shop", "v1", day(0), ["news"]), None).unwrap();
    all.iter().enumerate().for_each(|(offset, sent)| send(&view, offset, sent));
    view
}

fn reason(view: &View, who: &str) -> Reason {
    let rule = view.policies().rule(Name::new("shop"), Name::new("news"), day(200)).live();
    rule.decide(&view.history_at(&[subject(who)], rule.as_of()).unwrap().acts()).reason
}

fn any_sent() -> impl Strategy<Value = Sent> {
    let statuses = [[Status::Given; 4].as_slice(), &[Status::Refused, Status::Withdrawn, Status::Erased]].concat();
    let consent = (select(&NAMES[..]), select(statuses), 1..9_u32).prop_map(|(who, status, on)| said(who, status, on));
    let actions = select(vec![VERIFIED, VERIFIED, VERIFIED, UNVERIFIED, UNLINK]);
    let link = (select(&NAMES[..3]), select(&NAMES[..]), 1..9_u32, actions);
    prop_oneof![consent, link.prop_map(|(holder, identifier, on, action)| self::link(holder, identifier, on, action))]
}

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(16), failure_persistence: None, ..Default::default() }
}

proptest! {
    #![proptest_config(config(1500))]

    #[test]
    fn neither_order_nor_repeats_change_a_decision(
        (all, shuffled) in vec(any_sent(), 1..14).prop_flat_map(|all| (Just(all.clone()), Just([all.clone(), all].concat()).prop_shuffle())),
    ) {
        let [one, other] = [all, shuffled].map(|all| with(View::in_memory(), &all));
        prop_assert_eq!(NAMES.map(|who| reason(&one, who)), NAMES.map(|who| reason(&other, who)));
    }

    #[test]
    fn a_no_never_lets_anybody_in(all in vec(any_sent(), 1..14), who in select(&NAMES[..]), on in 1..9_u32) {
        let view = with(View::in_memory(), &all);
        let before = NAMES.map(|who| reason(&view, who));
        send(&view, all.len(), &said(who, Status::Withdrawn, on));
        for (who, before) in NAMES.into_iter().zip(before) {
            prop_assert!(before == Reason::Given || reason(&view, who) != Reason::Given, "{who}");
        }
    }

    #[test]
    fn voided_links_are_as_if_never_sent(all in vec(any_sent(), 1..14), first in 0..14_i64) {
        let (view, mut void) = (with(View::in_memory(), &all), EventVoid::default());
        (void.arrived_from, void.reason) = (Some(origin(first).arrived), "a mistake".into());
        view.add_void(&Void::Links(void), day(101)).unwrap();
        let is_kept = |(sent, offset): &(&Sent, i64)| *offset < first || matches!(sent, Sent::Consent(_));
        let kept: Vec<_> = all.iter().zip(0..).filter(is_kept).map(|(sent, _)| sent.clone()).collect();
        let without = with(View::in_memory(), &kept);
        prop_assert_eq!(NAMES.map(|who| reason(&view, who)), NAMES.map(|who| reason(&without, who)));
    }
}

proptest! {
    #![proptest_config(config(150))]

    #[test]
    fn wiping_changes_no_decision(all in vec(any_sent(), 4..14), erased in select(&NAMES[..4]), on in 3..9_u32, later in vec(any_sent(), 0..3)) {
        let (folder, all) = (tempfile::tempdir().unwrap(), [all, vec![said(erased, Status::Erased, on)]].concat());
        let [wiped, whole] = [View::open(folder.path()).unwrap().0, View::in_memory()].map(|view| with(view, &all));
        store(&wiped, 1);
        rewrite(&wiped);
        prop_assert_eq!(NAMES.map(|who| reason(&wiped, who)), NAMES.map(|who| reason(&whole, who)));
        for (offset, mut sent) in (all.len()..).zip(later) {
            let registered_on = match &mut sent {
                Sent::Link(link) => &mut link.registered_on,
                Sent::Consent(event) => &mut event.registered_on,
            };
            *registered_on = registered_on.plus_days(10);
            [&wiped, &whole].into_iter().for_each(|view| send(view, offset, &sent));
        }
        prop_assert_eq!(NAMES.map(|who| reason(&wiped, who)), NAMES.map(|who| reason(&whole, who)));
    }
}

#[test]
fn an_erasure_wipes_its_links_and_what_it_alone_held_and_withdraws_for_the_rest() {
    let folder = tempfile::tempdir().unwrap();
    let names = ["customer-erased", "alone@example.org", "shared@example.org", "unverified@example.org", "housemate"];
    let mut all = Vec::from(names.map(|who| said(who, Status::Given, 2)));
    all.extend([
        link(names[0], names[1], 1, VERIFIED),
        link(names[0], names[2], 1, VERIFIED),
        link(names[4], names[2], 1, VERIFIED),
        link(names[0], names[3], 1, UNVERIFIED),
        link(names[0], "only-in-a-link@example.org", 1, UNVERIFIED),
    ]);
    let view = with(View::open(folder.path()).unwrap().0, &all);
    let on_disk = |name: &str| {
        let has = |file: &PathBuf| fs::read(file).unwrap().windows(name.len()).any(|bytes| bytes == name.as_bytes());
        files(folder.path()).iter().any(has)
    };
    store(&view, 1);
    assert!(names.into_iter().chain(["only-in-a-link"]).all(on_disk));
    send(&view, 99, &said(names[0], Status::Erased, 5));
    store(&view, 2);
    rewrite(&view);
    assert_eq!(names.map(on_disk), [false, false, true, true, true]);
    assert!(!on_disk("only-in-a-link"));
    let expected = [Reason::Erased, Reason::Erased, Reason::Withdrawn, Reason::Withdrawn, Reason::Given];
    assert_eq!(names.map(|who| reason(&view, who)), expected);
}

#[test]
fn a_no_crosses_within_the_day_of_an_unlink_that_is_dated_by_day() {
    for (hours, expected) in [(23, Reason::Withdrawn), (24, Reason::Given)] {
        let by_day = day(5).with_period(Duration::from_secs(86_400));
        let mut end = LinkEvent::new(subject("1"), subject("one@example.org"), by_day);
        end.action = LinkAction::Unlink;
        let registered_on = day(5).plus(Duration::from_secs(hours * 3600));
        let no = ConsentEvent { registered_on, ..event("one@example.org", Status::Withdrawn, 0) };
        let all = [
            said("1", Status::Given, 2),
            link("1", "one@example.org", 1, UNVERIFIED),
            Sent::Link(end),
            Sent::Consent(no.into()),
        ];
        assert_eq!(reason(&with(View::in_memory(), &all), "1"), expected);
    }
}

#[test]
fn past_each_bound_and_no_sooner_people_are_held_and_listed() {
    type Ends = fn(usize) -> [String; 2];
    let shapes: [(usize, Excess, Ends); 3] = [
        (100, Excess::TooManyHolders, |number| [number.to_string(), "busy@example.org".into()]),
        (250, Excess::TooManyNames, |number| ["0".into(), format!("{number}@example.org")]),
        (32, Excess::ChainTooLong, |number| [number.to_string(), (number + 1).to_string()]),
    ];
    for (bound, excess, ends) in shapes {
        let links =
            |numbers: std::ops::Range<usize>| numbers.map(ends).map(|[one, other]| link(&one, &other, 1, UNVERIFIED));
        let yeses = ["0", "bystander"].map(|who| said(who, Status::Given, 2));
        let view = with(View::in_memory(), &links(0..bound).chain(yeses).collect::<Vec<_>>());
        let listed = || {
            let mut listed = Vec::new();
            view.for_each_past_bounds(|name, excess, _| listed.push((name.to_string(), excess))).unwrap();
            listed
        };
        assert_eq!((reason(&view, "0"), listed()), (Reason::Given, Vec::new()));
        links(bound..bound + 1).for_each(|link| send(&view, 1000, &link));
        assert_eq!([reason(&view, "0"), reason(&view, "bystander")], [Reason::Held, Reason::Given]);
        assert!(listed().contains(&("0".to_owned(), excess)));
    }
}

#[test]
fn a_circle_is_harmless() {
    let circle = [("1", "2"), ("2", "3"), ("3", "1"), ("1", "1")].map(|(one, other)| link(one, other, 1, VERIFIED));
    let view = with(View::in_memory(), &[&circle[..], &[said("3", Status::Given, 2)]].concat());
    assert_eq!(["1", "2", "3"].map(|who| reason(&view, who)), [Reason::Given; 3]);
    assert_eq!(view.history_at(&[subject("1")], AsOf::LATEST).unwrap().acts().len(), 1);
    send(&view, 9, &said("2", Status::Withdrawn, 3));
    assert_eq!(["1", "2", "3"].map(|who| reason(&view, who)), [Reason::Withdrawn; 3]);
}

#[test]
fn an_event_from_the_future_stops_no_no_and_passes_no_yes_before_its_time() {
    let linked = [link("1", "a", 1, VERIFIED), said("1", Status::Given, 2), said("b", Status::Given, 2)];
    let view =
        with(View::in_memory(), &[&linked[..], &[link("1", "a", 300, UNLINK), link("2", "b", 250, VERIFIED)]].concat());
    assert_eq!(["a", "2"].map(|who| reason(&view, who)), [Reason::NoConsent; 2]);
    assert_eq!(view.history_at(&[subject("2")], AsOf::live(day(250))).unwrap().acts().len(), 1);
    view.record(&event("a", Status::Withdrawn, 150), Some(Origin { arrived: day(150), ..origin(9) }));
    assert_eq!(reason(&view, "1"), Reason::Withdrawn);
}

#[test]
fn a_wiped_link_still_leads_to_the_noes_under_the_other_spelling_of_its_name() {
    let iri = |name: &Subject<'_>| (name.as_str() == "1").then(|| subject("http://example.org/user/1"));
    let mut all = vec![link("1", "7", 1, UNVERIFIED), said("7", Status::Given, 2), link("1", "7", 4, UNLINK)];
    all.extend([said("http://example.org/user/1", Status::Withdrawn, 3), said("1", Status::Erased, 5)]);
    let folder = tempfile::tempdir().unwrap();
    let view = with(View::open(folder.path()).unwrap().0, &all);
    view.set_spellings(Box::new(move |name| Vec::from_iter(iri(name))));
    let decide = || {
        let policies = view.policies();
        let question = LinkQuestion { as_of: AsOf::LATEST, policies: &policies, other_spelling: &iri };
        let history = view.history_of_row(&[subject("7")], &[], question).unwrap();
        policies.rule(Name::new("shop"), Name::new("news"), day(9)).decide(&history.acts()).reason
    };
    assert_eq!(decide(), Reason::Withdrawn);
    store(&view, 1);
    rewrite(&view);
    assert_eq!(decide(), Reason::Withdrawn);
}

#[test]
fn an_unlink_beside_an_erasure_and_a_second_erasure_leave_the_identifier_erased() {
    let first = [link("1", "a", 1, VERIFIED), said("a", Status::Given, 2), said("1", Status::Erased, 3)];
    for rest in [vec![link("1", "a", 3, UNLINK)], vec![link("1", "a", 4, UNLINK), said("1", Status::Erased, 5)]] {
        assert_eq!(reason(&with(View::in_memory(), &[&first[..], &rest].concat()), "a"), Reason::Erased);
    }
}
