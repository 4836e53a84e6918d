//! Term maps, as R2RML defines them.

use assent_core::{CellType, RowBuf, ValueFormat};
use assent_cube::{Cube, DEFAULT_BASE_IRI, Dsd, LeftOut};

use crate::{PERSON, cube, records, row, turtle};

fn object_of(cube: &std::sync::Arc<Cube>, row: &RowBuf) -> Result<String, LeftOut> {
    let text = String::from_utf8(records(cube, ValueFormat::NTriples, row)?.remove(0).1).expect("UTF-8");
    let (_, object) = text.split_once("<http://example.org/ns#m> ").expect("the measure");
    Ok(object.trim_end_matches(" .\n").replace("<http://www.w3.org/2001/XMLSchema#", "<"))
}

fn object(term_map: &str, value: &str) -> Result<String, LeftOut> {
    object_of(&cube(&format!("[ qb:measure :m ; {term_map} ]")), &row(&["1", value]))
}

#[test]
fn each_kind_of_map_makes_its_term() {
    let cases = [
        (r#"rr:column "v""#, "a \"b\"\\\n\u{1}", r#""a \"b\"\\\n\u0001""#),
        (r#"rr:column "v" ; rr:language "en-IE""#, "hi", r#""hi"@en-ie"#),
        (r#"rr:column "v" ; rr:datatype :own"#, "x", r#""x"^^<http://example.org/ns#own>"#),
        (r#"rr:column "v" ; rdfs:range xsd:integer"#, "5", r#""5"^^<integer>"#),
        (r#"rr:column "v" ; rdfs:range xsd:string ; rr:language "de""#, "ja", r#""ja"@de"#),
        (r#"rr:column "v" ; rr:termType rr:IRI"#, "http://example.org/a%20b", "<http://example.org/a%20b>"),
        (r#"rr:column "v" ; rr:termType rr:BlankNode"#, "a b_", "_:va_20b_5F"),
        (r#"rr:template "http://example.org/{v}""#, "a/b c~é@\u{e000}", "<http://example.org/a%2Fb%20c~é%40%EE%80%80>"),
        (r#"rr:template "mailto:{v}""#, "a+b@example.org?cc=c", "<mailto:a%2Bb@example.org%3Fcc%3Dc>"),
        (r#"rr:template "\\{{v}\\} \\\\ {id}" ; rr:termType rr:Literal"#, "a/b", r#""{a/b} \\ 1""#),
        (r#"rr:template "{v}-01" ; rdfs:range xsd:date"#, "2025-02", r#""2025-02-01"^^<date>"#),
        (r#"rr:template "http://example.org:{v}/""#, "80", "<http://example.org:80/>"),
        ("rr:constant :c", "unused", "<http://example.org/ns#c>"),
        ("rr:constant 5", "unused", r#""5"^^<integer>"#),
        (r#"rr:constant "{v}"@en"#, "unused", r#""{v}"@en"#),
    ];
    for (term_map, value, expected) in cases {
        assert_eq!(object(term_map, value).as_deref(), Ok(expected), "{term_map}");
    }
}

#[test]
fn a_row_that_makes_no_valid_term_is_left_out() {
    assert_eq!(object(r#"rr:column "v""#, "NULL"), Err(LeftOut::MissingMeasure));
    assert_eq!(object(r#"rr:template "http://example.org/{id}/{v}""#, "NULL"), Err(LeftOut::MissingMeasure));
    assert_eq!(object(r#"rr:template "http://example.org:{v}/""#, "x"), Err(LeftOut::InvalidIri));
    for value in ["relative", "http://example.org/a b", "http://example.org/> <x"] {
        assert_eq!(object(r#"rr:column "v" ; rr:termType rr:IRI"#, value), Err(LeftOut::InvalidIri));
    }
}

#[test]
fn a_column_has_its_natural_datatype_unless_the_map_has_one() {
    let mut typed = row(&["1"]);
    typed.push("8.0E1", CellType::Double);
    let with = |more: &str| object_of(&cube(&format!(r#"[ qb:measure :m ; rr:column "v" {more} ]"#)), &typed).unwrap();
    assert_eq!(with(""), r#""8.0E1"^^<double>"#);
    assert_eq!(with("; rr:datatype xsd:string"), r#""8.0E1""#);
    assert_eq!(with("; rr:datatype xsd:integer"), r#""80"^^<integer>"#);
}

#[test]
fn typed_values_are_read_as_people_write_them_and_never_guessed() {
    let (invalid, ambiguous) = (Err(LeftOut::InvalidValue), Err(LeftOut::AmbiguousDate));
    let cases = [
        ("integer", " +007 ", Ok("7")),
        ("integer", "12.0", Ok("12")),
        ("integer", "1.000", invalid),
        ("integer", "1.5", invalid),
        ("nonNegativeInteger", "-1", invalid),
        ("byte", "128", invalid),
        ("decimal", "12.50", Ok("12.50")),
        ("decimal", "12,50", Ok("12.50")),
        ("decimal", "4.25E+01", Ok("42.5")),
        ("decimal", "1,500", invalid),
        ("decimal", "1,500.00", invalid),
        ("decimal", "€5", invalid),
        ("double", "80.25", Ok("8.025E1")),
        ("double", "-INF", Ok("-INF")),
        ("double", "infinity", invalid),
        ("boolean", "TRUE", Ok("true")),
        ("boolean", "0", Ok("false")),
        ("boolean", "maybe", invalid),
        ("date", "2025-01-14+01:00", Ok("2025-01-14+01:00")),
        ("date", "14.01.2025", Ok("2025-01-14")),
        ("date", "1/14/2025 0:00", Ok("2025-01-14")),
        ("date", "2025/1/4", Ok("2025-01-04")),
        ("date", "14 Jan 2025", Ok("2025-01-14")),
        ("dateTime", "January 14, 2025 3:05 PM", Ok("2025-01-14T15:05:00")),
        ("date", "14-Jan-25", invalid),
        ("date", "45671", invalid),
        ("date", "03/04/2025", ambiguous),
        ("date", "2025-02-30", invalid),
        ("date", "2025-01-14 10:00", invalid),
        ("dateTime", "14.01.2025 10:00", Ok("2025-01-14T10:00:00")),
        ("dateTime", "2025-01-14 10:00:00.25+01", Ok("2025-01-14T10:00:00.25+01:00")),
        ("dateTime", "1/14/2025 12:05 AM", Ok("2025-01-14T00:05:00")),
        ("time", "25:00", invalid),
    ];
    for (datatype, value, expected) in cases {
        let found = object(&format!(r#"rr:column "v" ; rr:datatype xsd:{datatype}"#), value);
        assert_eq!(found, expected.map(|text| format!("\"{text}\"^^<{datatype}>")), "{value}");
    }
}

#[test]
fn the_date_order_settles_an_ambiguous_date() {
    let text = turtle(&format!(r#"{PERSON}, [ qb:measure :m ; rr:column "v" ; rr:datatype xsd:date ]"#));
    for (day_first, expected) in [(true, "2025-04-03"), (false, "2025-03-04")] {
        let dsd = Dsd::parse(&[&text]).unwrap().with_day_first(Some(day_first));
        let cube = Cube::new(dsd, &"d".parse().unwrap(), DEFAULT_BASE_IRI).unwrap().into();
        assert_eq!(object_of(&cube, &row(&["1", "03/04/2025"])).unwrap(), format!("\"{expected}\"^^<date>"));
    }
}

#[test]
fn names_may_be_delimited_and_qualified() {
    let measure = r#"[ qb:measure :m ; rr:template "http://example.org/{\"Say \"\"hi\"\" \\{now\\}\"}" ]"#;
    let text = turtle(&format!("{PERSON}, {measure}")).replace(r#""t""#, r#""shop.\"A.b\"""#);
    let cube = crate::compile(&[&text]).unwrap();
    assert_eq!((cube.columns()[1].name.as_str(), cube.columns()[1].delimited), ("Say \"hi\" {now}", true));
    assert_eq!(cube.default_source(), Some("shop.A.b"));
    assert!(cube.mapping().contains(r#"{\"Say \"\"hi\"\" \\{now\\}\"}"#), "{}", cube.mapping());
}
