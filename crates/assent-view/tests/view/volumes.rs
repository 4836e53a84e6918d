//! The runs of a catch-up, which share one sled database.

use super::*;

fn volumes(folder: &Path) -> Vec<String> {
    let names = fs::read_dir(folder.join("view")).unwrap().map(|entry| entry.unwrap().file_name());
    let mut names: Vec<_> = names.map(|name| name.into_string().unwrap()).filter(|name| name != "FORMAT").collect();
    names.sort();
    names
}

/// Stores the `number`th hundred of people from a full buffer.
fn flood(view: &View, number: i64) {
    for person in number * 100..(number + 1) * 100 {
        view.record(&event(&format!("person-{person}"), Status::Given, 1), Some(origin(person)));
    }
    fill_up(view);
    store(view, (number + 1) * 100);
}

#[test]
fn full_buffers_share_a_volume_until_a_lull_a_merge_or_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let view = View::open(folder.path()).unwrap().0;
    (0..3).for_each(|number| flood(&view, number));
    store(&view, 300);
    assert_eq!((volumes(folder.path()), view.usage().runs), (vec!["run-000000-000000-0".to_owned()], 4));
    flood(&view, 3);
    assert_eq!(volumes(folder.path()).len(), 2);
    rewrite(&view);
    flood(&view, 4);
    assert_eq!(volumes(folder.path()), ["run-000000-000004-5", "run-000005-000005-6"]);
    assert_eq!(
        view.usage().bytes_on_disk,
        files(folder.path()).iter().map(|file| file.metadata().unwrap().len()).sum::<u64>() - 2
    );
    drop(view);
    flood(&View::open(folder.path()).unwrap().0, 5);
    assert_eq!((volumes(folder.path()).len(), reopened(folder.path())), (3, 600));
}

#[test]
fn a_volume_that_is_cut_short_anywhere_holds_whole_runs_or_is_set_aside() {
    let original = tempfile::tempdir().unwrap();
    let view = View::open(original.path()).unwrap().0;
    (0..3).for_each(|number| flood(&view, number));
    drop(view);
    let file = Path::new("view/run-000000-000000-0/db");
    let bytes = fs::read(original.path().join(file)).unwrap();
    let used: Vec<_> =
        (0..bytes.len()).step_by(64).filter(|at| bytes[*at..].iter().take(64).any(|byte| *byte != 0)).collect();
    let mut outcomes = Vec::new();
    for &end in used.iter().step_by(used.len() / 12).chain([&bytes.len()]) {
        let folder = tempfile::tempdir().unwrap();
        copy_folder(original.path(), folder.path());
        fs::write(folder.path().join(file), [&bytes[..end], &vec![0; bytes.len() - end]].concat()).unwrap();
        let events = reopened(folder.path());
        flood(&View::open(folder.path()).unwrap().0, events / 100);
        assert_eq!(reopened(folder.path()), events + 100);
        outcomes.push(events);
    }
    outcomes.dedup();
    assert_eq!(outcomes, [0, 100, 200, 300]);
}

#[test]
fn a_run_that_was_stored_twice_counts_once() {
    let (folder, earlier) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let view = View::open(folder.path()).unwrap().0;
    flood(&view, 0);
    copy_folder(folder.path(), earlier.path());
    flood(&view, 1);
    drop(view);
    flood(&View::open(earlier.path()).unwrap().0, 1);
    let again = Path::new("view/run-000001-000001-1");
    copy_folder(&earlier.path().join(again), &folder.path().join(again));
    assert_eq!(reopened(folder.path()), 200);
}

#[test]
fn a_merge_leaves_nothing_of_a_person_who_was_erased_after_a_flood() {
    let folder = tempfile::tempdir().unwrap();
    let view = View::open(folder.path()).unwrap().0;
    (0..2).for_each(|number| flood(&view, number));
    let is_on_disk = || {
        files(folder.path()).iter().any(|file| fs::read(file).unwrap().windows(10).any(|text| text == b"person-150"))
    };
    view.record(&event("person-150", Status::Erased, 2), None);
    store(&view, 200);
    assert!(is_on_disk() && view.usage().unpurged > 0);
    rewrite(&view);
    assert!(!is_on_disk());
}
