//! Datasets as tables for a Kafka Connect sink.

use std::sync::Arc;

use apache_avro::{Schema, reader::datum::GenericDatumReader, types::Value as Avro};
use assent_core::TableFormat;
use assent_cube::{Cube, DocumentError, DocumentFormat, Encoder, LeftOut, Scratch};
use proptest::{prelude::*, sample::Index, test_runner::RngSeed};
use serde_json::{Value, json};

use crate::{cube, document, formats::EVERY_FORM, row};

const FORMATS: [TableFormat; 2] = [TableFormat::ConnectJson, TableFormat::ConnectAvro];

fn table(components: &str, format: TableFormat) -> Arc<Cube> {
    Arc::new(Cube::clone(&cube(components)).into_table(format).expect("a table"))
}

fn typed(datatype: &str, format: TableFormat) -> Arc<Cube> {
    table(&format!(r#"[ qb:measure :m ; rr:column "m" ; rr:datatype xsd:{datatype} ]"#), format)
}

fn encoder(cube: &Arc<Cube>) -> Encoder {
    Encoder::new(cube.clone(), Default::default()).with_key_schema_id(1).with_schema_id(2).with_partitions(4)
}

fn record(cube: &Arc<Cube>, cells: &[&str]) -> Result<[Vec<u8>; 2], LeftOut> {
    let (row, mut record) = (row(cells), Default::default());
    cube.admit(row.row())?;
    encoder(cube).encode(row.row(), &mut Scratch::default(), &mut |key, value| record = [key.into(), value.into()]);
    Ok(record)
}

fn exported(cube: &Cube, [key, value]: &[Vec<u8>; 2], format: DocumentFormat) -> Result<String, DocumentError> {
    let mut document = document(cube, format).with_table(cube.sink_table().cloned());
    document.record(key, value)?;
    Ok(String::from_utf8(document.finish()?).expect("UTF-8"))
}

/// A release that wrote other bytes would have every sink delete and insert all of its rows.
#[test]
fn a_key_and_a_value_are_these_bytes() {
    let cube = table(r#"[ qb:measure :mbox ; rr:template "mailto:{email}" ]"#, TableFormat::ConnectJson);
    let [key, value] = record(&cube, &["1", "a b@example.org"]).unwrap().map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(
        key,
        r#"{"schema":{"fields":[{"field":"observation","optional":false,"type":"string"},{"field":"_layout","optional":false,"type":"string"}],"name":"assent.dataset.Key","optional":false,"type":"struct"},"payload":{"observation":"urn:assent:dataset:d#1","_layout":"be2fb3780848a710/4"}}"#
    );
    assert_eq!(
        value,
        r#"{"schema":{"fields":[{"field":"identifier","optional":true,"type":"string"},{"field":"mbox","optional":true,"type":"string"}],"name":"assent.dataset.Value","optional":false,"type":"struct"},"payload":{"identifier":"1","mbox":"a b@example.org"}}"#
    );
}

#[test]
fn each_datatype_is_connects_own_in_both_formats_and_comes_back() {
    let decimal = |bytes: &[u8]| Avro::Decimal(apache_avro::Decimal::new(bytes).expect("a decimal"));
    let cases = [
        ("int", "+007", json!(7), Avro::Long(7), "7"),
        ("double", "12,5", json!(12.5), Avro::Double(12.5), "1.25E1"),
        ("boolean", "yes", json!(true), Avro::Boolean(true), "true"),
        ("decimal", "0.00", json!("AA=="), decimal(&[0]), "0"),
        ("decimal", ".0000001275", json!("AIA="), decimal(&[0, 128]), "0.000000128"),
        ("decimal", "-0.000000128", json!("gA=="), decimal(&[128]), "-0.000000128"),
        ("decimal", "12.50", json!("AukO3QA="), decimal(&[2, 0xE9, 0x0E, 0xDD, 0]), "12.5"),
        ("date", "1969-12-31+01:00", json!(-1), Avro::Date(-1), "1969-12-31"),
        ("time", "00:30:00.0019+01:00", json!(84_600_001), Avro::TimeMillis(84_600_001), "23:30:00.001"),
        ("dateTime", "1970-01-01 00:00:01", json!(1000), Avro::TimestampMillis(1000), "1970-01-01T00:00:01Z"),
        ("dateTime", "1969-12-31T23:00:00-01:00", json!(0), Avro::TimestampMillis(0), "1970-01-01T00:00:00Z"),
        ("gYear", "1971", json!("1971"), Avro::String("1971".into()), "1971"),
    ];
    for (datatype, text, in_json, in_avro, back) in cases {
        let cubes = FORMATS.map(|format| typed(datatype, format));
        let records = cubes.each_ref().map(|cube| record(cube, &["1", text]).unwrap());
        assert_eq!(serde_json::from_slice::<Value>(&records[0][1]).unwrap()["payload"]["m"], in_json, "{text}");

        let schema = Schema::parse_str(&encoder(&cubes[1]).avro_schema().unwrap()).unwrap();
        let read = GenericDatumReader::builder(&schema).build().unwrap().read_value(&mut &records[1][1][5..]).unwrap();
        let Avro::Record(fields) = read else { panic!("no record") };
        assert_eq!(fields[1].1, Avro::Union(1, in_avro.into()), "{text}");
        assert_eq!([&records[1][0][..5], &records[1][1][..5]], [[0, 0, 0, 0, 1], [0, 0, 0, 0, 2]]);

        for (cube, record) in cubes.iter().zip(&records) {
            let csv = exported(cube, record, DocumentFormat::Csv).unwrap();
            assert!(csv.ends_with(&format!(",http://example.org/user/1,{back}\n")), "{csv}");
        }
    }
}

#[test]
fn a_row_that_would_stop_a_sink_stays_out() {
    let cases = [
        ("string", "a\0b"),
        ("double", "NaN"),
        ("double", "-INF"),
        ("decimal", "99999999999999999999999999999.9999999995"),
        ("decimal", "1E60"),
        ("dateTime", "9999-12-31T23:00:00-02:00"),
    ];
    for format in FORMATS {
        for (datatype, text) in cases {
            assert_eq!(record(&typed(datatype, format), &["1", text]), Err(LeftOut::InvalidValue), "{text}");
        }
        assert_eq!(record(&typed("string", format), &["a\0b", "x"]), Err(LeftOut::InvalidValue));
        assert_eq!(record(&typed("string", format), &[&"1".repeat(2000), "x"]), Err(LeftOut::TooLarge));
    }
    let long = cube(&format!(r#"[ qb:measure :{} ; rr:column "m" ]"#, "m".repeat(64)));
    assert!(Cube::clone(&long).into_table(FORMATS[0]).is_err());
}

#[test]
fn other_columns_make_other_keys_and_foreign_records() {
    let components = [
        r#"[ qb:measure :m ; rr:template "tel:{m}" ]"#,
        r#"[ qb:measure :m ; rr:template "tel:+1{m}" ]"#,
        r#"[ qb:measure :n ; rr:template "tel:{m}" ]"#,
        r#"[ qb:measure :m ; rr:column "m" ; rr:datatype xsd:integer ]"#,
        r#"[ qb:measure :m ; rr:template "tel:{m}" ], [ qb:attribute :n ; rr:column "m" ]"#,
    ];
    for format in FORMATS {
        let cubes = components.map(|components| table(components, format));
        let records = cubes.each_ref().map(|cube| record(cube, &["1", "5550100"]).unwrap());
        for (cube, other) in cubes.iter().zip(&records).skip(1) {
            assert_ne!(other[0], records[0][0]);
            assert!(matches!(exported(cube, &records[0], DocumentFormat::Csv), Err(DocumentError::ForeignRecord)));
        }
        let ([key, value], mut names) = (&records[1], Vec::new());
        assert!(cubes[1].sink_table().unwrap().addresses_in(key, value, |name| names.push(name.as_str().to_owned())));
        assert!(names.iter().any(|name| name == "tel:+15550100"), "{names:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::with_cases(40) })]

    #[test]
    fn any_text_comes_back_as_its_terms_and_damage_is_no_panic(
        text in "(?s)[\"\\\\<>% ,;=.@]{0,3}[^\0]{0,6}",
        count in any::<i64>(),
        (place, byte) in any::<(Index, u8)>(),
    ) {
        for format in FORMATS {
            let (cube, cells) = (table(EVERY_FORM, format), ["1", &text, &count.to_string(), "NULL", &text]);
            let (mut record, mut expected) = (record(&cube, &cells).unwrap(), document(&cube, DocumentFormat::NTriples));
            expected.row(&cube, row(&cells).row()).unwrap();
            let expected = String::from_utf8(expected.finish().unwrap()).unwrap();
            prop_assert_eq!(exported(&cube, &record, DocumentFormat::NTriples).unwrap(), expected);

            *place.get_mut(&mut record[1]) = byte;
            prop_assert!(matches!(exported(&cube, &record, DocumentFormat::Csv), Ok(_) | Err(DocumentError::ForeignRecord)));
        }
    }
}
