//! A seeded mutation fuzzer for the parsers that we wrote. ASSENT_FUZZ_RUNS raises the runs, ASSENT_FUZZ_SEED varies them.

use std::panic::{RefUnwindSafe, catch_unwind};

use assent_codec::{Record, encode, table::Table, text};
use assent_core::{CellType, Lean, LinkEvent, PolicyRevision, Row, RowBuf, Subject, Timestamp};
use fastrand::Rng;
use serde_json::{Value, json};

use crate::{knowledge_bases::GRAPH, registry, support::*};

const PIECES: &[&str] = &[
    "\"",
    "\\",
    "\\u",
    "\\ud800",
    "{",
    "}",
    "[",
    "]",
    ",",
    ";",
    ":",
    "\n",
    "\r",
    "\t",
    " ",
    "\0",
    "-",
    "+",
    ".",
    "/",
    "e",
    "T",
    "Z",
    "0",
    "60",
    "9999999999999999999",
    "1e999",
    "null",
    "é",
    "e\u{301}",
    "İ",
    "ẞ",
    "Σ",
    "😀",
    "\u{feff}",
    "\u{200b}",
    "\u{a0}",
    "%",
    "%20",
    "%40",
    "%41",
    "@",
    "mailto:",
    "subject",
    "PM",
];

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

fn fuzz(seeds: &[impl AsRef<[u8]>], check: impl Fn(&[u8]) + RefUnwindSafe) {
    let mut rng = Rng::with_seed(setting("ASSENT_FUZZ_SEED", 1));
    for _ in 0..setting("ASSENT_FUZZ_RUNS", 1000) {
        let mut bytes = rng.choice(seeds).unwrap().as_ref().to_vec();
        for _ in 0..rng.usize(1..4) {
            let start = rng.usize(..=bytes.len());
            let end = (start + rng.usize(..4)).min(bytes.len());
            let other = rng.choice(seeds).unwrap().as_ref();
            match rng.u8(..8) {
                0 => bytes.truncate(start),
                1 => drop(bytes.drain(start..end)),
                2 => drop(bytes.splice(start..end, other[rng.usize(..other.len())..].iter().take(20).copied())),
                3 | 4 => bytes[start..end].fill(rng.u8(..)),
                _ => drop(bytes.splice(start..end, rng.choice(PIECES).unwrap().bytes())),
            }
        }
        assert!(catch_unwind(|| check(&bytes)).is_ok(), "on b\"{}\"", bytes.escape_ascii());
    }
}

#[test]
fn records() {
    let full = json!({"valid_until": 1738368000, "event_id": "a\nb", "x": [{"y": -1.5e3}, true]});
    let revision = PolicyRevision::new("shop", "v1", time("2025-01-01"), ["a", "b"]);
    let seeds = [
        given_with(full.clone()).into_bytes(),
        encode::consent_avro(&event(full)),
        br#"{"subject":1,"identifier":"a@b.example","action":"UNLINK","verified":true,"registered_on":"2025-01-14"}"#
            .to_vec(),
        encode::link_avro(&LinkEvent::new(Subject::new("1").unwrap(), Subject::new("2").unwrap(), time("2025-01-14"))),
        encode::policy_json(&revision),
        encode::policy_avro(&revision),
        br#"{"dataset":"a","dsd":"x","until":1e10}"#.to_vec(),
        b"\0\0\0\0\x01\x0410\x02\x08shop".to_vec(),
    ];
    fuzz(&seeds, |bytes| {
        let (mut decoder, record) = (decoder(), Record::new(bytes));
        if let Ok(event) = decoder.consent(record) {
            assert_eq!(decode(encode::consent_json(&event)).unwrap(), event);
        }
        if let Ok(revision) = decoder.policy(record) {
            assert_eq!(decoder.policy(Record::new(&encode::policy_json(&revision))).unwrap(), revision);
        }
        if let Ok(link) = decoder.link(record) {
            assert_eq!(decoder.link(Record::new(&encode::link_json(&link))).unwrap(), link);
        }
        let _ = decoder.request(record);
        decoder.key_names(record).unwrap();
        if bytes.starts_with(b"{") {
            assert_eq!(decoder.json(record).ok(), serde_json::from_slice::<Value>(bytes).ok());
            assert!(decoder.consent(record).is_err() || serde_json::from_slice::<serde::de::IgnoredAny>(bytes).is_ok());
        }
    });
}

#[test]
fn files() {
    let line = given_with(json!({}));
    let table = "Title\nsubject;status;registered_on\n\"1\";ERASED;14.01.2025 10:00\n2;ERASED;Jan 3rd, 25 3:05 PM +0100\n\
                 3;ERASED;20250114T100000Z\n4;ERASED;13/4/2025\n";
    let seeds = [
        format!("{line}\n{line}\n").into_bytes(),
        format!("[{line},\n{line}]").into_bytes(),
        table.into(),
        saved_forms(table).swap_remove(2),
        b"policy,version,effective_from,purpose\np,1,2025-01-01,a\np,1,2025-01-01,b\n".to_vec(),
        container(
            registry::WRITER,
            apache_avro::Codec::Null,
            [registry::answer("GIVEN"), registry::answer("WITHDRAWN")],
        ),
        GRAPH.into(),
    ];
    fuzz(&seeds, |bytes| drop((consents(bytes), policies(bytes))));
}

#[test]
fn tables_and_text() {
    fuzz(&["a,b\r\n1,\"x\"\"\ny\"\r\n2,é\n", "t\na;b\n;\n1;2"], |bytes| {
        assert_eq!(std::io::read_to_string(text::Reader::new(bytes)).unwrap(), text::decode(bytes));
        if let Ok(mut table) = Table::open(bytes, &["a", "b"]) {
            while let Ok(Some(_)) = table.next_row() {}
        }
    });
}

#[test]
fn times() {
    let berlin = "Europe/Berlin".parse().unwrap();
    let seeds =
        ["2025-01-14T10:00:00.123456+01:00", "2025-10-26 02:30", "0001-01-01", "9999-12-31 23:59:60", "1736848800.5"];
    fuzz(&seeds, |bytes| {
        let text = text::decode(bytes);
        if let Ok(early) = Timestamp::parse(&text, berlin, Lean::Early) {
            assert_eq!(early.to_string().parse(), Ok(early));
            assert!(Timestamp::parse(&text, berlin, Lean::Late).unwrap_or(Timestamp::MAX) >= early);
        }
    });
}

#[test]
fn subjects() {
    let seeds = ["mailto:A%2Bb@Example.org", " Jose\u{301}@x ", "urn:uuid:6BA7B810-9DAD-11D1-80B4-00C04FD430C8", "10"];
    fuzz(&seeds, |bytes| {
        if let Some(subject) = Subject::new(text::decode(bytes)) {
            assert_eq!(Subject::new(subject.as_str()).unwrap().as_str(), subject.as_str());
        }
    });
}

#[test]
fn rows() {
    let row: RowBuf = [Some("é"), None, Some(&"x".repeat(70))].into_iter().collect();
    fuzz(&[row.row().packed()], |bytes| {
        let text = text::decode(bytes);
        Row::split(&text, 3).for_each(|row| assert_eq!(row.cells().count(), 3));
        let mut row = RowBuf::default();
        row.push(&text, CellType::Text);
        assert_eq!(row.row().get(0).unwrap().text, text);
    });
}
