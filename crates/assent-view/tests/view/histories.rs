//! What goes in comes out, whatever is stored, merged, erased or reopened in between.

use assent_core::{Act, Kind, Name, Policies, PolicyRevision};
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
    );
    let record = (select(&PEOPLE[..]), select(statuses), 0..9_u32, option::of(0..12_u32), evidence).prop_map(
        |(who, status, on, until, (event_id, given_by, source))| {
            let valid_until = until.map(|until| Timestamp::from_micros(day(until).micros() + 1));
            Step::Record(ConsentEvent { valid_until, event_id, given_by, source, ..event(who, status, on) }.into())
        },
    );
    let merge = select(&[Merge::IfWorthwhile, Merge::Everything][..]).prop_map(Step::Merge);
    prop_oneof![16 => record, 2 => Just(Step::Store), 1 => merge, 1 => Just(Step::Reopen)]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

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
                let history = view.history(&spellings.iter().map(|who| subject(who)).collect::<Vec<_>>()).unwrap();
                for on in [3, 7, 11] {
                    let rule = policies.rule(Name::new("shop"), Name::new("news"), day(on));
                    let [stored, plain] = [&history.acts(), &plain].map(|acts| rule.decide(acts)).map(|decision| (decision.reason, decision.by.map(|by| by.origin)));
                    prop_assert_eq!(stored, plain);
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
