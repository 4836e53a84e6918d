//! A write that fails in a volume whose earlier runs are in use. The limit is the whole process's, so it runs alone.
#![cfg(unix)]
#![allow(clippy::unwrap_used, unsafe_code)]

use assent_core::{ConsentEvent, Status, Subject, Timestamp};
use assent_view::{Progress, View, ViewError};

fn limit_files_to(bytes: libc::rlim_t) {
    // SAFETY: the limit is a live value, and ignoring the signal makes a write fail rather than end the process.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        assert_eq!(
            libc::setrlimit(libc::RLIMIT_FSIZE, &libc::rlimit { rlim_cur: bytes, rlim_max: libc::RLIM_INFINITY }),
            0
        );
    }
}

fn subject(person: usize) -> Subject<'static> {
    Subject::new(person.to_string()).unwrap()
}

/// Fills and seals a buffer with the people from `first` on, and gives the next one.
fn flood(view: &View, first: usize) -> usize {
    let mut people = (first..).take_while(|_| !view.is_full()).inspect(|person| {
        let event = ConsentEvent::new(subject(*person), Status::Withdrawn, Timestamp::default());
        view.record(
            &ConsentEvent {
                given_by: Some("x".repeat(if person % 400 == 0 { 300_000 } else { 2000 }).into()),
                ..event
            },
            None,
        );
    });
    let next = first + people.by_ref().count();
    assert!(view.seal(&Progress::default()));
    next
}

#[test]
fn a_write_that_fails_with_no_warning_gives_no_wrong_answer_and_loses_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let view = View::open(folder.path()).unwrap().0;
    let mut people = 0;
    for _ in 0..2 {
        people = flood(&view, people);
        view.store().unwrap();
    }
    people = flood(&view, people);
    let failures = [view.usage().bytes_on_disk + (4 << 20), 0].map(|limit| {
        limit_files_to(limit);
        view.store()
    });
    limit_files_to(libc::RLIM_INFINITY);
    assert!(matches!(failures, [Err(ViewError::Io { .. }), Err(ViewError::Io { .. })]));
    let answers: Vec<_> = (0..people).filter_map(|person| view.history(&[subject(person)]).ok()).collect();
    assert!(answers.len() > people / 2 && answers.iter().all(|history| history.acts().len() == 1));
    view.store().unwrap();
    drop(view);
    let view = View::open(folder.path()).unwrap().0;
    assert!((0..people).all(|person| view.history(&[subject(person)]).unwrap().acts().len() == 1));
    assert!(!folder.path().join("damaged").exists());
}
