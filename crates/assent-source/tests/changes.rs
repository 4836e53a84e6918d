//! Records of a topic of rows.

use assent_codec::{Decoder, Record};
use assent_core::{Identifier, Zone};
use assent_source::{ChangeReader, Reading, RowChange, SourceError, row_change};
use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

const KEY: Option<&str> = Some(r#"{"id": 1}"#);
const WITH_SCHEMA: &str = r#"{
    "schema": {"type": "struct", "fields": [{"field": "after", "type": "struct", "fields": [
        {"field": "v", "type": "bytes", "name": "NAME", "parameters": {"scale": "2"}}]}]},
    "payload": {"op": "c", "before": null, "after": {"id": 1, "v": VALUE}}}"#;

fn change(key: Option<&str>, value: Option<&str>) -> Result<String, SourceError> {
    let columns = ["id", "v"].map(|name| Identifier { name: name.into(), delimited: false });
    let [key, value] = [key, value].map(|text| text.map(|text| Record::new(text.as_bytes())));
    Ok(match row_change(&mut Decoder::new(Zone::Utc, None), &columns, key, value)? {
        RowChange::Put { id, row } => {
            let cells: Vec<_> = row.row().cells().map(|cell| cell.map_or("NULL", |cell| cell.text)).collect();
            format!("put {} = {}", String::from_utf8_lossy(&id), cells.join(" "))
        }
        RowChange::Delete { id } => format!("delete {}", String::from_utf8_lossy(&id)),
        other => format!("{other:?}"),
    })
}

#[test]
fn each_kind_of_record_makes_its_change() {
    let (put, delete) = (r#"put {"id":1} = 1 a"#, r#"delete {"id":1}"#);
    let cases = [
        (r#"{"ID": 1, "v": "a"}"#, put),
        (r#"{"v": "a"}"#, put),
        (r#"{"id": 1, "v": "a", "op": "d"}"#, put),
        (r#"{"id": 1, "v": "a", "__deleted": "false"}"#, put),
        (r#"{"op": "r", "before": null, "after": {"id": 1, "v": "a"}}"#, put),
        (r#"{"op": "u", "before": {"id": 1, "v": "b"}, "after": {"id": 1, "v": "a"}}"#, put),
        (r#"{"op": "u", "after": {"id": 1, "v": "__debezium_unavailable_value"}}"#, r#"put {"id":1} = 1 NULL"#),
        (r#"{"op": "d", "before": {"id": 1, "v": "a"}, "after": null}"#, delete),
        (r#"{"id": 1, "v": "a", "__deleted": "true"}"#, delete),
        (r#"{"schema": null, "payload": null}"#, delete),
        (r#"{"op": "t", "source": {}}"#, "Clear"),
        (r#"{"op": "m", "source": {}, "message": {}}"#, "Nothing"),
    ];
    for (value, expected) in cases {
        assert_eq!(change(KEY, Some(value)).as_deref(), Ok(expected), "{value}");
    }
    assert_eq!(change(KEY, None).as_deref(), Ok(delete));
}

#[test]
fn an_unreadable_record_deletes_its_row() {
    for value in ["", "[1]", r#"{"id": 1, "v": "#, r#"{"op": "x", "after": {}}"#, r#"{"op": "u", "after": null}"#] {
        assert_eq!(change(Some("1"), Some(value)).as_deref(), Ok("delete 1"), "{value}");
        assert_eq!(change(None, Some(value)).as_deref(), Ok("Nothing"), "{value}");
    }
}

#[test]
fn a_key_names_the_same_row_however_it_is_written() {
    let plain = change(Some(r#"{"a":1,"b":2}"#), None);
    assert_eq!(change(Some(r#"{"schema": {"name": "Key"}, "payload": {"b": 2, "a": 1}}"#), None), plain);
    assert_eq!(change(Some("\"c1\""), None), change(Some("c1"), None));
    assert_ne!(change(Some("1.0"), None), change(Some("1.00"), None));
}

#[test]
fn an_update_without_a_key_is_a_mismatch_since_the_old_row_would_stay() {
    assert!(change(None, Some(r#"{"op": "c", "after": {"id": 1}}"#)).unwrap().starts_with("put"));
    assert!(matches!(change(None, Some(r#"{"op": "u", "after": {"id": 1}}"#)), Err(SourceError::Mismatch(_))));
}

#[test]
fn a_connect_schema_spells_out_decimals_and_times() {
    let cases = [
        ("org.apache.kafka.connect.data.Decimal", r#""BOI=""#, "12.50"),
        ("org.apache.kafka.connect.data.Decimal", r#""+w==""#, "-0.05"),
        ("io.debezium.data.VariableScaleDecimal", r#"{"scale": 0, "value": "Cg=="}"#, "10"),
        ("io.debezium.time.Date", "20102", "2025-01-14"),
        ("io.debezium.time.MicroTime", "36000500000", "10:00:00.500"),
        ("io.debezium.time.Timestamp", "-1000", "1969-12-31T23:59:59"),
        ("io.debezium.time.MicroTimestamp", "1736848800000000", "2025-01-14T10:00:00"),
    ];
    for (name, value, expected) in cases {
        let record = WITH_SCHEMA.replace("NAME", name).replace("VALUE", value);
        assert_eq!(change(Some("k"), Some(&record)), Ok(format!("put k = 1 {expected}")));
    }
}

#[test]
fn a_mongodb_document_is_a_row_of_plain_values() {
    let cases = [
        (r#"{"$date": 36892800000}"#, "1971-03-04T00:00:00Z"),
        (r#"{"$date": {"$numberLong": "-1000"}}"#, "1969-12-31T23:59:59Z"),
        (r#"{"$numberLong": "9007199254740993"}"#, "9007199254740993"),
        (r#"{"$numberDecimal": "12.50"}"#, "12.50"),
        (r#"{"$binary": "AAAAAAAAAAAAAAAAAAAAAQ==", "$type": "04"}"#, "00000000-0000-0000-0000-000000000001"),
        (r#"{"$binary": {"base64": "/w==", "subType": "00"}}"#, "FF"),
        (r#"[{"a": {"$numberInt": "1"}}]"#, r#"[{"a":1}]"#),
    ];
    for (value, expected) in cases {
        let after = format!(r#"{{"_id": {{"$oid": "65a1"}}, "v": {value}}}"#);
        let record = serde_json::json!({"op": "c", "after": after}).to_string();
        assert_eq!(change(Some("k"), Some(&record)), Ok(format!("put k = 65a1 {expected}")));
    }
    let partial = read(r#"{"op": "u", "after": null, "updateDescription": {}}"#);
    assert!(matches!(partial, Reading::Unreadable { cause, .. } if cause.contains("change_streams_update_full")));
}

fn read(value: &str) -> Reading {
    let columns = ["id", "v"].map(|name| Identifier { name: name.into(), delimited: false });
    let mut reader = ChangeReader::new(Decoder::new(Zone::Utc, None), &columns);
    reader.read(Some(Record::new(b"k")), Some(Record::new(value.as_bytes()))).expect("no outage")
}

#[test]
fn an_untouched_value_is_known_in_every_type() {
    let each_letter = |item: fn(u8) -> String| format!("[{}]", b"__debezium_unavailable_value".map(item).join(","));
    let is_untouched = |value: &str| {
        let reading = read(&format!(r#"{{"op": "u", "after": {{"id": 1, "v": {value}}}}}"#));
        matches!(reading, Reading::Partial { untouched, .. } if untouched == [1])
    };
    let placeholders = [
        r#""X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ==""#,
        r#""5F5F646562657A69756D5F756E617661696C61626C655F76616C7565""#,
        r#"["__debezium_unavailable_value"]"#,
        r#"["b68a35a7-17ad-35b3-af2a-ae46edb4545a"]"#,
        r#"{"__debezium_unavailable_value": "__debezium_unavailable_value"}"#,
        r#""{\"__debezium_unavailable_value\":\"__debezium_unavailable_value\"}""#,
        &each_letter(|letter| letter.to_string()),
        &each_letter(|letter| format!(r#""{letter}.00""#)),
    ];
    placeholders.iter().for_each(|value| assert!(is_untouched(value), "{value}"));
    for value in ["null", "[]", r#""debezium""#, &each_letter(|_| "95".into())] {
        assert!(!is_untouched(value), "{value}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..ProptestConfig::with_cases(2000) })]

    #[test]
    fn a_mutated_record_never_leaves_the_old_row_in_place(
        name in "io\\.debezium\\.(time\\.(Date|NanoTime|Timestamp)|data\\.Decimal)",
        value in r#"-?[1-9][0-9]{0,19}|"[A-Za-z+/]{0,24}=?""#,
        (place, inserted) in (any::<Index>(), r#"[{}"9, ]?"#),
    ) {
        let mut record = WITH_SCHEMA.replace("NAME", &name).replace("VALUE", &value);
        record.insert_str(place.index(record.len()), &inserted);
        let change = change(Some("k"), Some(&record)).unwrap();
        prop_assert!(change.starts_with("put k") || change == "delete k");
    }
}
