//! Views that users have stored must open whole in every later release.

use assent_core::{Act, DatasetRequest, Kind, PolicyRevision};
use assent_view::{Letter, LetterId, Standing, ViewError};

use super::*;

fn fixture(format: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/format-{format}"))
}

/// Events with every field and every kind of id, for two stores.
fn sample_events() -> [Vec<ConsentEvent<'static>>; 2] {
    let full = ConsentEvent {
        version: Some("v1".into()),
        valid_until: Some(Timestamp::from_micros(day(30).micros() + 7)),
        event_id: Some("0b0e1c6a-7d1f-4c55-9a3e-5f2f6a1d9c01".into()),
        given_by: Some("guardian".into()),
        source: Some("checkout".into()),
        ..event("user_1@example.org", Status::Given, 1)
    };
    let erased_grant = ConsentEvent { event_id: Some("e-7".into()), ..event("7", Status::Given, 1) };
    let long_names = ConsentEvent {
        purpose: Some("p".repeat(40_000).into()),
        event_id: Some("e-10".into()),
        source: Some("https://example.org/form".into()),
        ..event("http://data.example.com/user/10", Status::Refused, 2)
    };
    [
        vec![full, erased_grant, event("7", Status::Erased, 2), long_names],
        vec![ConsentEvent::new(subject("user_1@example.org"), Status::Withdrawn, day(3))],
    ]
}

fn sample_progress() -> Progress {
    let request = DatasetRequest::publish("news".parse().unwrap(), "<a> <b> <c> .".into());
    let requests = [("news", Ok(request)), ("bad", Err("no DSD".to_owned()))];
    let requests = requests.map(|(name, request)| (name.parse().unwrap(), Standing { offset: 4, request }));
    Progress { requests: requests.into(), ..progress(7) }
}

fn letter_id(offset: i64) -> LetterId {
    LetterId { input: Input::Consents, position: origin(offset).position }
}

fn write_sample(folder: &Path) {
    let view = View::open(folder).unwrap().0;
    view.add_policy(PolicyRevision::new("shop", "v1", day(0), ["news"]), Some(day(0))).unwrap();
    let [first, second] = sample_events();
    (0..).zip(&first).for_each(|(offset, event)| view.record(event, Some(origin(offset))));
    // So the first volume has two runs, and the second one.
    fill_up(&view);
    store(&view, 4);
    view.record(&second[0], Some(origin(4)));
    store(&view, 5);
    let mut batch = view.batch();
    for offset in [5, 6] {
        let arrived = origin(offset).arrived;
        let people = vec![batch.push(&subject("8"), &Act::blanket(Kind::Held, arrived, Some(origin(offset)))).key];
        batch.open_letter(&Letter { id: letter_id(offset), arrived, cause: "not JSON".into(), people });
    }
    batch.resolve_letter(letter_id(5));
    view.apply(&mut batch);
    assert!(view.seal(&sample_progress()));
    view.store().unwrap();
}

fn assert_holds_the_sample(folder: &Path) {
    let (view, progress) = View::open(folder).unwrap();
    assert_eq!(progress, sample_progress());
    assert_eq!(view.policies().iter().next().unwrap()[0].revision, PolicyRevision::new("shop", "v1", day(0), ["news"]));
    let [first, second] = sample_events();
    let expect = |who, acts: &[Act]| assert_eq!(view.history(&[subject(who)]).unwrap().acts(), acts, "{who}");
    expect("user_1@example.org", &[first[0].act(Some(origin(0))), second[0].act(Some(origin(4)))]);
    expect("http://data.example.com/user/10", &[first[3].act(Some(origin(3)))]);
    expect("8", &[Act::blanket(Kind::Held, origin(6).arrived, Some(origin(6)))]);
    view.record(&ConsentEvent { registered_on: day(9), ..first[1].clone() }, None);
    expect("7", &[Act::blanket(Kind::Erased, day(2), Some(origin(2)))]);
    let mut letters = Vec::new();
    view.letters(|letter| letters.push((letter.id, letter.people))).unwrap();
    assert_eq!(letters, [(letter_id(6), vec![view.keyer().key(&subject("8"))])]);
}

#[test]
fn a_stored_view_of_format_1_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    copy_folder(&fixture(1), folder.path());
    assert_holds_the_sample(folder.path());
}

/// With ASSENT_WRITE_FIXTURE=<folder> this also keeps the view, as the fixture of a new format.
#[test]
fn a_view_written_today_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    write_sample(folder.path());
    if let Some(keep) = std::env::var_os("ASSENT_WRITE_FIXTURE") {
        copy_folder(&folder.path().join("view"), &Path::new(&keep).join("view"));
    }
    assert_holds_the_sample(folder.path());
}

#[test]
fn a_header_that_names_no_latest_act_may_have_one_of_any_time() {
    let folder = tempfile::tempdir().unwrap();
    copy_folder(&fixture(1), folder.path());
    let view = View::open(folder.path()).unwrap().0;
    assert_eq!(view.reader().with_recent_acts(&[], news(), |_, latest_other| latest_other).unwrap(), Timestamp::MAX);
    store(&view, 8);
    drop(view);
    let view = View::open(folder.path()).unwrap().0;
    assert_eq!(view.reader().with_recent_acts(&[], news(), |_, latest_other| latest_other).unwrap(), Timestamp::MAX);
}

#[test]
fn a_newer_format_is_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    copy_folder(&fixture(1), folder.path());
    fs::write(folder.path().join("view/FORMAT"), "2\n").unwrap();
    let before = files(&folder.path().join("view"));
    assert!(matches!(View::open(folder.path()), Err(ViewError::NewerFormat { found: 2, known: 1, .. })));
    assert_eq!(files(&folder.path().join("view")), before);
}
