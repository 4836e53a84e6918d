//! Every format says the same, whatever the text.

use std::collections::BTreeSet;

use apache_avro::{Schema, rabin::Rabin};
use assent_core::{CellType, RowBuf, ValueFormat};
use assent_cube::{DocumentError, DocumentFormat, Encoder, Scratch};
use oxrdf::{Graph, Triple, graph::CanonicalizationAlgorithm};
use proptest::{prelude::*, test_runner::RngSeed};

use crate::{cube, document, records, row};

pub const EVERY_FORM: &str = r#"
    [ qb:dimension :dataSet ; rr:column "text" ; rr:language "en" ],
    [ qb:measure <urn:x:urn> ; rr:template "qb:{text}" ], [ qb:measure <http://example.org/1st/> ; rr:column "text" ],
    [ qb:measure :blank ; rr:column "text" ; rr:termType rr:BlankNode ], [ qb:measure :own ; rr:column "text" ; rr:datatype :own ],
    [ qb:measure :count ; rr:column "count" ; rr:datatype xsd:integer ], [ qb:measure :real ; rr:column "count" ; rr:datatype xsd:double ],
    [ qb:attribute :flag ; rr:column "flag" ; rr:datatype xsd:boolean ], [ qb:attribute :natural ; rr:column "natural" ]"#;
const VALUE_FORMATS: [ValueFormat; 3] = [ValueFormat::JsonLd, ValueFormat::NTriples, ValueFormat::Avro];

pub fn graph(bytes: &[u8]) -> BTreeSet<String> {
    let triples: Result<Graph, String> = if bytes.starts_with(b"{") {
        oxjsonld::JsonLdParser::new()
            .for_slice(bytes)
            .map(|quad| quad.map(Triple::from).map_err(|e| e.to_string()))
            .collect()
    } else {
        oxttl::TurtleParser::new().for_slice(bytes).map(|triple| triple.map_err(|e| e.to_string())).collect()
    };
    let mut graph = triples.unwrap_or_else(|error| panic!("{error} in {}", String::from_utf8_lossy(bytes)));
    graph.canonicalize(CanonicalizationAlgorithm::Unstable);
    graph.iter().map(|triple| triple.to_string()).collect()
}

fn any_row() -> impl Strategy<Value = Vec<Option<(String, CellType)>>> {
    let naturals = [
        ("5", CellType::Integer),
        ("-123456789012345678901234567890", CellType::Integer),
        ("true", CellType::Boolean),
        ("1.50", CellType::Decimal),
        ("2025-01-14", CellType::Date),
        ("true", CellType::Text),
    ];
    let natural = prop::option::of(prop::sample::select(naturals.to_vec()));
    ("(?s)[\"\\\\<> ,;=.]{0,3}.{0,6}", any::<i64>(), 0..64_u32, any::<Option<bool>>(), natural).prop_map(
        |(text, count, shift, flag, natural)| {
            let texts = [
                Some("1".to_owned()),
                Some(text),
                Some((count >> shift).to_string()),
                flag.map(|flag| flag.to_string()),
            ];
            let natural = natural.map(|(text, datatype)| (text.to_owned(), datatype));
            texts.map(|text| Some((text?, CellType::Text))).into_iter().chain([natural]).collect()
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::with_cases(40) })]

    #[test]
    fn values_and_documents_hold_the_same_graph(cells in any_row()) {
        let (cube, mut row) = (cube(EVERY_FORM), RowBuf::default());
        for cell in cells {
            match cell {
                Some((text, datatype)) => row.push(&text, datatype),
                None => row.push_null(),
            }
        }
        let [json, triples, avro] = VALUE_FORMATS.map(|format| records(&cube, format, &row).unwrap().remove(0));
        prop_assert_eq!(graph(&json.1), graph(&triples.1));
        let mut graphs = BTreeSet::new();
        for format in DocumentFormat::ALL {
            let mut from_row = document(&cube, format);
            from_row.row(&cube, row.row()).unwrap();
            let expected = from_row.finish().unwrap();
            for (key, value) in [&json, &triples, &avro] {
                let mut from_record = document(&cube, format);
                from_record.record(key.as_bytes(), value).unwrap();
                prop_assert_eq!(&from_record.finish().unwrap(), &expected);
            }
            graphs.extend((format != DocumentFormat::Csv).then(|| graph(&expected)));
        }
        prop_assert_eq!(graphs.len(), 1);
    }
}

#[test]
fn apache_avro_reads_the_values_with_the_derived_schema() {
    let (cube, row) = (cube(EVERY_FORM), row(&["1", "é", "-300", "NULL", "n"]));
    let encoder = Encoder::new(cube.clone(), ValueFormat::Avro);
    let schema = Schema::parse_str(&encoder.avro_schema().unwrap()).unwrap();
    let (_, value) = records(&cube, ValueFormat::Avro, &row).unwrap().remove(0);
    assert_eq!(value[..10], [&[0xC3, 1][..], &schema.fingerprint::<Rabin>().bytes].concat());
    let reader = apache_avro::reader::datum::GenericDatumReader::builder(&schema).build().unwrap();
    let read = serde_json::Value::try_from(reader.read_value(&mut &value[10..]).unwrap()).unwrap();
    let fields = ["observation", "dataSet_2", "count", "real", "flag", "natural"].map(|field| read[field].to_string());
    assert_eq!(fields.join(" "), r#""urn:assent:dataset:d#1/é" "é" -300 -300.0 null "n""#);
    encoder.with_schema_id(258).encode(row.row(), &mut Scratch::default(), &mut |_, framed| {
        assert_eq!(framed, [&[0, 0, 0, 1, 2], &value[10..]].concat());
    });
}

#[test]
fn a_record_of_another_structure_is_refused() {
    let ours = cube(r#"[ qb:measure :m ; rr:column "m" ]"#);
    let wider = cube(r#"[ qb:measure :m ; rr:column "m" ], [ qb:measure :n ; rr:column "m" ]"#);
    for format in VALUE_FORMATS {
        for (writer, reader) in [(&ours, &wider), (&wider, &ours)] {
            let (key, value) = records(writer, format, &row(&["1", "x"])).unwrap().remove(0);
            let outcome = document(reader, DocumentFormat::Turtle).record(key.as_bytes(), &value);
            assert!(matches!(outcome, Err(DocumentError::ForeignRecord)), "{format:?}");
        }
    }
}

#[test]
fn no_csv_cell_is_a_formula() {
    let cube = cube(r#"[ qb:measure :m ; rr:column "m" ]"#);
    let cases = [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("+353 1", "'+353 1"),
        ("-1+2", "'-1+2"),
        ("＝1", "'＝1"),
        ("\tx", "\"'\tx\""),
        ("=A(\"b\",1)", r#""'=A(""b"",1)""#),
        ("a;=1+1", "\"a;'=1+1\""),
        ("-12.5", "-12.5"),
        ("a-b", "a-b"),
    ];
    for (text, expected) in cases {
        let mut csv = document(&cube, DocumentFormat::Csv);
        csv.row(&cube, row(&["1", text]).row()).unwrap();
        let expected =
            format!("observation,identifier,m\nurn:assent:dataset:d#1,http://example.org/user/1,{expected}\n");
        assert_eq!(String::from_utf8(csv.finish().unwrap()).unwrap(), expected);
    }
}
