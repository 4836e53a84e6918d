//! Whom rows belong to, and which of them make a well-formed cube.

use assent_core::{Row, RowBuf, ValueFormat};
use assent_cube::{Cube, LeftOut, MAX_OBSERVATION_BYTES};
use proptest::{prelude::*, test_runner::RngSeed};

use crate::{compile, cube, records, row, turtle};

const MEASURE: &str = r#"[ qb:measure :m ; rr:column "m" ]"#;

fn spellings(dimensions: &str, cells: &[&str]) -> Vec<String> {
    let (cube, row) = (compile(&[&turtle(&format!("{dimensions}, {MEASURE}"))]).expect("a valid DSD"), row(cells));
    let mut scratch = String::new();
    let person = cube.person(row.row(), &mut scratch);
    person
        .into_iter()
        .flat_map(|person| [Some(person.term), person.bare])
        .flatten()
        .map(|name| name.to_string())
        .collect()
}

fn resolved(cube: &Cube, rows: &[RowBuf]) -> (Vec<String>, Vec<LeftOut>) {
    let (mut rows, mut left_out): (Vec<Row>, _) = (rows.iter().map(RowBuf::row).collect(), Vec::new());
    cube.resolve(&mut rows, &mut |reason| left_out.push(reason));
    let text = |row: &Row| row.cells().flatten().map(|cell| cell.text).collect::<Vec<_>>().join(" ");
    (rows.iter().map(text).collect(), left_out)
}

#[test]
fn a_row_belongs_to_its_term_and_its_bare_value() {
    let by = |map: &str, cells| spellings(&format!("[ qb:dimension :p ; {map} ]"), cells);
    assert_eq!(by(r#"rr:template "http://example.org/{id}""#, &["a b", "x"]), ["http://example.org/a%20b", "a b"]);
    assert_eq!(by(r#"rr:template "mailto:{id}""#, &["A+b@Example.org", "x"]), ["a+b@example.org"]);
    assert_eq!(by(r#"rr:template "urn:p:{shop}:{id}""#, &["1", "2", "x"]), ["urn:p:1:2"]);
    assert_eq!(by(r#"rr:column "id""#, &["007", "x"]), ["007"]);
    assert!(by(r#"rr:column "id" ; rr:datatype xsd:integer"#, &["007", "x"]).is_empty());
    assert!(by(r#"rr:template "http://example.org/{id}""#, &[" ", "x"]).is_empty());
}

#[test]
fn the_marked_dimension_is_the_person_before_the_identifier() {
    let identifier = r#"[ qb:dimension dct:identifier ; rr:column "order" ]"#;
    let other = r#"[ qb:dimension :customer ; rr:column "customer" ]"#;
    assert_eq!(spellings(&format!("{identifier}, {other}"), &["o1", "c1", "x"]), ["o1"]);
    let marked = other.replace(']', "; rdfs:range ont:Consenting_Party ]");
    assert_eq!(spellings(&format!("{identifier}, {marked}"), &["o1", "c1", "x"]), ["c1"]);
}

#[test]
fn rows_that_break_the_structure_are_left_out_by_reason() {
    let cube = cube(&format!(
        r#"[ qb:dimension :size ; rr:template "http://example.org/ns#{{size}}" ], {MEASURE},
           [ qb:attribute :unit ; rr:column "unit" ; qb:componentRequired true ], [ qb:attribute :note ; rr:column "note" ] .
           :size qb:codeList :sizes . :small skos:inScheme :sizes"#
    ));
    let long = "x".repeat(MAX_OBSERVATION_BYTES);
    let cases = [
        (["1", "small", "5", "kg", "NULL"], Ok(())),
        (["NULL", "small", "5", "kg", "n"], Err(LeftOut::MissingDimension)),
        (["", "small", "5", "kg", "n"], Err(LeftOut::MissingDimension)),
        (["1", "huge", "5", "kg", "n"], Err(LeftOut::NotInCodeList)),
        (["1", "small", "NULL", "kg", "n"], Err(LeftOut::MissingMeasure)),
        (["1", "small", "5", "NULL", "n"], Err(LeftOut::MissingAttribute)),
        (["1", "small", "5", "kg", &long], Err(LeftOut::TooLarge)),
    ];
    for (index, (cells, expected)) in cases.into_iter().enumerate() {
        assert_eq!(cube.admit(row(&cells).row()), expected, "case {index}");
    }
}

#[test]
fn the_largest_observation_fits_a_kafka_record_even_when_all_of_it_is_escaped() {
    let largest = row(&["1", &"\u{1}".repeat(MAX_OBSERVATION_BYTES - 1024)]);
    for format in [ValueFormat::JsonLd, ValueFormat::NTriples, ValueFormat::Avro] {
        assert!(records(&cube(MEASURE), format, &largest).unwrap()[0].1.len() < 1_000_000);
    }
}

#[test]
fn equal_rows_collapse_and_rows_that_disagree_all_go() {
    let cube = cube(&format!(r#"[ qb:dimension :d ; rr:column "d" ], {MEASURE}"#));
    let rows = [["1", "a", "5"], ["1", "b", "5"], ["1", "a", "5"], ["1", "b", "6"], ["1", "b", "5"], ["1", "c", "7"]];
    let (kept, left_out) = resolved(&cube, &rows.map(|cells| row(&cells)));
    assert_eq!(kept, ["1 a 5", "1 c 7"]);
    assert_eq!(left_out, [LeftOut::Duplicate, LeftOut::Conflict, LeftOut::Conflict, LeftOut::Conflict]);
}

#[test]
fn dimensions_are_compared_as_terms_and_not_as_cells() {
    let joined = cube(&format!(r#"[ qb:dimension :d ; rr:template "urn:d:{{a}}{{b}}" ], {MEASURE}"#));
    assert_eq!(
        resolved(&joined, &[row(&["1", "x", "yz", "5"]), row(&["1", "xy", "z", "6"])]).1,
        [LeftOut::Conflict; 2]
    );
    let decimal = cube(&format!(r#"[ qb:dimension :d ; rr:column "d" ; rr:datatype xsd:decimal ], {MEASURE}"#));
    assert_eq!(resolved(&decimal, &[row(&["1", "1.0", "5"]), row(&["1", "1.00", "6"])]).1, [LeftOut::Conflict; 2]);
}

#[test]
fn a_measure_type_gives_one_observation_for_each_measure() {
    let cube = cube(&format!(r#"[ qb:dimension qb:measureType ], {MEASURE}, [ qb:measure :n ; rr:column "n" ]"#));
    let found = records(&cube, ValueFormat::JsonLd, &row(&["1", "5", "6"])).unwrap();
    let fields = |value: &[u8]| {
        let value: serde_json::Value = serde_json::from_slice(value).unwrap();
        ["measureType", "m", "n"].map(|key| value[key].as_str().unwrap_or("-").to_owned()).join(" ")
    };
    let found: Vec<_> = found.iter().map(|(key, value)| format!("{key} {}", fields(value))).collect();
    assert_eq!(
        found,
        [
            "urn:assent:dataset:d#1/m http://example.org/ns#m 5 -",
            "urn:assent:dataset:d#1/n http://example.org/ns#n - 6"
        ]
    );
    assert_eq!(cube.admit(row(&["1", "5", "NULL"]).row()), Err(LeftOut::MissingMeasure));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::with_cases(64) })]

    #[test]
    fn what_stays_has_distinct_iris_in_any_order(cells in prop::collection::vec(["[/%2F]{0,2}", "[/0.]{0,2}", "[56]"], 1..30)) {
        let dimensions = r#"[ qb:dimension :a ; rr:column "a" ], [ qb:dimension :b ; rr:column "b" ]"#;
        let cube = cube(&format!("{dimensions}, {MEASURE}"));
        let mut rows: Vec<_> = cells.iter().map(|[a, b, m]| row(&["1", a, b, m])).collect();
        let iris: std::collections::BTreeSet<_> =
            rows.iter().map(|row| records(&cube, ValueFormat::Avro, row).unwrap().remove(0).0).collect();
        let places: std::collections::BTreeSet<_> = cells.iter().map(|[a, b, _]| (a, b)).collect();
        prop_assert_eq!(iris.len(), places.len());
        let forward = resolved(&cube, &rows);
        rows.reverse();
        prop_assert_eq!(forward, resolved(&cube, &rows));
    }
}

#[test]
fn a_term_that_rests_on_the_base_leads_back_to_its_bare_value() {
    for map in [r#"rr:template "user/{id}""#, r#"rr:column "id" ; rr:termType rr:IRI"#] {
        let dsd = turtle(&format!(r#"[ qb:dimension dct:identifier ; {map} ], [ qb:measure :m ; rr:column "m" ]"#));
        let cube = compile(&[&format!("@base <http://example.org/> . {dsd}")]).expect("a valid DSD");
        let (row, mut scratch) = (row(&["10", "x"]), String::new());
        let term = cube.person(row.row(), &mut scratch).expect("a person").term;
        let spellings = cube.person_template().expect("a template").spellings(term.as_str());
        assert_eq!(spellings.iter().map(ToString::to_string).collect::<Vec<_>>(), [term.as_str(), "10"], "{map}");
    }
}
