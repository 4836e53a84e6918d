//! A DSD that lacks something is refused by name, and one in several files is merged.

use assent_cube::{Cube, Dsd, DsdError, MAX_DSD_BYTES};

use crate::{PERSON, PREFIXES, compile, turtle};

const MEASURE: &str = r#"[ qb:measure :m ; rr:column "m" ]"#;

fn good() -> String {
    turtle(&format!("{PERSON}, {MEASURE}"))
}

#[test]
fn each_fault_is_named() {
    let person_map = r#"rr:template "http://example.org/user/{id}""#;
    let column = r#"rr:column "m""#;
    let cases = [
        (r#"ont:forPurpose "news" ;"#, "", "no purpose"),
        (r#""news""#, r#"" ""#, "no purpose"),
        (r#""news""#, "[]", "no purpose"),
        (r#""shop""#, r#""shop", "club""#, "more than one ont:forPolicy"),
        (r#""news""#, r#""news", " ""#, "no purpose"),
        (r#"ont:forPolicy "shop" ;"#, "", "no policy"),
        (r#"rr:tableName "t" ;"#, "", "no table"),
        (r#""t""#, r#""t" ; rr:sqlQuery "SELECT 1""#, "both rr:tableName and rr:sqlQuery"),
        (r#""t""#, r#""\"t""#, "closing quote"),
        ("qb:dimension dct:identifier", "qb:attribute dct:identifier", "no person dimension"),
        (PERSON, r#"[ qb:dimension :a ; rr:column "a" ], [ qb:dimension :b ; rr:column "b" ]"#, "no person dimension"),
        (person_map, "rr:constant :everyone", "dct:identifier is constant"),
        (person_map, r#"rr:template "http://example.org/everyone""#, "dct:identifier is constant"),
        (person_map, r#"rr:column "id" ; rr:termType rr:BlankNode"#, "dct:identifier is a blank node"),
        (column, r#"rr:column "m" ; rdfs:range ont:Consenting_Party"#, "only the person dimension"),
        ("qb:measure", "qb:attribute", "no measure"),
        ("qb:measure", "qb:meassure", "exactly one qb:dimension"),
        ("qb:measure :m", "qb:measure dct:identifier", "more than one qb:component"),
        ("qb:measure :m", "qb:measure qb:dataSet", "the cube itself uses"),
        (column, "", "the measure <http://example.org/ns#m> is mapped to no column"),
        (column, r#"rr:column "m" ; rr:constant 1"#, "more than one rr:column"),
        (column, r#"rr:column "m" ; rr:dataType xsd:int"#, "has rr:dataType"),
        (column, r#"rr:column "m" ; rr:termType rr:Uri"#, "rr:termType"),
        (column, r#"rr:column "m" ; rr:termType rr:IRI ; rr:language "en""#, "is no literal"),
        (column, r#"rr:column "m" ; rr:language "en" ; rr:datatype xsd:int"#, "either an rr:language"),
        (column, r#"rr:column "m" ; rr:language "not a tag""#, "no tag"),
        (column, r#"rr:column "m" ; qb:componentRequired false"#, "cannot be optional"),
        (column, r#"rr:template "http://example.org/{m""#, "never closed"),
        (column, r#"rr:template "{a} {b}""#, "makes no absolute IRI"),
        (column, r#"rr:constant "x"^^xsd:int"#, "not of its datatype"),
        (MEASURE, &format!("{MEASURE} . dct:identifier rdfs:range skos:Concept"), "needs a qb:codeList"),
        ("qb:component", ":component", "no qb:DataStructureDefinition"),
        (":dsd", ":dsd :dsd", "not valid Turtle"),
    ];
    for (old, new, expected) in cases {
        let error = compile(&[&good().replace(old, new)]).map(drop).expect_err(expected).to_string();
        assert!(error.contains(expected), "{error:?} lacks {expected:?}");
    }
}

#[test]
fn a_dsd_past_the_limit_is_refused_also_where_prefixes_hide_its_size() {
    assert_eq!(Dsd::parse(&[&good(), &" ".repeat(MAX_DSD_BYTES)]).err(), Some(DsdError::TooLarge));
    let bomb = format!("@prefix : <http://example.org/{}> . {}", "x".repeat(100_000), ":a :b :c . ".repeat(10_000));
    assert_eq!(Dsd::parse(&[&bomb]).err(), Some(DsdError::TooLarge));
}

#[test]
fn deep_nesting_does_not_exhaust_the_stack() {
    let deep = format!("{} :dsd :p {} 1 {} .", good(), "[ :p ".repeat(5000), "]".repeat(5000));
    assert!(compile(&[&deep]).is_ok());
}

#[test]
fn a_base_iri_must_leave_room_for_observations() {
    let iri =
        |base| Cube::new(Dsd::parse(&[&good()]).unwrap(), &"d".parse().unwrap(), base).map(|cube| cube.structure().iri);
    assert_eq!(iri("https://example.org/data").as_deref(), Ok("https://example.org/data/d"));
    assert!(iri("https://example.org/data#").is_err() && iri("data/").is_err());
}

#[test]
fn annotations_in_another_file_are_merged_and_blank_nodes_are_not() {
    let structure =
        format!("{PREFIXES} :dsd qb:component _:a, _:b . _:a qb:dimension dct:identifier . _:b qb:measure :m .");
    let annotations = format!(
        r#"{PREFIXES} :dsd rr:logicalTable _:a ; ont:forPolicy "shop" ; ont:forPurpose "news" . _:a rr:tableName "t" .
           dct:identifier rr:template "http://example.org/user/{{id}}" . :m rr:column "m" ."#
    );
    let merged = Dsd::parse(&[&structure, &annotations]).unwrap().to_turtle();
    let expected = compile(&[&good()]).unwrap().mapping();
    assert_eq!(compile(&[&structure, &annotations]).unwrap().mapping(), expected);
    assert_eq!(compile(&[&merged]).unwrap().mapping(), expected);
    assert!(matches!(Dsd::parse(&[&structure, "oops"]), Err(DsdError::Syntax { file: 1, .. })));
}

#[test]
fn the_older_namespaces_are_read() {
    let paper = "http://openscience.adaptcentre.ie/ontologies/consent-mapping-jit/ontology#";
    for older in ["http://adaptcentre.ie/consent/voc.owl#", "http://adaptcentre.ie/consent/voc#", paper] {
        let cube = compile(&[&good().replace("https://w3id.org/consent-mapping-jit#", older)]).unwrap();
        assert_eq!((cube.policy().as_str(), cube.purpose().as_str()), ("shop", "news"));
    }
}

#[test]
fn sample_observations_in_a_dsd_are_not_published() {
    let with_sample =
        good() + ":dsd rdfs:seeAlso :sample . :sample a qb:Observation ; :m 'secret' . :other :m 'secret' .";
    assert!(!compile(&[&with_sample]).unwrap().structure().definition.contains("secret"));
}
