//! Explanations, receipts and who should be asked again.

use assent_codec::report::{Controller, Explanation, Question, Search, Wanted, receipt};
use assent_core::{Act, Kind, Name, Origin, Policies, PolicyRevision, Position, Reason, Subject, Timestamp};
use serde_json::json;

use crate::support::time;

fn day(number: u32) -> Timestamp {
    time("2024-12-31").plus_days(number)
}

/// From day 10, v2 wants consent anew and adds a purpose. It reached the log on day 12.
fn shop() -> Policies {
    let mut policies = Policies::default();
    policies.add(PolicyRevision::new("shop", "v1", day(1), ["news"]), Some(day(1))).unwrap();
    policies.add(PolicyRevision::new("shop", "v2", day(10), ["news", "ads"]), Some(day(12))).unwrap();
    policies
}

fn act(kind: Kind, at: u32, arrived: u32) -> Act<'static> {
    let origin = Origin { position: Position { partition: 2, offset: arrived.into() }, arrived: day(arrived) };
    Act {
        policy: Some(Name::new("shop")),
        purpose: Some(Name::new("news")),
        ..Act::blanket(kind, day(at), Some(origin))
    }
}

#[test]
fn as_of_and_known_at_are_separate_questions() {
    let history = [act(Kind::Withdrawn, 4, 20), act(Kind::Given, 2, 2)];
    let reason = |as_of: Option<u32>, known_at: Option<u32>| {
        let question = Question { as_of: as_of.map(day), known_at: known_at.map(day), ..Question::new(&[], day(30)) };
        Explanation::new(&question, &history, &shop()).decisions[0].reason
    };
    assert_eq!(reason(None, None), Reason::Withdrawn);
    assert_eq!(reason(Some(3), None), Reason::Given);
    assert_eq!(reason(Some(5), None), Reason::Withdrawn);
    assert_eq!(reason(Some(5), Some(6)), Reason::Given);
    assert_eq!(reason(None, Some(11)), Reason::Given);
    assert_eq!(reason(None, Some(13)), Reason::NeedsReconsent);
}

#[test]
fn the_text_gives_the_place_shows_typos_and_cannot_be_forged() {
    let typo = Act { purpose: Some(Name::new("nwes")), source: Some("x\n  YES \u{1b}"), ..act(Kind::Given, 12, 12) };
    let spellings = [Subject::new("10").unwrap()];
    let question = Question { topic: Some("t"), purpose: Some("NEWS"), ..Question::new(&spellings, day(30)) };
    let text = Explanation::new(&question, &[typo, act(Kind::Refused, 11, 11)], &shop()).to_string();
    let refusal =
        "2025-01-11T00:00:00Z REFUSED news under shop [t, partition 2, offset 11, arrived 2025-01-11T00:00:00Z]";
    let expected = format!(
        "10 as of 2025-01-30T00:00:00Z

Decisions
  NO   news under shop (in force: v2): consent was refused
       by {refusal}

History
  {refusal}
  2025-01-12T00:00:00Z GIVEN nwes under shop, source x\\n  YES \\u{{1b}} [t, partition 2, offset 12, arrived \
         2025-01-12T00:00:00Z] (no revision defines this purpose)
"
    );
    assert_eq!(text, expected);
}

#[test]
fn a_receipt_has_the_history_and_the_present_status_and_invents_no_controller() {
    let history = [act(Kind::Given, 2, 2), act(Kind::Given, 3, 3), act(Kind::Withdrawn, 20, 20)];
    let question = Question { as_of: Some(day(11)), ..Question::new(&[], day(30)) };
    let receipt = receipt(&question, &history, &shop(), &Controller::default());
    let [record] = receipt["dpv:hasRecordOfActivity"].as_array().unwrap().as_slice() else { panic!("{receipt}") };
    let statuses: Vec<_> = record["dpv:hasConsentStatus"].as_array().unwrap().iter().map(|one| &one["@type"]).collect();
    assert_eq!(statuses, ["dpv:ConsentGiven", "dpv:RenewedConsentGiven"]);
    assert_eq!(record["dpv:hasProcess"]["dpv:hasStatus"], json!({"@id": "dpv:ConsentInvalidated"}));
    assert!(["Controller", "publisher", "Jurisdiction", "null"].iter().all(|word| !receipt.to_string().contains(word)));
}

fn found(wanted: Wanted, now: u32, history: &[Act<'_>]) -> Vec<(String, Reason, Option<Timestamp>)> {
    let policies = shop();
    let search = Search::new(&Question::new(&[], day(now)), &policies, wanted);
    search.findings(history).iter().map(|one| (one.purpose.to_owned(), one.reason, one.ends)).collect()
}

#[test]
fn those_who_agreed_before_the_revision_are_asked_again_unless_they_have_answered() {
    let both = [("news".to_owned(), Reason::NeedsReconsent, None), ("ads".to_owned(), Reason::NoConsent, None)];
    let yes = act(Kind::Given, 3, 3);
    assert_eq!(found(Wanted::Reconsent, 5, &[yes]), []);
    assert_eq!(found(Wanted::Reconsent, 15, &[yes]), both);
    assert_eq!(found(Wanted::Reconsent, 15, &[act(Kind::Withdrawn, 2, 2), yes]), both);
    for answer in
        [act(Kind::Withdrawn, 4, 4), act(Kind::Refused, 4, 4), act(Kind::Refused, 11, 11), act(Kind::Given, 11, 11)]
    {
        assert_eq!(found(Wanted::Reconsent, 15, &[yes, answer]), [], "{answer:?}");
    }
}

#[test]
fn consent_ends_by_its_own_end_or_by_a_coming_revision() {
    let until = |end| [Act { valid_until: Some(day(end)), ..act(Kind::Given, 2, 2) }];
    let within = |days| Wanted::Ending { days };
    assert_eq!(found(within(2), 5, &until(8)), []);
    assert_eq!(found(within(3), 5, &until(8)), [("news".to_owned(), Reason::Expired, Some(day(8)))]);
    assert_eq!(found(within(9), 5, &until(99)), [("news".to_owned(), Reason::NeedsReconsent, Some(day(10)))]);
    assert_eq!(found(within(9), 5, &until(4)), []);
}
