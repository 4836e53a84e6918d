//! Spelling never splits a person or loses a withdrawal.
#![allow(clippy::unwrap_used)]

use assent_core::{CellType, EventId, Lean, Name, Row, RowBuf, Status, Subject, TimeError, Timestamp, Zone};

fn normal(text: &str) -> String {
    Subject::new(text).unwrap().to_string()
}

#[test]
fn spellings_of_one_person_are_one_subject() {
    let uuid = "0b0e1c6a-7d1f-4c55-9a3e-5f2f6a1d9c01";
    for (spelled, expected) in [
        (" 10\t", "10"),
        ("10\0\0", "10"),
        ("\u{feff}10\u{a0}", "10"),
        ("Jose\u{301}", "José"),
        ("User@Example.ORG", "user@example.org"),
        ("MAILTO:User@Example.org", "user@example.org"),
        ("mailto:user%2Btag%40example.org", "user+tag@example.org"),
        ("ÜSER@example.org", "üser@example.org"),
        ("http://example.org/user/10%20%20", "http://example.org/user/10"),
        ("http://example.org/user/User%40Example.org", "http://example.org/user/user%40example.org"),
        (&uuid.to_uppercase(), uuid),
        (&format!("urn:uuid:{}", uuid.to_uppercase()), &format!("urn:uuid:{uuid}")),
    ] {
        assert_eq!(normal(spelled), expected);
        assert_eq!(normal(expected), expected, "the normal spelling is its own");
    }
}

#[test]
fn different_people_stay_apart() {
    for (one, other) in [("007", "7"), ("AbC", "abc"), ("http://example.org/@A", "http://example.org/@a")] {
        assert_ne!(normal(one), normal(other));
    }
    assert_eq!(Subject::new(" \u{200b} "), None);
}

#[test]
fn debug_output_hides_the_person() {
    assert!(!format!("{:?}", Subject::new("user@example.org")).contains("user"));
}

#[test]
fn names_and_statuses_ignore_case_and_outer_spaces() {
    assert_eq!(Name::new(" ÄRZTE "), Name::new("a\u{308}rzte"));
    assert_ne!(Name::new("news letter"), Name::new("newsletter"));
    assert_eq!(" withdrawn ".parse(), Ok(Status::Withdrawn));
    assert_eq!(EventId::new(" "), None);
}

#[test]
fn only_two_dpv_statuses_are_a_yes() {
    for yes in ["ConsentGiven", "dpv:RenewedConsentGiven", "https://w3id.org/dpv#ConsentGiven"] {
        assert_eq!(yes.parse(), Ok(Status::Given));
    }
    for no in ["Expired", "Invalidated", "Refused", "RequestDeferred", "Requested", "Revoked", "Unknown", "Withdrawn"] {
        assert!(matches!(format!("dpv:Consent{no}").parse(), Ok(Status::Refused | Status::Withdrawn)), "{no}");
    }
    for unknown in ["yes", "true", "", "ConsentStatusValidForProcessing"] {
        assert!(unknown.parse::<Status>().is_err(), "{unknown}");
    }
}

#[test]
fn every_spelling_of_a_time_is_the_same_instant() {
    for text in [
        "2025-01-14T10:00:00Z",
        "2025-01-14t10:00:00.000z",
        "2025-01-14 10:00:00",
        "2025-01-14 10:00",
        "2025-01-14T11:00:00+01:00",
        "2025-01-14 11:00:00+01",
        "2025-01-14 04:30:00 -0530",
        "2025-01-14 10:00:00 UTC",
        "1736848800",
        "1736848800.0",
        "1736848800000",
        "1736848800000000",
        "1736848800000000000",
    ] {
        assert_eq!(text.parse::<Timestamp>().unwrap().to_string(), "2025-01-14T10:00:00Z", "{text}");
    }
    assert_eq!("2025-01-14".parse::<Timestamp>().unwrap().to_string(), "2025-01-14T00:00:00Z");
    assert_eq!("1736848800.25".parse::<Timestamp>().unwrap().to_string(), "2025-01-14T10:00:00.250Z");
}

#[test]
fn what_is_no_time_is_refused_and_not_taken_for_1970() {
    for text in ["", "0", "2025", "20250114", "45671", "2025-02-30", "2025-01-14T25:00:00Z", "2025-01-14T10:00:00+1"] {
        assert_eq!(text.parse::<Timestamp>(), Err(TimeError::Unreadable), "{text}");
    }
}

#[test]
fn an_unclear_local_time_leans_the_way_that_is_asked() {
    let berlin: Zone = "Europe/Berlin".parse().unwrap();
    let read = |text, lean| Timestamp::parse(text, berlin, lean).unwrap().to_string();
    assert_eq!(read("2025-07-01 12:00", Lean::Late), "2025-07-01T10:00:00Z");
    assert_eq!(read("2025-10-26 02:30", Lean::Early), "2025-10-26T00:30:00Z");
    assert_eq!(read("2025-10-26 02:30", Lean::Late), "2025-10-26T01:30:00Z");
    assert_eq!(read("2025-03-30 02:30", Lean::Early), "2025-03-30T00:30:00Z");
    assert_eq!(read("2025-03-30 02:30", Lean::Late), "2025-03-30T01:30:00Z");
}

#[test]
fn rows_come_apart_as_they_were_packed() {
    let long = "é".repeat(5000);
    let mut second = RowBuf::default();
    second.push("", CellType::Text);
    second.push("7", CellType::Integer);
    let packed = [RowBuf::from_iter([None, Some(long.as_str())]).row().packed(), second.row().packed()].concat();
    let rows: Vec<Vec<_>> =
        Row::split(&packed, 2).map(|row| row.cells().map(|cell| Some(cell?.text)).collect()).collect();
    assert_eq!(rows, [[None, Some(long.as_str())], [Some(""), Some("7")]]);
    assert_eq!(second.row().get(1).map(|cell| cell.datatype), Some(CellType::Integer));
}
