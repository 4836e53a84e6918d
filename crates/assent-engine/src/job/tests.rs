//! Jobs on virtual time, against a partition in memory.

use std::collections::BTreeMap;

use assent_core::{ConsentEvent, Name, PolicyRevision, RowBuf, Status, Subject, ValueFormat};
use assent_cube::{DEFAULT_BASE_IRI, Dsd, Person, Scratch};
use assent_view::View;
use proptest::{option, prelude::*, sample::select, test_runner::RngSeed};

use super::*;
use crate::{
    rows::resolved,
    snapshot::{Delivery, Sorter},
    spellings::Spellings,
};

const DSD: &str = r#"
    @prefix qb: <http://purl.org/linked-data/cube#> .
    @prefix rr: <http://www.w3.org/ns/r2rml#> .
    @prefix dct: <http://purl.org/dc/terms/> .
    @prefix ont: <https://w3id.org/consent-mapping-jit#> .
    <#dsd> rr:tableName "orders" ; ont:forPolicy "shop" ; ont:forPurpose "news" ;
        qb:component [ qb:dimension dct:identifier ; rr:template "http://example.org/user/{id}" ],
            [ qb:dimension <#year> ; rr:column "year" ], [ qb:measure <#total> ; rr:column "total" ],
            [ qb:measure <#mbox> ; rr:template "mailto:{total}@example.org" ] ."#;

/// Person, year and total. The total also makes the row's address.
type Order = (u32, u8, u8);

fn day(number: u32) -> Timestamp {
    Timestamp::default().plus_days(20_000 + number)
}

/// It refuses a record that repeats its key's value.
#[derive(Default)]
struct Topic {
    content: BTreeMap<Vec<u8>, (Vec<u8>, [String; 2])>,
    /// For each record, whether it added.
    log: Vec<bool>,
}

impl Sink for Topic {
    fn write(&mut self, output: Output<'_>) {
        self.log.push(matches!(output, Output::Observation { .. }));
        match output {
            Output::Observation { key, value, person, .. } => {
                let spellings = [&person.term, person.bare.as_ref().unwrap()].map(Subject::to_string);
                let before = self.content.insert(key.to_vec(), (value.to_vec(), spellings));
                assert!(before.is_none_or(|(before, _)| before != value), "a repeated observation");
            }
            Output::Tombstone { key } => assert!(self.content.remove(key).is_some(), "a repeated tombstone"),
        }
    }

    fn withdrawal_served(&mut self, _: Timestamp) {}
}

struct Rig {
    view: View,
    cube: Arc<Cube>,
    encoder: Arc<Encoder>,
    orders: Vec<Order>,
    topic: Topic,
    job: Job,
    moment: Moment,
}

impl Rig {
    fn new(orders: &[Order]) -> Self {
        let cube =
            Arc::new(Cube::new(Dsd::parse(&[DSD]).unwrap(), &"orders".parse().unwrap(), DEFAULT_BASE_IRI).unwrap());
        let view = View::in_memory();
        view.add_policy(PolicyRevision::new("shop", "v1", day(0), ["news"]), None).unwrap();
        let moment =
            Moment { now: day(1), noted: Probe::MIN, next_probe: Probe(1), fresh: None, is_whole: true, trouble: None };
        let job = Job::new(Some(cube.clone()), Found::default(), &view, moment);
        let encoder = Arc::new(Encoder::new(cube.clone(), ValueFormat::JsonLd));
        let mut rig = Self { view, cube, encoder, orders: orders.to_vec(), topic: Topic::default(), job, moment };
        rig.deliver();
        rig
    }

    fn row(&self, (person, year, total): Order) -> RowBuf {
        let cells = BTreeMap::from([("id", person), ("year", year.into()), ("total", total.into())]);
        let texts: Vec<_> = self.cube.columns().iter().map(|column| cells[column.name.as_str()].to_string()).collect();
        texts.iter().map(|text| Some(text.as_str())).collect()
    }

    fn deliver(&mut self) {
        self.run();
        let mut sorter = Sorter::new(&self.cube, self.view.keyer(), 1, |_| true);
        self.orders.iter().for_each(|&order| sorter.push(self.row(order).row()));
        let (_, snapshot, faults) = sorter.finish().next().unwrap();
        let (encoder, snapshot) = (self.encoder.clone(), Some(snapshot));
        self.job.deliver(Delivery { encoder, snapshot, changes: Vec::new(), faults }, self.moment);
    }

    /// Gives a person one order or none, as a change topic would.
    fn change(&mut self, person: u32, order: Option<(u8, u8)>) {
        self.run();
        self.orders.retain(|order| order.0 != person);
        self.orders.extend(order.map(|(year, total)| (person, year, total)));
        let row = self.row(order.map_or((person, 0, 0), |(year, total)| (person, year, total)));
        let spellings = Spellings::of_row(&self.cube, self.view.keyer(), row.row(), &mut String::new()).unwrap();
        let changes = vec![resolved(&self.cube, spellings, order.map(|_| row.row()).into_iter().collect(), &mut drop)];
        let (encoder, faults) = (self.encoder.clone(), Faults::default());
        self.job.deliver(Delivery { encoder, snapshot: None, changes, faults }, self.moment);
    }

    /// A new job that knows only what it reads back, and has no rows yet.
    fn restart(&mut self) {
        self.job = Job::new(Some(self.cube.clone()), self.read_back(), &self.view, self.moment);
    }

    fn compare(&mut self, found: Found) -> Option<Comparison> {
        self.job.compare_with(found);
        std::iter::from_fn(|| self.job.compare()).last()
    }

    fn read_back(&self) -> Found {
        let mut found = FoundBuilder::default();
        for (key, (value, spellings)) in &self.topic.content {
            let [term, bare] = spellings.each_ref().map(Subject::new);
            let person = term.map(|term| Person { term, bare });
            found.read(
                self.view.keyer(),
                Published { key, value: Some(value), person: person.as_ref(), conditions: None },
            );
        }
        found.finish()
    }

    fn send(&mut self, who: &str, status: Status, valid_until: Option<u32>) {
        self.moment.now = Timestamp::from_micros(self.moment.now.micros() + 1);
        self.send_dated(who, status, self.moment.now, valid_until);
    }

    fn send_dated(&mut self, who: &str, status: Status, at: Timestamp, valid_until: Option<u32>) {
        let event = ConsentEvent {
            policy: Some("shop".into()),
            purpose: Some("news".into()),
            valid_until: valid_until.map(day),
            ..ConsentEvent::new(Subject::new(who).unwrap(), status, at)
        };
        self.view.record(&event, None);
        let no_arrived = (status != Status::Given).then_some(self.moment.now);
        let change = Change { key: self.view.keyer().key(&event.subject), purpose: PurposeTag::ALL, no_arrived };
        self.job.note(&[change], self.moment);
    }

    /// Does all that can be done without a new probe.
    fn run(&mut self) {
        loop {
            self.job.advance(&self.view.policies(), self.moment);
            if !self.job.work(&mut self.view.reader(), &mut self.topic, self.moment).unwrap() {
                return;
            }
        }
    }

    fn probe(&mut self) {
        (self.moment.fresh, self.moment.next_probe) = (Some(self.moment.next_probe), self.moment.next_probe.next());
        self.run();
        self.moment.noted = self.moment.fresh.unwrap();
    }

    fn settle(&mut self) {
        self.run();
        self.probe();
        assert_eq!(self.job.oldest_work(self.moment.now), None);
    }

    fn consents(&self, person: &str, address: &str) -> bool {
        let spellings =
            [person.to_owned(), format!("http://example.org/user/{person}")].map(|text| Subject::new(text).unwrap());
        let rule = self.view.policies().rule(Name::new("shop"), Name::new("news"), self.moment.now);
        let (addresses, policies) = ([Subject::new(address).unwrap()], self.view.policies());
        let history =
            self.view.history_of_row(&spellings, &addresses, assent_view::LinkQuestion::new(rule.as_of(), &policies));
        rule.decide(&history.unwrap().acts()).allowed()
    }

    fn people(&self) -> Vec<&str> {
        self.topic.content.values().map(|(_, [_, bare])| bare.as_str()).collect()
    }

    /// The partition as it should be, worked out row by row.
    fn expected(&self) -> BTreeMap<Vec<u8>, Vec<u8>> {
        let mut expected = BTreeMap::new();
        for &(person, year, total) in &self.orders {
            let is_disputed = self.orders.iter().any(|other| (other.0, other.1) == (person, year) && other.2 != total);
            if !is_disputed && self.consents(&person.to_string(), &format!("{total}@example.org")) {
                let row = self.row((person, year, total));
                let mut keep = |key: &[u8], value: &[u8]| drop(expected.insert(key.to_vec(), value.to_vec()));
                self.encoder.encode(row.row(), &mut Scratch::default(), &mut keep);
            }
        }
        expected
    }
}

fn published(people: u32) -> Rig {
    let mut rig = Rig::new(&(1..=people).map(|person| (person, 1, 1)).collect::<Vec<_>>());
    (1..=people).for_each(|person| rig.send(&person.to_string(), Status::Given, Some(10)));
    rig.settle();
    rig.topic.log.clear();
    rig
}

#[test]
fn a_grant_waits_for_a_probe_that_began_after_it() {
    let mut rig = Rig::new(&[(1, 1, 1), (2, 1, 1)]);
    rig.settle();
    rig.send("1", Status::Given, None);
    rig.send("2", Status::Given, None);
    rig.run();
    assert!(rig.topic.log.is_empty());
    rig.send("2", Status::Withdrawn, None);
    rig.probe();
    assert_eq!((rig.people(), &rig.topic.log[..]), (vec!["1"], &[true][..]));
}

#[test]
fn a_sweep_that_is_under_way_does_not_add_for_a_newer_grant() {
    let mut rig = Rig::new(&[(1, 1, 1)]);
    rig.run();
    (rig.moment.fresh, rig.moment.next_probe) = (Some(Probe(1)), Probe(2));
    rig.send("1", Status::Given, None);
    rig.run();
    assert!(rig.topic.log.is_empty());
    rig.probe();
    assert_eq!(rig.people(), ["1"]);
}

#[test]
fn outstanding_work_keeps_later_probes_out_of_the_manifest() {
    let mut rig = published(1);
    rig.moment.next_probe = Probe(9);
    rig.send("1", Status::Withdrawn, None);
    assert_eq!(rig.job.oldest_removal(rig.moment.now), Some(Probe(1)));
    rig.restart();
    assert_eq!(rig.job.oldest_removal(rig.moment.now), Some(Probe::MIN));
}

#[test]
fn removals_need_no_fresh_view_and_no_source() {
    let mut rig = published(3);
    rig.restart();
    rig.moment.fresh = None;
    rig.send("http://example.org/user/2", Status::Withdrawn, None);
    rig.run();
    assert_eq!(rig.people(), ["1", "3"]);
    assert_eq!(rig.job.next_due(), Some(day(10)));
    rig.moment.now = day(10);
    rig.run();
    assert!(rig.people().is_empty());
}

#[test]
fn a_no_under_the_address_of_a_row_that_has_changed_waits_for_no_probe() {
    let mut rig = published(1);
    rig.change(1, Some((1, 2)));
    rig.run();
    assert_eq!(rig.people(), ["1"]);
    rig.send("1@example.org", Status::Withdrawn, None);
    rig.run();
    assert!(rig.people().is_empty());
    rig.probe();
    assert_eq!(rig.people(), ["1"]);
}

#[test]
fn a_late_no_takes_nothing_back_that_a_stored_yes_has_given_since() {
    let mut rig = published(2);
    assert!(rig.view.seal(&Default::default()));
    rig.send_dated("1", Status::Withdrawn, day(1), None);
    rig.send("2", Status::Withdrawn, None);
    rig.run();
    assert_eq!(rig.people(), ["1"]);
}

#[test]
fn a_view_that_is_not_whole_removes_only_on_a_no_that_it_has_seen() {
    let mut rig = published(2);
    let policies = rig.view.policies();
    rig.view = View::in_memory();
    rig.view.add_policy(policies.iter().next().unwrap()[0].revision.clone(), None).unwrap();
    rig.moment = Moment { is_whole: false, fresh: None, ..rig.moment };
    rig.restart();
    rig.send("1", Status::Withdrawn, None);
    rig.run();
    assert_eq!(rig.people(), ["2"]);
    rig.moment.is_whole = true;
    rig.run();
    assert!(rig.people().is_empty());
}

#[test]
fn a_reconciliation_writes_the_difference_removals_first() {
    let mut rig = published(300);
    rig.topic.content.insert(b"foreign".to_vec(), (b"{}".to_vec(), Default::default()));
    rig.orders.splice(..3, [(1, 2, 1), (2, 1, 9)]);
    rig.restart();
    rig.deliver();
    rig.settle();
    assert_eq!(rig.topic.log, [false, false, false, true, true]);
}

#[test]
fn a_job_goes_on_while_it_is_read_back_and_finds_no_difference_in_what_it_wrote_meanwhile() {
    let mut rig = published(300);
    for person in [10, 20] {
        rig.job.begin_reconciliation();
        rig.send(&person.to_string(), Status::Withdrawn, None);
        rig.change(person + 1, None);
        rig.run();
        let found = rig.read_back();
        rig.send(&(person + 2).to_string(), Status::Withdrawn, None);
        rig.change(person + 3, None);
        rig.change(person + 4, Some((2, 2)));
        rig.send(&person.to_string(), Status::Given, None);
        rig.settle();
        // This one's record is outdated, and stays until the next probe.
        rig.change(person + 5, Some((1, 2)));
        rig.run();
        assert_eq!(rig.compare(found), Some(Comparison::Same));
        rig.settle();
    }
    assert_eq!(rig.people().len(), 294);
}

#[test]
fn a_reconciliation_notices_a_missing_a_changed_and_a_further_record() {
    let damages: [fn(&mut Topic); 5] = [
        |topic| drop(topic.content.pop_first()),
        |topic| topic.content.values_mut().take(1).for_each(|(value, _)| value.push(b' ')),
        |topic| drop(topic.content.insert(b"nobody's".to_vec(), (b"{}".to_vec(), Default::default()))),
        |topic| drop(topic.content.insert(b"second".to_vec(), topic.content.values().next().unwrap().clone())),
        |topic| drop(topic.content.insert(b"stranger".to_vec(), (b"{}".to_vec(), ["urn:x:0", "0"].map(Into::into)))),
    ];
    for damage in damages {
        let mut rig = published(300);
        rig.job.begin_reconciliation();
        assert_eq!(rig.compare(rig.read_back()), Some(Comparison::Same));
        damage(&mut rig.topic);
        rig.job.begin_reconciliation();
        assert_eq!(rig.compare(rig.read_back()), Some(Comparison::Different));
    }
}

#[test]
fn more_changes_and_expiries_than_a_queue_holds_are_all_served() {
    let mut rig = published(9000);
    (1..=4500).for_each(|person| rig.send(&person.to_string(), Status::Withdrawn, None));
    rig.run();
    assert_eq!(rig.job.observations(), 4500);
    assert_eq!(rig.job.ending_before([day(10), day(11)]), [0, 4500]);
    rig.moment.now = day(10);
    rig.run();
    assert_eq!(rig.job.left_out(), [("expired".to_owned(), 4500), ("withdrawn".to_owned(), 4500)].into());
}

#[test]
fn the_places_of_deleted_people_serve_new_ones_who_can_then_withdraw() {
    let mut rig = published(3);
    for person in 4..50 {
        rig.change(person - 3, None);
        rig.settle();
        rig.send(&person.to_string(), Status::Given, None);
        rig.change(person, Some((1, 1)));
        rig.settle();
    }
    rig.send("48", Status::Withdrawn, None);
    rig.run();
    assert_eq!((rig.people(), rig.job.people.places()), (vec!["47", "49"], 3));
}

#[test]
fn a_new_person_does_not_wait_for_the_probe_of_the_one_who_had_their_place() {
    let mut rig = published(1);
    rig.send("2", Status::Given, None);
    rig.orders = vec![(2, 1, 1)];
    rig.restart();
    rig.deliver();
    let reached = rig.moment.next_probe;
    rig.moment.next_probe = reached.next();
    rig.send("1", Status::Withdrawn, None);
    rig.moment.fresh = Some(reached);
    rig.run();
    assert_eq!(rig.people(), ["2"]);
}

#[test]
fn a_closed_job_takes_everything_back() {
    let mut rig = published(3);
    rig.job.close(rig.moment);
    rig.run();
    assert_eq!((rig.people().len(), rig.job.observations(), rig.job.is_building()), (0, 0, false));
}

#[test]
fn rows_of_nobody_known_give_a_warning() {
    let mut rig = Rig::new(&[(1, 1, 1)]);
    rig.send("customer-1", Status::Given, None);
    rig.settle();
    assert!(rig.job.warning().unwrap().contains("Compare the events' `subject`"));
    rig.send("1", Status::Refused, None);
    rig.settle();
    assert_eq!(rig.job.warning(), None);
}

#[derive(Clone, Debug)]
enum Step {
    Send(u32, bool, Status, Option<u32>),
    SendUnderAddress(u8, Status),
    Days(u32),
    Revise(u32, bool),
    Source(Vec<Order>),
    Change(u32, Option<(u8, u8)>),
    Restart,
    /// Begins a reconciliation, reads back for it, or compares.
    Reconcile,
    Probe,
    Slice,
}

fn any_step() -> impl Strategy<Value = Step> {
    let statuses = [[Status::Given; 5].as_slice(), &[Status::Refused, Status::Withdrawn, Status::Erased]].concat();
    prop_oneof![
        8 => (0..4_u32, any::<bool>(), select(statuses.clone()), option::of(1..4_u32))
            .prop_map(|(person, as_iri, status, days)| Step::Send(person, as_iri, status, days)),
        2 => (0..2_u8, select(statuses)).prop_map(|(total, status)| Step::SendUnderAddress(total, status)),
        2 => (1..3_u32).prop_map(Step::Days),
        1 => (0..3_u32, any::<bool>()).prop_map(|(days, anew)| Step::Revise(days, anew)),
        2 => proptest::collection::vec((0..4_u32, 0..2_u8, 0..2_u8), 0..8).prop_map(Step::Source),
        2 => (0..4_u32, option::of((0..2_u8, 0..2_u8))).prop_map(|(person, order)| Step::Change(person, order)),
        1 => Just(Step::Restart),
        5 => Just(Step::Reconcile),
        3 => Just(Step::Probe),
        3 => Just(Step::Slice),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

    #[test]
    fn whatever_happens_nobody_stays_without_consent_and_the_end_is_exact(steps in proptest::collection::vec(any_step(), 1..60)) {
        let mut rig = Rig::new(&[(0, 0, 0), (1, 0, 0), (1, 1, 0), (2, 0, 1)]);
        let (mut today, mut found) = (1, None);
        for (number, step) in steps.into_iter().enumerate() {
            match step {
                Step::Send(person, as_iri, status, days) => {
                    let prefix = if as_iri { "http://example.org/user/" } else { "" };
                    rig.send(&format!("{prefix}{person}"), status, days.map(|days| today + days));
                }
                Step::SendUnderAddress(total, status) => rig.send(&format!("{total}@example.org"), status, None),
                Step::Days(days) => {
                    today += days;
                    rig.moment.now = day(today);
                }
                Step::Revise(days, requires_reconsent) => {
                    let revision = PolicyRevision::new("shop", format!("r{number}"), day(today + days), ["news"]);
                    rig.view.add_policy(PolicyRevision { requires_reconsent, ..revision }, None).unwrap();
                }
                Step::Source(orders) => {
                    rig.orders = orders;
                    rig.deliver();
                }
                Step::Change(person, order) => rig.change(person, order),
                Step::Restart => rig.restart(),
                Step::Reconcile if !rig.job.is_reconciling() => {
                    rig.job.begin_reconciliation();
                    found = None;
                }
                Step::Reconcile => match found.take() {
                    None => found = Some(rig.read_back()),
                    Some(found) => prop_assert_eq!(rig.compare(found), Some(Comparison::Same)),
                },
                Step::Slice => {
                    rig.job.advance(&rig.view.policies(), rig.moment);
                    rig.job.work(&mut rig.view.reader(), &mut rig.topic, rig.moment).unwrap();
                }
                Step::Probe => {
                    rig.probe();
                    for (value, [_, person]) in rig.topic.content.values() {
                        let value: serde_json::Value = serde_json::from_slice(value).unwrap();
                        prop_assert!(rig.consents(person, value["mbox"].as_str().unwrap()));
                    }
                }
            }
            prop_assert_eq!(rig.job.observations(), rig.topic.content.len() as u64);
        }
        rig.deliver();
        rig.settle();
        let content = rig.topic.content.iter().map(|(key, (value, _))| (key.clone(), value.clone()));
        prop_assert_eq!(content.collect::<BTreeMap<_, _>>(), rig.expected());
        let accounted_for = rig.job.observations() + rig.job.left_out().values().sum::<u64>();
        prop_assert_eq!(accounted_for, rig.orders.len() as u64);
    }
}
