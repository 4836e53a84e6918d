//! Files of rows, whole and half written.

use std::{
    fs::{self, File},
    io::Write,
    ops::ControlFlow,
    path::PathBuf,
    thread,
    time::Duration,
};

use assent_core::{Identifier, LogicalTable, Row};
use assent_source::{Source, SourceError, SourceSettings};
use proptest::{prelude::*, sample::Index, test_runner::RngSeed};
use tempfile::TempDir;

const CSV: &str = "email,id\na@example.org,1\n\"b@example.org\",123\n";
const JSON: &str =
    "{\"id\": 1, \"email\": \"a@example.org\"}\n{\"id\": 123, \"email\": \"b\\\"}@example.org\", \"x\": [{}]}\n";

struct Fixture {
    _folder: TempDir,
    path: PathBuf,
    source: Source,
}

impl Fixture {
    fn new(name: &str, content: impl AsRef<[u8]>, settle: Duration) -> Self {
        let folder = tempfile::tempdir().expect("a folder");
        let path = folder.path().join(name);
        fs::write(&path, content).expect("a file");
        let mut settings = SourceSettings::from_location(&path.to_string_lossy());
        settings.settle = Some(settle);
        Self { source: Source::new("t", &settings).expect("a source"), path, _folder: folder }
    }

    fn read_with(&self, mut meanwhile: impl FnMut()) -> Result<Vec<String>, SourceError> {
        let name = |name: &str| Identifier { name: name.into(), delimited: false };
        let show = |row: Row| {
            let cells =
                row.cells().map(|cell| cell.map_or("NULL".into(), |cell| format!("{}:{:?}", cell.text, cell.datatype)));
            cells.collect::<Vec<_>>().join(" ")
        };
        let mut rows = Vec::new();
        self.source.read(&LogicalTable::Table(vec![name("t")]), &[name("id"), name("email")], &mut |row| {
            rows.push(show(row));
            meanwhile();
            ControlFlow::Continue(())
        })?;
        Ok(rows)
    }

    fn read(&self) -> Result<Vec<String>, SourceError> {
        self.read_with(|| ())
    }

    fn append(&self, text: &str) {
        File::options()
            .append(true)
            .open(&self.path)
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .expect("more");
    }
}

fn read(name: &str, content: impl AsRef<[u8]>) -> Result<Vec<String>, SourceError> {
    Fixture::new(name, content, Duration::ZERO).read()
}

fn is_unavailable(outcome: &Result<Vec<String>, SourceError>, cause: &str) -> bool {
    matches!(outcome, Err(SourceError::Unavailable(message)) if message.contains(cause))
}

#[test]
fn csv_cells_are_text_and_empty_ones_are_null() {
    assert_eq!(read("t.csv", "ID;x;E-Mail\n 007 ;;\n").unwrap(), ["007:Text NULL"]);
}

#[test]
fn json_values_keep_their_types_and_digits() {
    let text = r#"{"ID": 12345678901234567890123, "e_mail": 1.50} {"id": "\u00e9", "email": 1e3}
        {"id": true, "email": {"a": [1]}} {"id": null}"#;
    let expected = [
        "12345678901234567890123:Integer 1.50:Decimal",
        "é:Text 1.0E3:Double",
        r#"true:Boolean {"a":[1]}:Text"#,
        "NULL NULL",
    ];
    assert_eq!(read("t.jsonl", text).unwrap(), expected);
}

#[test]
fn json_may_be_an_array_in_any_encoding_under_any_name() {
    let array = format!("\u{feff}[\r\n{}\r\n]", JSON.trim_end().replace('\n', ",\r\n"));
    let utf16: Vec<u8> = array.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(read("export", utf16).unwrap(), read("t.jsonl", JSON).unwrap());
}

#[test]
fn bad_json_is_refused_by_line_without_its_values() {
    let (deep, long) = (format!("{{\"id\": {}", "[".repeat(99)), format!("{{\"id\": \"{}", "x".repeat(9 << 20)));
    let cases = [
        (r#"{"id": 1, "id": 2}"#, "two columns match"),
        (r#"{"id": secret}"#, "not valid JSON"),
        (r#""secret""#, "must be a JSON object"),
        (&deep, "nested more than 32"),
        (&long, "over 8 MiB"),
    ];
    for (row, cause) in cases {
        let outcome = read("t.jsonl", format!("{JSON}{row}\n"));
        assert!(is_unavailable(&outcome, "line 3: ") && is_unavailable(&outcome, cause), "{cause}: {outcome:?}");
        assert!(!is_unavailable(&outcome, "secret"));
    }
}

#[test]
fn a_column_that_the_file_lacks_is_a_mismatch() {
    for (name, text) in [("t.csv", "id,mail\n1,a\n"), ("t.jsonl", "{\"id\": 1, \"mail\": \"a\"}\n")] {
        assert!(matches!(read(name, text), Err(SourceError::Mismatch(message)) if message.contains("`email`")));
    }
}

/// Cut after `12`, the last row would be another person's.
#[test]
fn a_file_cut_anywhere_but_between_two_rows_is_half_written() {
    for (name, whole) in [("t.csv", CSV), ("t.jsonl", JSON)] {
        let fixture = Fixture::new(name, whole, Duration::ZERO);
        let rows = fixture.read().unwrap();
        for cut in (0..whole.len()).map(|length| &whole[..length]) {
            fs::write(&fixture.path, cut).unwrap();
            match fixture.read() {
                Ok(found) => assert!(!found.is_empty() && rows.starts_with(&found), "{cut:?}"),
                Err(error) => assert!(matches!(error, SourceError::Unavailable(_)), "{cut:?}: {error}"),
            }
        }
    }
}

#[test]
fn a_writer_that_never_ends_its_last_line_is_believed() {
    assert_eq!(read("t.csv", CSV.trim_end()), read("t.csv", CSV));
}

#[test]
fn a_file_without_rows_is_whole_only_where_that_is_allowed() {
    let mut fixture = Fixture::new("t.csv", "id,email\n", Duration::ZERO);
    assert!(is_unavailable(&fixture.read(), "allow_empty"));
    let settings = SourceSettings::from_location(&fixture.path.to_string_lossy()).read_once();
    fixture.source = Source::new("t", &settings).unwrap();
    assert_eq!(fixture.read(), Ok(vec![]));
}

#[test]
fn a_file_that_changes_while_it_is_read_is_half_written() {
    let fixture = Fixture::new("t.csv", CSV, Duration::ZERO);
    assert!(is_unavailable(&fixture.read_with(|| fixture.append("c@example.org,3\n")), "changed while"));
}

#[test]
fn a_file_that_grows_soon_after_it_was_read_is_half_written() {
    let fixture = Fixture::new("t.csv", CSV, Duration::from_secs(2));
    let outcome = thread::scope(|scope| {
        fixture.read_with(|| {
            scope.spawn(|| {
                thread::sleep(Duration::from_millis(50));
                fixture.append("c@example.org,3\n");
            });
        })
    });
    assert!(is_unavailable(&outcome, "changed while"));
}

#[test]
fn a_file_that_is_replaced_in_one_step_is_whole_and_gets_a_new_stamp() {
    let fixture = Fixture::new("t.csv", CSV, Duration::ZERO);
    let (before, draft) = (fixture.source.stamp(), fixture.path.with_extension("draft"));
    assert!(before.is_some() && before == fixture.source.stamp());
    let replace = || fs::write(&draft, CSV).and_then(|()| fs::rename(&draft, &fixture.path)).unwrap();
    assert_eq!(fixture.read_with(replace).unwrap().len(), 2);
    assert_ne!(before, fixture.source.stamp());
    fs::remove_file(&fixture.path).unwrap();
    assert!(is_unavailable(&fixture.read(), "cannot read") && fixture.source.check().is_err());
}

#[test]
fn no_password_is_ever_shown() {
    let locations = [
        "postgres://app:secret@127.0.0.1/shop",
        "postgres://app:secret?x@127.0.0.1/shop",
        "postgres://app:a@secret@127.0.0.1/shop",
        "postgres://127.0.0.1/shop?password=secret&nonsense=1",
        "mysql://app:secret@127.0.0.1/shop",
        "host=127.0.0.1 password=secret",
    ];
    for settings in locations.map(SourceSettings::from_location) {
        let shown = format!("{settings:?} {:?}", Source::new("t", &settings));
        assert!(!shown.contains("secret"), "{shown}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..ProptestConfig::with_cases(500) })]

    #[test]
    fn a_mutated_json_file_is_refused_or_has_the_rows_that_serde_finds(
        edits in prop::collection::vec((any::<Index>(), 0..3_usize, r#"[{}\[\]"\\,:e0\n\x00é-]{0,2}"#), 1..4),
    ) {
        let mut bytes = JSON.as_bytes().to_vec();
        for (place, removed, inserted) in edits {
            let start = place.index(bytes.len());
            bytes.splice(start..(start + removed).min(bytes.len()), inserted.bytes());
        }
        let values: Result<Vec<serde_json::Value>, _> = serde_json::Deserializer::from_slice(&bytes).into_iter().collect();
        if let (Ok(rows), Ok(values)) = (read("t.jsonl", &bytes), values) {
            prop_assert_eq!(rows.len(), values.iter().map(|value| value.as_array().map_or(1, Vec::len)).sum::<usize>());
        }
    }
}
