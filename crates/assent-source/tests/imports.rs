//! Imports on virtual time: rows go in, and the rule judges the events that come out.
#![allow(clippy::unwrap_used)]

use std::{collections::BTreeMap, convert::Infallible, time::Duration};

use assent_codec::{Decoder, Record};
use assent_core::{Act, ConsentEvent, Name, Policies, PolicyRevision, RowBuf, Status, Subject, Timestamp, Zone};
use assent_source::import::{Event, Import, ImportSettings, Imported, RowId, RowRecord, Snapshot};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

fn time(second: i64) -> Timestamp {
    Timestamp::from_millis((1_750_000_000 + second) * 1000)
}

fn settings(changes: Value) -> ImportSettings {
    let mut fields = json!({
        "from": "table.csv", "subject": "{id}", "policy": "shop", "purpose": "news", "status": "{opted_in}",
        "registered_on": "{updated_at}", "given": ["true"], "withdrawn": ["false"], "ignored": ["pending"],
    });
    fields.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    serde_json::from_value(fields).unwrap()
}

fn import(changes: Value) -> Import {
    Import::new("signup", &settings(changes), Zone::Utc).unwrap()
}

/// An import with its stored rows and the log.
struct World<'i> {
    import: &'i Import,
    imported: Imported<'i>,
    stored: BTreeMap<RowId, Vec<u8>>,
    last_read: Option<Timestamp>,
    policies: Policies,
    log: Vec<Event>,
}

type Row<'r> = (&'r str, &'r str, i64);

impl<'i> World<'i> {
    fn new(import: &'i Import) -> Self {
        let mut policies = Policies::default();
        policies.add(PolicyRevision::new("shop", "v1", time(-1000), ["news"]), None).unwrap();
        Self {
            import,
            imported: Imported::new(import),
            stored: BTreeMap::new(),
            last_read: None,
            policies,
            log: Vec::new(),
        }
    }

    fn history<'l>(log: &'l [Event], who: &str) -> Vec<Act<'l>> {
        let act = |event: &'l Event| match event {
            Event::Consent(event) if event.subject.as_str() == who => Some(event.act(None)),
            _ => None,
        };
        log.iter().filter_map(act).collect()
    }

    fn consents(&self, who: &str) -> bool {
        self.policies
            .rule(Name::new("shop"), Name::new("news"), time(100_000))
            .decide(&Self::history(&self.log, who))
            .allowed()
    }

    fn elsewhere(&mut self, who: &str, status: Status, at: i64) {
        let event = ConsentEvent::new(Subject::new(who.to_owned()).unwrap(), status, time(at));
        self.log.push(Event::Consent(ConsentEvent {
            policy: Some("shop".into()),
            purpose: Some("news".into()),
            ..event
        }));
    }

    fn write_events(&mut self) {
        self.log.extend(self.imported.take_events());
        if self.imported.has_yeses() {
            self.store();
            self.imported.release_sure_yeses();
            self.log.extend(self.imported.take_events());
        }
        let Ok(()) = self.imported.date_grants(usize::MAX, |grant| {
            let history = Self::history(&self.log, grant.event.subject.as_str());
            Ok::<_, Infallible>(grant.dated(&history, &self.policies))
        });
        self.log.extend(self.imported.take_events());
    }

    fn store(&mut self) {
        for (id, value) in self.imported.take_changes(usize::MAX) {
            match value {
                Some(value) => self.stored.insert(id, value),
                None => self.stored.remove(&id),
            };
        }
    }

    fn restart(&mut self) {
        self.imported = Imported::new(self.import);
        assert!(self.stored.iter().all(|(id, value)| self.imported.load(*id, Some(value))));
    }

    fn read_without_storing(&mut self, rows: &[Row<'_>], now: i64) -> Result<bool, &'static str> {
        let mut snapshot = Snapshot::new(time(now));
        for (who, status, at) in rows {
            snapshot.add(self.import, RowBuf::from_iter([*who, *status, &time(*at).to_string()].map(Some)).row());
        }
        let outcome = self.imported.apply_snapshot(snapshot, self.last_read, time(now));
        self.write_events();
        outcome
    }

    fn read(&mut self, rows: &[Row<'_>], now: i64) -> Result<bool, &'static str> {
        let outcome = self.read_without_storing(rows, now);
        self.store();
        self.last_read = if outcome == Ok(true) { Some(time(now)) } else { self.last_read };
        outcome
    }

    /// A change of the row with this key, as Debezium sends it.
    fn change(&mut self, key: u8, operation: &str, row: Option<Row<'_>>, now: i64) {
        let after = row.map(|(who, status, at)| json!({"id": who, "opted_in": status, "updated_at": time(at)}));
        let value = json!({"op": operation, "before": null, "after": after, "source": {"ts_ms": time(now).millis()}});
        self.record(key, value.to_string().as_bytes(), now);
    }

    fn record(&mut self, key: u8, value: &[u8], now: i64) {
        let key = json!({"row": key}).to_string();
        let (key, value) = (Some(Record::new(key.as_bytes())), Some(Record::new(value)));
        let record = RowRecord { key, value, timestamp: time(now + 50), place: now.to_string(), is_old: false };
        self.imported.apply_record(&mut Decoder::new(Zone::Utc, None), record, time(now + 50)).unwrap();
        self.write_events();
        self.store();
    }
}

#[test]
fn reading_again_writes_nothing_and_a_touch_outvotes_no_no() {
    let import = import(json!({}));
    let mut world = World::new(&import);
    world.read(&[("1", "TRUE ", 1), ("2", "false", 1), ("3", "pending", 1)], 10).unwrap();
    assert_eq!(["1", "2", "3"].map(|who| world.consents(who)), [true, false, false]);
    world.elsewhere("1", Status::Withdrawn, 15);
    world.elsewhere("2", Status::Given, 15);
    world.restart();
    world.read(&[("1", "true", 18), ("2", "false", 1), ("3", "pending", 18)], 20).unwrap();
    assert_eq!((world.log.len(), world.consents("1"), world.consents("2")), (4, false, true));

    world.read(&[("1", "false", 25), ("2", "false", 18)], 30).unwrap();
    assert!(!world.consents("2"), "a no with a new time may be a second one");
    world.read(&[("1", "true", 35), ("2", "false", 18)], 40).unwrap();
    assert!(world.consents("1"));
}

#[test]
fn a_yes_in_a_snapshot_outvotes_a_no_only_if_its_time_is_declared() {
    for (time_is_consent, status, expected) in
        [(false, Status::Withdrawn, false), (false, Status::Erased, false), (true, Status::Withdrawn, true)]
    {
        let import = import(json!({"time_is_consent": time_is_consent}));
        let mut world = World::new(&import);
        ["1", "2", "3"].into_iter().for_each(|who| world.elsewhere(who, status, 5));
        world.read(&[("1", "true", 8)], 10).unwrap();
        world.read(&[("1", "true", 8), ("2", "true", 15)], 20).unwrap();
        world.change(3, "r", Some(("3", "true", 25)), 30);
        assert_eq!(["1", "2", "3"].map(|who| world.consents(who)), [expected; 3]);
    }
}

#[test]
fn a_no_counts_from_when_it_is_seen_where_its_time_has_not_moved() {
    let import = import(json!({}));
    let mut world = World::new(&import);
    world.read(&[("1", "true", 1)], 10).unwrap();
    world.elsewhere("1", Status::Given, 15);
    world.read(&[("1", "false", 1)], 20).unwrap();
    assert!(!world.consents("1"));
    world.read(&[("1", "true", 1)], 30).unwrap();
    assert!(!world.consents("1"), "an old copy of the table is no new yes");
}

#[test]
fn a_deleted_yes_is_a_withdrawal_and_a_reload_is_an_outage() {
    let import = import(json!({}));
    let (mut world, rows) = (World::new(&import), ["1", "2", "3", "4", "5", "6"].map(|who| (who, "true", 1)));
    world.read(&rows, 10).unwrap();
    assert!(world.read(&[], 20).unwrap_err().contains("allow_empty"));
    assert!(
        world.read(&[], 2000).is_err()
            && world.read(&rows[..2], 2001).is_err()
            && world.read(&rows[..5], 2050).is_err()
    );
    assert!(world.read(&rows[..5], 2100).is_err());
    assert_eq!((world.read(&rows, 2101), world.log.len()), (Ok(true), 6));

    world.restart();
    assert_eq!([world.read(&rows[1..], 2200), world.read(&rows[1..], 2201)], [Ok(false), Ok(true)]);
    assert_eq!(["1", "2"].map(|who| world.consents(who)), [false, true]);
    assert!(world.read(&rows[5..], 2300).unwrap_err().contains("reload_time"));
    assert_eq!((world.read(&rows[5..], 2360), world.consents("2")), (Ok(true), false));
    world.read(&[("1", "true", 2390), rows[1], rows[5]], 2400).unwrap();
    assert_eq!(["1", "2"].map(|who| world.consents(who)), [true, false]);
}

#[test]
fn of_several_rows_a_no_wins_unless_the_time_is_declared() {
    for time_is_consent in [false, true] {
        let import = import(json!({"time_is_consent": time_is_consent}));
        let mut world = World::new(&import);
        world.read(&[("1", "true", 3), ("1", "false", 2), ("2", "true", 2), ("2", "false", 2)], 10).unwrap();
        assert_eq!(["1", "2"].map(|who| world.consents(who)), [time_is_consent, false]);
        world.elsewhere("2", Status::Given, 12);
        world.read(&[("1", "true", 3), ("2", "true", 2), ("2", "false", 2), ("2", "false", 15)], 20).unwrap();
        assert_eq!(["1", "2"].map(|who| world.consents(who)), [time_is_consent, false]);
    }
}

#[test]
fn a_topic_gives_one_event_for_each_change_of_an_answer() {
    let import = import(json!({"from": "kafka:rows"}));
    let mut world = World::new(&import);
    world.elsewhere("1", Status::Withdrawn, 0);
    world.change(1, "c", Some(("1", "true", 1)), 1);
    assert!(world.consents("1"));
    world.elsewhere("1", Status::Withdrawn, 2);
    world.change(1, "u", Some(("1", "true", 3)), 3);
    world.change(1, "r", Some(("1", "true", 3)), 4);
    assert_eq!((world.consents("1"), world.log.len()), (false, 3));
    world.change(1, "u", Some(("1", "false", 5)), 5);
    world.change(1, "u", Some(("1", "true", 6)), 6);
    assert!(world.consents("1"));
    world.change(1, "u", Some(("2", "true", 7)), 7);
    assert_eq!(["1", "2"].map(|who| world.consents(who)), [false, true]);
    world.change(1, "d", None, 8);
    assert!(!world.consents("2"));
    world.change(2, "c", Some(("2", "true", 9)), 9);
    assert!(world.consents("2"));

    world.record(2, b"{cut off", 10);
    assert!(matches!(world.log.last(), Some(Event::Unreadable { subject: Some(who), .. }) if who == "2"));
}

#[test]
fn a_yes_ends_where_only_an_ignored_row_is_left_and_a_new_row_outvotes_only_a_deletion() {
    let import = import(json!({}));
    let mut world = World::new(&import);
    world.read(&[("1", "pending", 1), ("1", "true", 2), ("2", "false", 2), ("3", "false", 2)], 10).unwrap();
    for now in 20..22 {
        world.read(&[("1", "pending", 1), ("3", "pending", 15)], now).unwrap();
    }
    assert!(!world.consents("1"));
    world.read(&[("1", "true", 25), ("2", "true", 25), ("3", "true", 25)], 30).unwrap();
    assert_eq!(["1", "2", "3"].map(|who| world.consents(who)), [true, false, true]);
}

#[test]
fn records_that_come_again_change_nothing() {
    let import = import(json!({"from": "kafka:rows"}));
    let mut world = World::new(&import);
    for _ in 0..2 {
        world.change(1, "u", Some(("1", "false", 1)), 1);
        world.change(1, "d", None, 2);
        world.change(1, "c", Some(("1", "true", 3)), 3);
        assert!(world.consents("1"));
    }
}

#[test]
fn a_row_that_was_never_seen_is_still_withdrawn_or_held() {
    let import = import(json!({"from": "kafka:rows", "subject": "{row}", "valid_until": "{untill}"}));
    let mut world = World::new(&import);
    world.elsewhere("1", Status::Given, 1);
    let before = json!({"row": 1, "opted_in": true, "updated_at": time(1)});
    world.record(1, json!({"op": "d", "before": before}).to_string().as_bytes(), 2);
    assert!(!world.consents("1"));
    world.record(2, b"{cut off", 3);
    assert!(matches!(world.log.last(), Some(Event::Unreadable { subject: Some(who), .. }) if who == "2"));
    world.change(3, "c", Some(("3", "true", 4)), 4);
    assert!(matches!(world.log.last(), Some(Event::Unreadable { cause, .. }) if cause.contains("no column `untill`")));
}

#[test]
fn with_no_key_a_touch_is_no_new_yes_and_each_undated_no_is_a_new_one() {
    let import = import(json!({"from": "kafka:rows", "registered_on": null}));
    let mut world = World::new(&import);
    let send = |world: &mut World<'_>, is_yes: bool, now: i64| {
        let value = json!({"id": 1, "opted_in": is_yes, "note": now}).to_string();
        let value = Some(Record::new(value.as_bytes()));
        let record = RowRecord { key: None, value, timestamp: time(now), place: now.to_string(), is_old: false };
        world.imported.apply_record(&mut Decoder::new(Zone::Utc, None), record, time(now)).unwrap();
        world.write_events();
        world.consents("1")
    };
    assert!(send(&mut world, true, 1));
    world.elsewhere("1", Status::Withdrawn, 2);
    assert!(!send(&mut world, true, 3) && !send(&mut world, false, 4));
    world.elsewhere("1", Status::Given, 5);
    assert!(!send(&mut world, false, 6));
}

#[test]
fn a_truncated_table_is_an_outage_until_it_is_reloaded_and_quiet() {
    let import = import(json!({"from": "kafka:rows", "reload_time": "30s"}));
    let mut world = World::new(&import);
    world.change(1, "r", Some(("1", "true", 1)), 2);
    world.change(2, "r", Some(("2", "true", 1)), 3);
    world.change(0, "t", None, 10);
    world.restart();
    assert!(world.imported.settle_truncation(true, time(1000)).is_err());
    world.change(1, "c", Some(("1", "true", 1000)), 1000);
    assert!(world.imported.settle_truncation(false, time(1100)).is_err() && world.log.len() == 2);
    assert_eq!(world.imported.settle_truncation(false, time(1100).plus(Duration::from_secs(30))), Ok(()));
    world.write_events();
    assert_eq!(["1", "2"].map(|who| world.consents(who)), [true, false]);
}

#[test]
fn an_unlisted_value_is_a_record_that_no_decoder_reads_and_that_names_its_person() {
    let import = import(json!({"from": "webhook", "subject": "{user.mails.0}"}));
    for value in [json!("given"), json!(null), json!("maybe")] {
        let posted = json!({"user": {"mails": ["a@example.org"]}, "opted_in": value, "updated_at": time(1)});
        let event = import.posted(&posted, time(9)).unwrap().unwrap();
        let refusal = Decoder::new(Zone::Utc, None).consent(Record::new(&event.encoded().1)).map(drop).unwrap_err();
        assert!(matches!(refusal, assent_codec::DecodeError::Unreadable { names, .. } if names == ["a@example.org"]));
    }
    let undated = |status| import.posted(&json!({"user": {"mails": [1]}, "opted_in": status}), time(9));
    assert!(undated(true).is_err());
    assert!(matches!(undated(false), Ok(Some(Event::Consent(no))) if no.registered_on == time(9)));
}

#[test]
fn settings_that_cannot_work_are_refused_with_the_key() {
    for (changes, says) in [
        (json!({"subject": "id"}), "`subject` must name a column"),
        (json!({"subject": "{id"}), "`subject` has a { with no }"),
        (json!({"purpose": "{a..b}"}), "`purpose` has a name that is empty"),
        (json!({"identifier": "{mail}"}), "either `status`"),
        (json!({"ignored": ["True"]}), "listed twice"),
        (json!({"policy": null}), "need a `policy`"),
        (json!({"from": "sqlite:shop.db"}), "needs a `table`"),
        (json!({"from": "webhook", "registered_on": null}), "replay"),
    ] {
        let error = Import::new("signup", &settings(changes), Zone::Utc).map(drop).unwrap_err().to_string();
        assert!(error.starts_with("[imports.signup]") && error.contains(says), "{error}");
    }
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Answer(bool),
    Touch,
    WithdrawElsewhere,
    Read,
    /// Between writing the events and storing the rows.
    Crash,
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(17), failure_persistence: None, ..Default::default() })]

    #[test]
    fn whoever_last_said_no_anywhere_is_out_whatever_is_touched_or_read_again(
        steps in vec(prop::sample::select(vec![Step::Answer(true), Step::Answer(false), Step::Touch, Step::WithdrawElsewhere, Step::Read, Step::Crash]), 1..14),
    ) {
        let import = import(json!({}));
        let (mut world, mut row, mut consents, mut is_plain) = (World::new(&import), ("1", "true", 0), true, true);
        for (step, now) in steps.into_iter().chain([Step::Read]).zip(1..) {
            match step {
                Step::Answer(is_yes) if is_yes != (row.1 == "true") => (row, consents) = (("1", if is_yes { "true" } else { "false" }, now), is_yes),
                Step::Answer(_) | Step::Touch => row.2 = now,
                Step::WithdrawElsewhere => {
                    world.elsewhere("1", Status::Withdrawn, now);
                    (consents, is_plain) = (false, false);
                }
                Step::Read => drop(world.read(&[row], now)),
                Step::Crash => {
                    world.read_without_storing(&[row], now).unwrap();
                    world.restart();
                    is_plain = false;
                }
            }
        }
        prop_assert!(world.consents("1") == consents || (consents && !is_plain));
    }
}
