//! A no is read generously: its period, its names, and the versions that it refuses.
#![allow(clippy::unwrap_used)]

use assent_core::{
    Act, ConsentEvent, DpvStatus, EventId, Kind, Lean, Name, Origin, Policies, PolicyRevision, Position, Reason,
    Status, Subject, Timestamp, Unmatched,
};

fn at(text: &str) -> Timestamp {
    format!("2025-{text}").parse().unwrap()
}

fn policies() -> Policies {
    let mut policies = Policies::default();
    for (policy, version, from, purposes) in [
        ("shop", "v1", "01-01", &["newsletter", "ads", "survey1", "survey2"][..]),
        ("shop", "v2", "06-01", &["newsletter", "newsletters", "ads"]),
        ("shops", "v1", "01-01", &["newsletter", "news-letter"]),
    ] {
        policies.add(PolicyRevision::new(policy, version, at(from), purposes.iter().copied()), None).unwrap();
    }
    policies
}

fn act(kind: Kind, time: &str) -> Act<'static> {
    let (policy, purpose) = (Some(Name::new("shop")), Some(Name::new("newsletter")));
    Act { policy, purpose, ..Act::blanket(kind, at(time), None) }
}

fn arrival(time: &str) -> Option<Origin> {
    Some(Origin { position: Position { partition: 0, offset: 0 }, arrived: at(time) })
}

fn reason(history: &[Act], time: &str) -> Reason {
    let rule = policies().rule(Name::new("shop"), Name::new("newsletter"), at(time));
    let reversed: Vec<_> = history.iter().rev().copied().collect();
    assert_eq!(rule.decide(history), rule.decide(&reversed));
    rule.decide(history).reason
}

#[test]
fn a_no_outvotes_each_yes_within_the_day_or_the_minute_that_dates_it() {
    for (kind, outvoted) in
        [(Kind::Withdrawn, Reason::Withdrawn), (Kind::Refused, Reason::Refused), (Kind::Erased, Reason::Erased)]
    {
        for (no, last, next) in [
            ("01-10", "01-10 23:59:59.999999", "01-11 00:00:00"),
            ("01-10 09:30", "01-10 09:30:59", "01-10 09:31:00"),
            ("01-10 09:30:00", "01-10 09:30:00", "01-10 09:30:01"),
        ] {
            assert_eq!(reason(&[act(kind, no), act(Kind::Given, last)], "02-01"), outvoted, "{no}");
            assert_eq!(reason(&[act(kind, no), act(Kind::Given, next)], "02-01"), Reason::Given, "{no}");
        }
    }
    assert_eq!(reason(&[act(Kind::Given, "01-02"), act(Kind::Withdrawn, "01-10")], "01-10"), Reason::Withdrawn);
}

#[test]
fn a_day_is_as_long_as_its_zone_makes_it() {
    let hours =
        |day| Timestamp::parse(day, "Europe/Berlin".parse().unwrap(), Lean::Late).unwrap().period().as_secs() / 3600;
    assert_eq!(["2025-03-30", "2025-07-01", "2025-10-26"].map(hours), [23, 24, 25]);
}

#[test]
fn the_period_ends_when_the_no_first_arrives() {
    let no = |id, time| Act { event_id: EventId::new(id), origin: arrival(time), ..act(Kind::Withdrawn, "01-10") };
    let yes = act(Kind::Given, "01-10 12:00:00");
    assert_eq!(reason(&[no("", "01-10 11:00:00"), yes], "02-01"), Reason::Given);
    assert_eq!(reason(&[no("", "01-10 13:00:00"), yes], "02-01"), Reason::Withdrawn);
    assert_eq!(reason(&[no("a", "01-10 11:00:00"), yes, no("a", "01-12")], "02-01"), Reason::Given);
    for (first, second) in [("a", "b"), ("", "")] {
        let history = [no(first, "01-10 11:00:00"), yes, no(second, "01-10 13:00:00")];
        assert_eq!(reason(&history, "02-01"), Reason::Withdrawn, "it may be a second no");
    }
}

#[test]
fn a_grant_from_the_future_counts_once_however_often_it_is_delivered() {
    let grant = ConsentEvent {
        policy: Some("shop".into()),
        purpose: Some("newsletter".into()),
        ..ConsentEvent::new(Subject::new("1").unwrap(), Status::Given, at("01-20 12:00:00"))
    };
    let first = grant.act(arrival("01-02"));
    assert_eq!(serde_json::to_value(first).unwrap()["event_id"], serde_json::Value::Null);
    for again in ["01-04", "01-25"].map(|time| grant.act(arrival(time))) {
        assert_eq!(reason(&[first, again], "02-01"), Reason::Given);
        assert_eq!(reason(&[first, act(Kind::Withdrawn, "01-03"), again], "02-01"), Reason::Withdrawn);
        assert_eq!(reason(&[first, act(Kind::Erased, "01-03"), again], "02-01"), Reason::Erased);
    }
    assert_eq!(reason(&[first, act(Kind::Withdrawn, "01-03"), act(Kind::Given, "01-21")], "02-01"), Reason::Given);
}

#[test]
fn an_undefined_name_counts_for_what_it_may_mean() {
    let yes = act(Kind::Given, "01-02");
    let takes = |policy: &str, purpose: &str| {
        let policy = Some(Name::new(policy)).filter(|name| !name.as_str().is_empty());
        let no = Act { policy, purpose: Some(Name::new(purpose)), ..act(Kind::Withdrawn, "01-10") };
        let is_taken = reason(&[yes, no], "02-01") == Reason::Withdrawn;
        assert!(!is_taken || policies().sole_purpose(&no).is_none_or(|sole| Some(sole) == yes.purpose));
        assert!(!is_taken || Unmatched::of(&no, &[yes], &policies()).is_none());
        is_taken
    };
    for purpose in [
        "all",
        "*",
        "ALL_PURPOSES",
        "news-letter",
        "News Letter",
        "newsleter",
        "newslettre",
        "newsletters",
        "ads, newsletter",
        "ads|news-letter",
        "ads newsletter",
        "{ads,newsletter}",
        "https://example.org/purposes#newsletter",
    ] {
        assert!(takes("shop", purpose), "{purpose}");
    }
    for purpose in ["ads", "analytics", "news", "ads, analytics", "https://example.org/newsletter/ads"] {
        assert!(!takes("shop", purpose), "{purpose}");
    }
    assert!(takes("all", "newsletter") && takes("shpo", "all") && takes("crm, shop", "newsletter"));
    assert!(!takes("shops", "newsletter") && !takes("crm", "newsletter") && !takes("", "news-letter"));
}

#[test]
fn a_near_name_that_was_defined_when_the_no_was_made_means_itself() {
    let no = |time| Act { purpose: Some(Name::new("newsletters")), ..act(Kind::Withdrawn, time) };
    let yes = Act { version: Some(Name::new("v2")), ..act(Kind::Given, "05-01") };
    assert_eq!(reason(&[yes, no("05-20")], "07-01"), Reason::Withdrawn);
    assert_eq!(reason(&[yes, no("06-20")], "07-01"), Reason::Given);
    let misspelt_yes = Act { purpose: Some(Name::new("news-letter")), ..act(Kind::Given, "01-02") };
    assert_eq!(reason(&[misspelt_yes], "02-01"), Reason::NoConsent);
}

#[test]
fn a_word_for_all_takes_nothing_as_part_of_another_name() {
    let no = |purpose| Act { purpose: Some(Name::new(purpose)), ..act(Kind::Withdrawn, "01-20") };
    for (purpose, expected) in
        [("all emails", Reason::Withdrawn), ("sms, any", Reason::Withdrawn), ("global partners", Reason::Given)]
    {
        assert_eq!(reason(&[act(Kind::Given, "01-02"), no(purpose)], "02-01"), expected, "{purpose}");
    }
}

#[test]
fn a_refusal_counts_for_its_version_and_for_later_ones() {
    let refusal = |version, time| Act { version: Some(Name::new(version)), ..act(Kind::Refused, time) };
    assert_eq!(reason(&[act(Kind::Given, "06-02"), refusal("v1", "06-10")], "07-01"), Reason::Refused);
    let history = [refusal("v2", "01-10"), act(Kind::Given, "01-20")];
    assert_eq!((reason(&history, "02-01"), reason(&history, "07-01")), (Reason::Given, Reason::Refused));
}

#[test]
fn who_agreed_again_before_a_revision_needs_asking() {
    for no in [Kind::Withdrawn, Kind::Refused] {
        assert_eq!(reason(&[act(no, "01-10"), act(Kind::Given, "01-20")], "07-01"), Reason::NeedsReconsent);
        assert_ne!(reason(&[act(no, "01-10"), act(Kind::Given, "01-10 09:00")], "07-01"), Reason::NeedsReconsent);
        assert_ne!(reason(&[act(Kind::Given, "01-02"), act(no, "01-10")], "07-01"), Reason::NeedsReconsent);
    }
}

#[test]
fn plain_words_are_a_no_and_never_a_yes() {
    for word in
        ["unsubscribed", "Revoked", "opt-out", "OPTED_OUT", "STOP", "expired", "consent_withdrawn", "UNSUBSCRIBE_ALL"]
    {
        assert_eq!(word.parse(), Ok(Status::Withdrawn), "{word}");
    }
    for word in ["subscribed", "granted", "opt-in", "pending", "unknown"] {
        assert!(word.parse::<Status>().is_err(), "{word}");
    }
}

#[test]
fn a_dpv_status_leaves_the_source_as_it_was_written() {
    let source = DpvStatus::read("dpv:ConsentExpired").unwrap().added_to(Some("crm"));
    let json = serde_json::to_value(Act { source: Some(&source), ..act(Kind::Withdrawn, "01-10") }).unwrap();
    assert_eq!(json["source"], "crm");
    assert_eq!(DpvStatus::split(Some(&source)), (Some("crm"), Some(DpvStatus::Expired)));
}

#[test]
fn a_no_that_reaches_nobody_has_its_cause() {
    let (yes, no) = (Act { origin: arrival("01-02"), ..act(Kind::Given, "01-02") }, act(Kind::Withdrawn, "01-10"));
    let cause = |no: Act, history: &[Act]| Unmatched::of(&no, history, &policies());
    let (other, early) = (Some(Name::new("other")), "2024-01-01".parse().unwrap());
    assert_eq!(cause(no, &[yes, no]), None);
    assert_eq!(cause(yes, &[yes]), None);
    assert_eq!(cause(no, &[no, no]), Some(Unmatched::UnknownPerson));
    assert_eq!(cause(Act { policy: other, ..no }, &[yes]), Some(Unmatched::UnknownPolicy));
    assert_eq!(cause(Act { purpose: other, ..no }, &[yes]), Some(Unmatched::UnknownPurpose));
    assert_eq!(cause(Act { version: other, ..no }, &[yes]), None);
    assert_eq!(cause(Act { version: other, kind: Kind::Refused, ..no }, &[yes]), Some(Unmatched::UnknownVersion));
    assert_eq!(cause(Act { at: early, origin: arrival("01-03"), ..no }, &[yes]), Some(Unmatched::BeforePolicy));
    assert_eq!(cause(Act { at: early, origin: arrival("01-01"), ..no }, &[yes]), None);
}
