//! Seeded mutations of good input. Nothing may panic, and whatever is accepted must come out as valid RDF.

use assent_core::ValueFormat;
use assent_cube::DocumentFormat;
use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

use crate::{
    PERSON, compile, cube, document,
    formats::{EVERY_FORM, graph},
    records, row, turtle,
};

type Edit = (Index, usize, &'static str);

const SPLINTERS: [&str; 24] = [
    "",
    "{",
    "}",
    "\\\\",
    "\\\"",
    "%",
    "#",
    ":",
    "/",
    ".",
    ",",
    "-",
    "+",
    "T",
    " ",
    "é",
    "\u{1F600}",
    "\0",
    "0",
    "9",
    "@",
    "Z",
    "[",
    "\"",
];

fn edits() -> impl Strategy<Value = Vec<Edit>> {
    prop::collection::vec((any::<Index>(), 0..3_usize, prop::sample::select(&SPLINTERS[..])), 1..3)
}

fn mutated(original: &[u8], edits: &[Edit]) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for (place, removed, inserted) in edits {
        let start = place.index(bytes.len() + 1);
        bytes.splice(start..(start + removed).min(bytes.len()), inserted.bytes());
    }
    bytes
}

fn mutated_text(original: &str, edits: &[Edit]) -> String {
    String::from_utf8_lossy(&mutated(original.as_bytes(), edits)).into_owned()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_dsd_is_refused_or_makes_valid_rdf(edits in edits(), value in "[a-z0-9 /%:é]{1,4}") {
        let components = r#"[ qb:measure <urn:x:m> ; rr:template "http://e.org:8{a}/%41{\"b\"}#\\\\" ; rr:termType rr:Literal ],
            [ qb:measure :n ; rr:template "http://e.org/%41{a}?{b}#{a}" ], [ qb:attribute :o ; rr:constant "1"^^<urn:t> ]"#;
        let Ok(cube) = compile(&[&turtle(&mutated_text(&format!("{PERSON}, {components}"), &edits))]) else { return Ok(()) };
        graph(cube.mapping().as_bytes());
        let row = row(&vec![value.as_str(); cube.columns().len()]);
        let written = [DocumentFormat::Turtle, DocumentFormat::JsonLd].map(|format| {
            let mut document = document(&cube, format);
            if cube.admit(row.row()).is_ok() {
                document.row(&cube, row.row()).unwrap();
            }
            graph(&document.finish().unwrap())
        });
        prop_assert_eq!(&written[0], &written[1]);
    }

    #[test]
    fn a_typed_value_is_refused_or_read_to_a_form_that_reads_as_itself(all_edits in prop::collection::vec(edits(), 12), kind in 0..7_usize) {
        let (datatype, sample) = [
            ("date", "2025-01-14+01:00"), ("date", "14.01.2025"), ("dateTime", "2025-01-14 10:00:00.5+0100"),
            ("time", "3:05:09 PM"), ("decimal", "-12,50"), ("double", "1.5e-3"), ("integer", "+0012.0"),
        ][kind];
        let cube = cube(&format!(r#"[ qb:measure :m ; rr:column "m" ; rr:datatype xsd:{datatype} ]"#));
        let read = |text: &str| {
            let (_, value) = records(&cube, ValueFormat::NTriples, &row(&["1", text])).ok()?.remove(0);
            String::from_utf8(value).ok()?.split('"').nth(1).map(str::to_owned)
        };
        for lexical in all_edits.iter().filter_map(|edits| read(&mutated_text(sample, edits))) {
            prop_assert_eq!(read(&lexical), Some(lexical));
        }
    }

    #[test]
    fn a_topic_record_is_refused_or_exported_as_valid_rdf(all_edits in prop::collection::vec(edits(), 8), kind in 0..3_usize) {
        let (cube, format) = (cube(EVERY_FORM), [ValueFormat::JsonLd, ValueFormat::NTriples, ValueFormat::Avro][kind]);
        let (key, value) = records(&cube, format, &row(&["1", "text", "5", "true", "n"])).unwrap().remove(0);
        let mut document = document(&cube, DocumentFormat::NTriples);
        for edits in &all_edits {
            drop(document.record(key.as_bytes(), &mutated(&value, edits)));
        }
        let written = document.finish().unwrap();
        prop_assert!(oxttl::NTriplesParser::new().for_slice(&written).all(|triple| triple.is_ok()));
    }
}
