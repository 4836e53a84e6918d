//! A DSD is never half understood.
#![allow(clippy::unwrap_used)]

use assent_cube::Dsd;

fn with(more: &str) -> String {
    format!(
        r#"@prefix qb: <http://purl.org/linked-data/cube#> . @prefix rr: <http://www.w3.org/ns/r2rml#> .
        @prefix ont: <https://w3id.org/consent-mapping-jit#> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
        @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> . @prefix dct: <http://purl.org/dc/terms/> .
        @prefix assent: <urn:assent:vocabulary:> . @prefix : <http://example.org/> .
        :dsd rr:tableName "t" ; ont:forPolicy "shop" ; ont:forPurpose "news" ;
            qb:component [ qb:dimension dct:identifier ], [ qb:dimension :customer ], [ qb:measure :phone ] .
        dct:identifier rr:column "id" . :customer rr:column "customer" . :phone rr:column "phone" . {more}"#
    )
}

#[test]
fn what_may_leak_rows_is_refused_even_in_the_log() {
    for (more, says) in [
        (":customer rdfs:range ont:ConsentingParty .", "did you mean ont:Consenting_Party?"),
        (":customer rdfs:range ont:DataSubject .", "ont:DataSubject"),
        (":customer rdfs:range <http://w3id.org/consent-mapping-jit#Consenting_Party> .", "not in the namespace"),
        (":customer a ont:Consenting_Party .", "only after rdfs:range"),
        (":customer rdfs:range :Consenting_Party .", "another namespace"),
        (r#":customer rdfs:range "ont:Consenting_Party" ."#, "as text"),
        (":customer rdfs:range :Customer . :Customer rdfs:subClassOf ont:Consenting_Party .", "subClassOf"),
        (r#":fone ont:forPurpose "ads" ."#, "ont:forPurpose is in a place"),
        (r#":phone assent:collectedAt "at" ."#, "on the structure definition"),
        (r#":dsd assent:collectedOn "at" ."#, "collectedAt"),
        (r#":dsd ont:collectedAt "at" ."#, "urn:assent:vocabulary:collectedAt"),
        (r#":phone ont:ofPurpose "ads" ."#, "ont:ofPurpose is in a place"),
        (r#":phone ont:forPurpos "ads" ."#, "did you mean ont:forPurpose?"),
        (r#":dsd assent:personColumn "customer" ."#, "assent:personColumn"),
    ] {
        for outcome in [Dsd::parse(&[&with(more)]), Dsd::parse_logged(&with(more))] {
            assert!(outcome.as_ref().unwrap_err().to_string().contains(says), "{more}: {outcome:?}");
        }
    }
}

#[test]
fn other_faults_are_refused_in_a_new_request_and_warned_of_in_the_log() {
    for (more, says) in [
        (":custmer rdfs:range ont:Consenting_Party .", "no component"),
        (r#":dsd ont:validUntil "2025-01-01" ."#, "--until"),
        (r#":dsd ont:comment "a" ."#, "ont:comment"),
        (r#":fone ont:forPurpose "News" ."#, "ont:forPurpose"),
        (r#":phone rr:language "english" ."#, "english"),
    ] {
        assert!(Dsd::parse(&[&with(more)]).unwrap_err().to_string().contains(says), "{more}");
        assert!(Dsd::parse_logged(&with(more)).unwrap().warnings()[0].contains(says), "{more}");
    }
}

#[test]
fn an_unknown_term_of_another_vocabulary_gets_a_warning_with_the_likely_one() {
    assert!(Dsd::parse(&[&with(":phone rdfs:domain ont:Consenting_Party .")]).unwrap().warnings().is_empty());
    for (more, likely) in [
        (":phone rr:datatype xsd:datetime .", "xsd:dateTime?"),
        (":customer qb:codelist :all .", "qb:codeList?"),
        (r#":dsd rr:sqlquery "x" ."#, "rr:sqlQuery?"),
    ] {
        assert!(Dsd::parse(&[&with(more)]).unwrap().warnings()[0].ends_with(likely), "{more}");
    }
}
