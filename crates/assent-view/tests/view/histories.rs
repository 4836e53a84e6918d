//! What goes in comes out, whatever is stored, merged, erased or reopened in between.

use std::collections::BTreeSet;

use assent_core::{Act, Kind, Policies, PolicyRevision};
use assent_view::{Letter, LetterId};
use proptest::{option, prelude::*, sample::select, test_runner::RngSeed};

use super::*;

const PEOPLE: [&str; 4] = ["10", "http://data.example.com/user/10", "user_2@example.org", "3"];

#[derive(Clone, Debug)]
enum Step {
    Record(Box<ConsentEvent<'static>>),
    Store,
    Merge(Merge),
    Reopen,
}

fn any_step() -> impl Strategy<Value = Step> {
    let statuses = [[Status::Given; 5].as_slice(), &[Status::Refused, Status::Withdrawn, Status::Erased]].concat();
    let text = |texts: &'static [&'static str]| option::of(select(texts).prop_map(Into::into));
    let evidence = (
        text(&["a", "b", "0b0e1c6a-7d1f-4c55-9a3e-5f2f6a1d9c01"]),
        text(&["guardian"]),
        text(&["web", "https://example.org/?u=1"]),
        option::weighted(0.9, select(&["news", "news", "news", " NEWS", "ads", "Straße"][..]).prop_map(Into::into)),
    );
    let record = (select(&PEOPLE[..]), select(statuses), 0..9_u32, option::of(0..12_u32), evidence).prop_map(
        |(who, status, on, until, (event_id, given_by, source, purpose))| {
            let valid_until = until.map(|until| Timestamp::from_micros(day(until).micros() + 1));
            Step::Record(
                ConsentEvent { valid_until, event_id, given_by, source, purpose, ..event(who, status, on) }.into(),
            )
        },
    );
    let merge = select(&[Merge::IfWorthwhile, Merge::Everything][..]).prop_map(Step::Merge);
    prop_oneof![16 => record, 2 => Just(Step::Store), 1 => merge, 1 => Just(Step::Reopen)]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_stored_view_answers_like_the_plain_list_of_events(steps in proptest::collection::vec(any_step(), 1..50)) {
        let folder = tempfile::tempdir().unwrap();
        let mut view = View::open(folder.path()).unwrap().0;
        let mut events = Vec::<&ConsentEvent>::new();
        let mut policies = Policies::default();
        policies.add(PolicyRevision::new("shop", "v1", day(0), ["news"]), None).unwrap();
        for step in &steps {
            match step {
                Step::Record(event) => {
                    view.record(event, Some(origin(events.len() as i64)));
                    events.push(event);
                }
                Step::Store => store(&view, events.len() as i64),
                Step::Merge(how) => drop(view.merge(*how, &AtomicBool::new(false)).unwrap()),
                Step::Reopen => {
                    drop(view);
                    let (reopened, progress) = View::open(folder.path()).unwrap();
                    let next = progress.inputs.get(&Input::Consents).map_or(0, |input| input.next[0]);
                    (0..).zip(&events).skip(next as usize).for_each(|(offset, event)| reopened.record(event, Some(origin(offset))));
                    view = reopened;
                }
            }
            for spellings in [&PEOPLE[..2], &PEOPLE[2..3], &PEOPLE[3..]] {
                let own = (0..).zip(&events).filter(|(_, event)| spellings.contains(&event.subject.as_str()));
                let mut plain: Vec<Act> = own.map(|(offset, event)| event.act(Some(origin(offset)))).collect();
                let keys: Vec<_> = spellings.iter().map(|who| view.keyer().key(&subject(who))).collect();
                let history = view.history(&spellings.iter().map(|who| subject(who)).collect::<Vec<_>>()).unwrap();
                for on in [3, 7, 11] {
                    let rule = policies.rule(Name::new("shop"), Name::new("news"), day(on));
                    let [stored, plain] = [&history.acts(), &plain].map(|acts| rule.decide(acts)).map(|decision| (decision.reason, decision.by.map(|by| by.origin)));
                    prop_assert_eq!(stored, plain);
                    let for_a_job = view.reader().with_acts(&keys, news(), |acts, is_known| {
                        let decision = rule.decide(acts);
                        ((decision.reason, decision.by.map(|by| by.origin)), is_known)
                    });
                    prop_assert_eq!(for_a_job.unwrap(), (plain, !history.acts().is_empty()));
                }
                if plain.iter().all(|act| act.kind != Kind::Erased) {
                    plain.sort_by_key(|act| (act.at, act.kind, act.origin));
                    prop_assert_eq!(history.acts(), plain);
                }
            }
        }
    }
}

#[test]
fn many_people_and_more_names_than_the_table_holds_survive_a_merge() {
    let folder = tempfile::tempdir().unwrap();
    let view = View::open(folder.path()).unwrap().0;
    for number in 0..18_000 {
        let purpose = Some(format!("purpose {number}").into());
        view.record(&ConsentEvent { purpose, ..event(&(number % 6000).to_string(), Status::Given, 1) }, None);
        if number % 7000 == 0 {
            store(&view, number);
        }
    }
    store(&view, 18_000);
    rewrite(&view);
    let mut seen = 0;
    view.for_each_person(|who, acts| {
        let mut purposes: Vec<u32> =
            acts.iter().map(|act| act.purpose.unwrap().as_str()[8..].parse().unwrap()).collect();
        purposes.sort_unstable();
        let own: u32 = who.as_str().parse().unwrap();
        assert_eq!(purposes, [own, own + 6000, own + 12_000]);
        assert_eq!(events_of(&view, who.as_str()), 3);
        seen += 1;
    })
    .unwrap();
    assert_eq!((seen, view.usage().runs), (6000, 1));
}

fn holds(folder: &Path, text: &str) -> bool {
    files(folder).iter().any(|file| fs::read(file).unwrap().windows(text.len()).any(|bytes| bytes == text.as_bytes()))
}

#[test]
fn a_rewrite_leaves_no_byte_of_an_erased_person_also_after_a_replay() {
    let folder = tempfile::tempdir().unwrap();
    let view = View::open(folder.path()).unwrap().0;
    let traces = ["gone@example.org", "their-event", "their-guardian", "https://example.org/?visit=77"];
    let [who, event_id, given_by, source] = traces;
    let given = ConsentEvent {
        event_id: Some(event_id.into()),
        given_by: Some(given_by.into()),
        source: Some(source.into()),
        ..event(who, Status::Given, 1)
    };
    view.record(&event("stays@example.org", Status::Given, 1), None);
    view.record(&given, None);
    store(&view, 2);
    let found = || (view.usage().unpurged, traces.map(|trace| holds(folder.path(), trace)));
    view.record(&ConsentEvent { status: Status::Erased, registered_on: day(2), ..given.clone() }, None);
    store(&view, 3);
    assert_eq!(found(), (1, [true; 4]));
    rewrite(&view);
    assert_eq!(found(), (0, [false; 4]));
    view.record(&given, None);
    store(&view, 4);
    assert_eq!(found(), (0, [false; 4]), "a replay never reaches the disk");
    assert!(holds(folder.path(), "stays@example.org"));
    view.record(&ConsentEvent { registered_on: day(5), ..given }, None);
    let history = view.history(&[subject(who)]).unwrap();
    assert_eq!(history.acts(), [Act::blanket(Kind::Erased, day(2), None)], "a late retry is known by its hash");

    view.record(&ConsentEvent::new(subject(who), Status::Withdrawn, day(6)), None);
    store(&view, 5);
    assert!(!holds(folder.path(), who), "a no does not bring the person back");
}

#[test]
fn a_hold_ends_with_its_letter_and_a_letter_with_its_person() {
    let folder = tempfile::tempdir().unwrap();
    let view = View::open(folder.path()).unwrap().0;
    let id = |offset| LetterId { input: Input::Consents, position: origin(offset).position };
    let open = || {
        let mut offsets = Vec::new();
        view.letters(|letter| offsets.push(letter.id.position.offset)).unwrap();
        offsets
    };
    let mut batch = view.batch();
    batch.resolve_letter(id(3));
    for (offset, who) in [(1, "1"), (2, "2"), (3, "3")] {
        let arrived = origin(offset).arrived;
        let key = batch.push(&subject(who), &Act::blanket(Kind::Held, arrived, Some(origin(offset)))).key;
        batch.open_letter(&Letter { id: id(offset), arrived, cause: "not JSON".into(), people: vec![key] });
    }
    view.apply(&mut batch);
    store(&view, 4);
    assert_eq!((open(), ["1", "2", "3"].map(|who| events_of(&view, who))), (vec![1, 2], [1, 1, 0]));

    batch.resolve_letter(id(1));
    view.apply(&mut batch);
    view.record(&event("2", Status::Erased, 101), None);
    assert_eq!((open(), events_of(&view, "1")), (vec![], 0));
}

#[test]
fn a_look_up_for_one_purpose_passes_over_only_the_answers_to_others() {
    let view = View::in_memory();
    let about = |purpose: Option<&'static str>, status| ConsentEvent {
        purpose: purpose.map(Into::into),
        ..event("1", status, 1)
    };
    let look_up = || {
        let kinds = |acts: &[Act], is_known| (acts.iter().map(|act| act.kind).collect::<BTreeSet<_>>(), is_known);
        view.reader().with_acts(&[view.keyer().key(&subject("1"))], news(), kinds).unwrap()
    };
    assert_eq!(look_up(), ([].into(), false));
    for id in [None, Some("a"), Some("0b0e1c6a-7d1f-4c55-9a3e-5f2f6a1d9c01")] {
        for (options, status) in (0..8).zip([Status::Given, Status::Refused, Status::Withdrawn].into_iter().cycle()) {
            let has = |option: u8| options & option != 0;
            let (valid_until, given_by) = (has(1).then(|| day(9)), has(2).then(|| "guardian".into()));
            let event =
                ConsentEvent { event_id: id.map(Into::into), valid_until, given_by, ..about(Some("ads"), status) };
            view.record(&event, has(4).then(|| origin(1 << 40)));
        }
    }
    assert_eq!(look_up(), ([].into(), true));

    view.record(&about(Some(" NEWS"), Status::Refused), None);
    view.record(&about(None, Status::Withdrawn), None);
    view.record(&about(Some("ads"), Status::Erased), None);
    let mut batch = view.batch();
    batch.push(
        &subject("1"),
        &Act { purpose: Some(Name::new("ads")), ..Act::blanket(Kind::Held, day(2), Some(origin(7))) },
    );
    view.apply(&mut batch);
    assert_eq!(look_up(), ([Kind::Held, Kind::Refused, Kind::Withdrawn, Kind::Erased].into(), true));
}

#[test]
fn recent_acts_come_with_a_time_that_no_other_is_after() {
    let recent = |view: &View| {
        let keys = [view.keyer().key(&subject("1"))];
        view.reader().with_recent_acts(&keys, news(), |acts, latest_other| (acts.len(), latest_other)).unwrap()
    };
    let folder = tempfile::tempdir().unwrap();
    store(&View::open(folder.path()).unwrap().0, 0);
    let view = View::open(folder.path()).unwrap().0;
    view.record(&event("1", Status::Given, 7), None);
    assert_eq!(recent(&view), (1, Timestamp::MIN));
    assert!(view.seal(&progress(1)));
    assert_eq!(recent(&view), (0, day(7)));
    view.store().unwrap();
    view.record(&event("1", Status::Withdrawn, 3), None);
    assert_eq!(recent(&view), (1, day(7)));
    store(&view, 2);
    rewrite(&view);
    drop(view);
    assert_eq!(recent(&View::open(folder.path()).unwrap().0), (0, day(7)));
}
