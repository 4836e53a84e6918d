//! The view through its public interface, on real sled files.
#![allow(clippy::unwrap_used)]

mod format;
mod histories;
mod links;
mod recovery;
mod volumes;

use std::{
    fs,
    path::{Path, PathBuf},
    sync::atomic::AtomicBool,
};

use assent_core::{ConsentEvent, Name, Origin, Position, Status, Subject, Timestamp};
use assent_view::{Input, InputProgress, Merge, Progress, PurposeTag, View};

fn day(number: u32) -> Timestamp {
    Timestamp::default().plus_days(20_000 + number)
}

fn subject(text: &str) -> Subject<'static> {
    Subject::new(text.to_owned()).unwrap()
}

fn event(who: &str, status: Status, on: u32) -> ConsentEvent<'static> {
    ConsentEvent {
        policy: Some("shop".into()),
        purpose: Some("news".into()),
        ..ConsentEvent::new(subject(who), status, day(on))
    }
}

fn news() -> PurposeTag {
    PurposeTag::of(Some(Name::new("news")))
}

fn origin(offset: i64) -> Origin {
    Origin {
        position: Position { partition: 3, offset },
        arrived: Timestamp::from_micros(day(100).micros() + offset * 1000),
    }
}

fn progress(next: i64) -> Progress {
    let consents = InputProgress { topic: "assent.consents".into(), topic_id: "ab".into(), next: vec![next] };
    Progress { inputs: [(Input::Consents, consents)].into(), ..Progress::default() }
}

fn store(view: &View, next: i64) {
    assert!(view.seal(&progress(next)));
    view.store().unwrap();
}

/// Fills the buffer with events that take no room on the disk, since their person is erased.
fn fill_up(view: &View) {
    let bulky = ConsentEvent { given_by: Some("x".repeat(1 << 16).into()), ..event("filler", Status::Refused, 1) };
    view.record(&event("filler", Status::Erased, 2), None);
    while !view.is_full() {
        view.record(&bulky, None);
    }
}

fn rewrite(view: &View) {
    view.merge(Merge::Everything, &AtomicBool::new(false)).unwrap();
}

fn events_of(view: &View, who: &str) -> usize {
    view.history(&[subject(who)]).unwrap().acts().len()
}

fn files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

fn copy_folder(from: &Path, to: &Path) {
    for file in files(from) {
        let copy = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(&file, copy).unwrap();
    }
}

/// How far the view says it has read, having checked that it holds exactly that much.
fn reopened(folder: &Path) -> i64 {
    let (view, progress) = View::open(folder).unwrap();
    let mut events = 0;
    view.for_each_person(|_, acts| events += acts.len() as i64).unwrap();
    assert_eq!(events, progress.inputs.get(&Input::Consents).map_or(0, |input| input.next[0]));
    events
}
