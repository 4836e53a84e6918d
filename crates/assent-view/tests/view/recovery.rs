//! Crashes, damage, and two processes on one folder.

use assent_view::ViewError;

use super::*;

/// Three runs of 300 people each.
fn filled() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let view = View::open(folder.path()).unwrap().0;
    for number in 0..900 {
        view.record(&event(&number.to_string(), Status::Given, 1), Some(origin(number)));
        if number % 300 == 299 {
            store(&view, number + 1);
        }
    }
    folder
}

#[test]
fn a_crash_between_a_merge_and_the_removal_of_its_inputs_counts_nothing_twice() {
    let (folder, before) = (filled(), tempfile::tempdir().unwrap());
    copy_folder(folder.path(), before.path());
    rewrite(&View::open(folder.path()).unwrap().0);
    copy_folder(before.path(), folder.path());
    copy_folder(&before.path().join("view/run-000000-000000-0"), &folder.path().join("view/unfinished-9"));
    assert_eq!(reopened(folder.path()), 900);
    assert_eq!(fs::read_dir(folder.path().join("view")).unwrap().count(), 2, "the format mark and one run");
}

#[test]
fn whichever_file_is_damaged_the_view_is_whole_or_set_aside() {
    let original = filled();
    let damages: [fn(&mut Vec<u8>); 3] = [
        |bytes| bytes.clear(),
        |bytes| bytes.iter_mut().step_by(97).for_each(|byte| *byte ^= 0x55),
        |bytes| bytes.truncate(bytes.len().min(4000)),
    ];
    let mut set_aside = 0;
    let is_sampled = |file: &&PathBuf| file.ends_with("FORMAT") || file.to_string_lossy().contains("run-000001");
    for file in files(&original.path().join("view")).iter().filter(is_sampled) {
        for damage in damages {
            let folder = tempfile::tempdir().unwrap();
            copy_folder(original.path(), folder.path());
            let mut bytes = fs::read(file).unwrap();
            damage(&mut bytes);
            fs::write(folder.path().join(file.strip_prefix(original.path()).unwrap()), bytes).unwrap();
            let events = reopened(folder.path());
            assert_eq!(events, if folder.path().join("damaged").exists() { 0 } else { 900 }, "{file:?}");
            set_aside += i32::from(events == 0);
        }
    }
    assert!(set_aside >= 5, "only {set_aside} of the damages were harmful");
}

#[test]
fn a_missing_run_is_damage() {
    let folder = filled();
    fs::remove_dir_all(folder.path().join("view/run-000001-000001-1")).unwrap();
    assert_eq!(reopened(folder.path()), 0);
}

#[test]
fn an_erasure_also_removes_a_view_that_was_set_aside() {
    let folder = filled();
    fs::remove_file(folder.path().join("view/FORMAT")).unwrap();
    let view = View::open(folder.path()).unwrap().0;
    view.record(&event("1", Status::Erased, 2), None);
    store(&view, 1);
    assert_eq!((view.usage().unpurged, folder.path().join("damaged").exists()), (1, true));
    rewrite(&view);
    assert!(!folder.path().join("damaged").exists());
}

#[test]
fn a_second_process_is_told_so() {
    let folder = tempfile::tempdir().unwrap();
    let _first = View::open(folder.path()).unwrap();
    assert!(matches!(View::open(folder.path()), Err(ViewError::InUse(_))));
}
