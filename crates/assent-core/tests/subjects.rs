//! Which spellings are one person, which may be, and which are not.
#![allow(clippy::unwrap_used)]

use assent_core::Subject;

const UUID: &str = "3f2b8c1e-5a47-4d09-9b6e-0c71d2a4e8f3";

fn subject(text: &str) -> Subject<'static> {
    Subject::new(text.to_owned()).unwrap()
}

fn shared(text: &str) -> String {
    subject(text).shared_spelling().unwrap_or(subject(text)).identity().to_owned()
}

#[track_caller]
fn all_are(normal: &str, spellings: &[&str]) {
    for spelling in spellings.iter().chain([&normal]) {
        assert_eq!(subject(spelling).identity(), normal, "{spelling}");
    }
}

#[test]
fn an_address_is_one_person_however_a_tool_writes_it() {
    all_are(
        "ana+news@example.org",
        &[
            "Ana <ana+news@example.org>",
            "\"Doe, Ana\" <Ana+News@Example.org>",
            "Doe, Ana <ana+news@example.org>;",
            "\"ana+news@example.org\" <ana+news@example.org>",
            "=?UTF-8?Q?An=C3=A4?= <ana+news@example.org>",
            "<ana+news@example.org>",
            "(ana+news@example.org)",
            "Ana (ana+news@example.org)",
            "Ana [mailto:ana+news@example.org]",
            "mailto://ana+news@example.org",
            "«ana+news@example.org»",
            "„ana+news@example.org“",
            "ana+news\u{200d}@example.org",
            "<mailto:ana+news@example.org>",
            "ana+news@example.org (Ana)",
            "'ana+news@example.org'",
            "\"ana+news@example.org\"",
            "\"ana+news\"@example.org",
            "SMTP:ana+news@example.org",
            "mailto:ana%2Bnews@example.org?subject=unsubscribe",
            "ana%2Bnews%40example.org",
            "ana%252Bnews%2540example.org",
            "ana&#43;news&#x40;example.org",
            "Ana &lt;ana+news&commat;example.org&gt;",
            "ana+news@example.org.",
            "ａｎａ＋news＠example。org",
            "\u{202a}ana+news@exam\u{ad}ple.org\u{202c}",
        ],
    );
    all_are("ana@bücher.example", &["ana@xn--bcher-kva.example", "ANA@XN--BCHER-KVA.example", "ana@BÜCHER.example"]);
    all_are("o'hara@example.org", &["O’Hara@example.org", "o&#39;hara@example.org", "o%27hara@example.org"]);
}

#[test]
fn a_phone_number_is_one_person_however_it_is_grouped() {
    all_are(
        "+15555550101",
        &[
            "+1 (555) 555-0101",
            "tel:+1-555-555-0101",
            "%2B15555550101",
            "%2B1+555+555+0101",
            "'+15555550101",
            "＋1\u{a0}555‑555‑0101",
        ],
    );
    all_are("+49305550101", &["+49 (0)30 555 01 01", "(+49) 30/5550101", "sms:+49.30.5550101"]);
    all_are("tel:5550101", &["TEL:555-0101", "tel:555%200101"]);
}

#[test]
fn an_id_is_one_person_however_a_database_or_a_spreadsheet_prints_it() {
    let (plain, upper) = (UUID.replace('-', ""), UUID.to_uppercase());
    let forms = [format!("{{{upper}}}"), format!("URN:UUID:{upper}"), format!("UUID('{UUID}')"), format!("0x{plain}")];
    all_are(UUID, &[&plain, &plain.to_uppercase(), &forms[0], &forms[1], &forms[2], &forms[3]]);
    all_are(UUID, &[&format!("<urn:uuid:{UUID}>"), &format!("uuid:{UUID}"), &format!("new UUID(\"{UUID}\")")]);
    all_are(
        "507f1f77bcf86cd799439011",
        &[
            "507F1F77BCF86CD799439011",
            "ObjectId(\"507f1f77bcf86cd799439011\")",
            r#"{"$oid": "507f1f77bcf86cd799439011"}"#,
        ],
    );
    all_are("007", &["'007", "=\"007\"", "\"007\"", "００７", "٠٠٧", "௦௦௭", "NumberLong(\"007\")"]);
}

#[test]
fn the_last_part_of_an_iri_is_read_in_the_same_way() {
    let iri = |last: &str| format!("http://example.org/u/{last}");
    all_are(&iri(UUID), &[&iri(&UUID.replace('-', "")), &iri(&format!("%7B{UUID}%7D"))]);
    all_are(&iri("ana%40bücher.example"), &[&iri("Ana@xn--bcher-kva.example"), &iri("ana%40b%C3%BCcher.example")]);
    all_are(&iri("%2b15555550101"), &[&iri("+15555550101"), &iri("%2B1%20555%20555-0101")]);
    all_are(&iri("10"), &[&iri("１０"), "<http://example.org/u/10>", "http%3A%2F%2Fexample.org%2Fu%2F10"]);
}

#[test]
fn a_doubtful_spelling_is_another_subject_with_a_shared_spelling() {
    for (doubtful, other) in [
        ("1.0", "1"),
        ("10,00", "10"),
        ("1.2345E+4", "12345"),
        ("1e+06", "1000000"),
        ("1,234,567", "1234567"),
        ("1,000", "1000"),
        ("1.234,00", "1234"),
        ("15555550101", "+15555550101"),
        ("1 (555) 555-0101", "+15555550101"),
        ("0015555550101", "+15555550101"),
        ("15555550101.0", "+15555550101"),
        ("tel:15555550101", "+15555550101"),
        ("Ana News@Example.org", "ana+news@example.org"),
        ("mailto:ana%20news@example.org", "ana+news@example.org"),
        ("http://example.org/u/10.0", "http://example.org/u/10"),
        ("http://example.org/u/ana%20news%40example.org", "http://example.org/u/ana%2Bnews%40example.org"),
        ("http://example.org/u/15555550101", "http://example.org/u/%2B15555550101"),
    ] {
        assert_ne!(subject(doubtful), subject(other), "{doubtful}");
        assert_eq!(shared(doubtful), shared(other), "{doubtful}");
    }
}

#[test]
fn different_people_share_no_spelling() {
    for (one, other) in [
        ("007", "7"),
        ("0012345678", "12345678"),
        ("a+x@example.org", "a@example.org"),
        ("a.b@example.org", "ab@example.org"),
        ("ana@straße.example", "ana@strasse.example"),
        ("bo@example.org, Ana <ana@example.org>", "ana@example.org"),
        ("1.10", "1.1"),
        ("1.5", "1"),
        ("12e3", "12000"),
        ("12-345", "123-45"),
        ("10²", "102"),
        ("-5", "5"),
        ("(5)", "5"),
        ("192.168.10.101", "192.168.101.01"),
        ("tel:+15555550101;ext=1", "+15555550101"),
        ("'ana'", "ana"),
    ] {
        assert_ne!(shared(one), shared(other), "{one}");
    }
}

#[test]
fn only_mailto_and_tel_terms_are_addresses() {
    let names = |iri| {
        let mut names = std::collections::BTreeSet::new();
        Subject::names_of_address(iri, |name| names.extend([name.identity().to_owned()]));
        Vec::from_iter(names)
    };
    assert_eq!(names("mailto:Ana%40example.org"), ["ana@example.org"]);
    assert_eq!(names("mailto:ana%40example.org%3B%20bo%40example.org"), ["ana@example.org", "bo@example.org"]);
    assert_eq!(names("tel:%2B1%20555%205550101"), ["+15555550101", "15555550101"]);
    assert_eq!(names("tel:555-0101"), ["555-0101", "5550101", "tel:5550101"]);
    assert!(names("http://example.org/ana@example.org").is_empty() && names("mailto:").is_empty());
}

#[test]
fn output_keeps_the_spelling_that_consumers_know() {
    for text in ["3f2b8c1e5a474d099b6e0c71d2a4e8f3", "+1 555 555 0101", "ana@xn--bcher-kva.example"] {
        assert_eq!(subject(text).as_str(), text);
    }
}
