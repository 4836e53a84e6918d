//! Tables as people save them.

use assent_codec::{
    files::{DateOrder, Options},
    table::Table,
};
use assent_core::{PolicyRevision, Timestamp};
use serde_json::json;

use crate::support::*;

const HEADER: &str = "subject,status,policy,purpose,registered_on\n";

#[test]
fn every_way_of_saving_gives_the_same_events() {
    let expected = [event(json!({"subject": "José€"})), event(json!({"status": "WITHDRAWN", "purpose": null}))];
    let clean =
        format!("{HEADER}José€,GIVEN,shop,newsletter,2025-01-14T10:00:00Z\n10,WITHDRAWN,shop,,2025-01-14T10:00:00Z\n");
    let texts = [
        clean.clone(),
        clean.replace(',', ";"),
        clean.replace(',', "\t"),
        clean.replace(',', " | "),
        clean.trim_end().to_owned(),
        clean.replace('\n', ",,\n\n , ,\n"),
        clean.replace(",,", ",NULL,"),
        clean.replace("10,", "10\0\0,"),
        clean.replace("\n10", &format!("\n{HEADER}10")),
        format!("sep=;\n{}", clean.replace(',', ";")),
        format!("\"Consents\" of the shop, by status\nSubject,all\n\n{clean}"),
        "Registered On;STATUS;Note;\"Subject\";Policy;purpose \n14.01.2025 10:00;given;\"a;\n\"\"b\"\"\"; \"José€\" ;shop;newsletter\n\
         14.1.25 10:00:00;Withdrawn;5\" nail;10;shop\n"
            .to_owned(),
    ];
    for text in texts {
        for bytes in saved_forms(&text) {
            assert_eq!(consents(&bytes).as_deref(), Ok(&expected[..]), "{}", bytes.escape_ascii());
        }
    }
}

fn times(dates: &[&str], date_order: Option<DateOrder>) -> Result<Vec<Timestamp>, String> {
    let rows: String = dates.iter().map(|date| format!("1,WITHDRAWN,,,\"{date}\"\n")).collect();
    let events = consents_with(format!("{HEADER}{rows}"), Options { date_order, ..Default::default() })?;
    Ok(events.iter().map(|event| event.registered_on).collect())
}

#[test]
fn dates_are_read_as_people_write_them() {
    for written in [
        "14.01.2025 15:05",
        "14/01/2025 15:05:00",
        "1/14/25 3:05 PM",
        "14-Jan-2025 15:05",
        "January 14th, 2025 at 3:05pm",
        "Tue, 14 Jan 2025 16:05:00 +0100",
        "2025/1/14 15:05",
        "2025-1-14T15:05:00Z",
        "20250114T150500Z",
        "20250114150500",
    ] {
        assert_eq!(times(&[written], None), Ok(vec![time("2025-01-14T15:05Z")]), "{written}");
    }
    assert_eq!(times(&["03.04.2025", "04/04/2025"], None), Ok(vec![time("2025-04-03"), time("2025-04-04")]));
    assert_says(times(&["45671.42"], None), &["line 2", "format the column as a date"]);
    assert_says(times(&["14.01.2025 10:00 IST"], None), &["not a time"]);
    assert_says(times(&["31.02.2025"], None), &["no day 31 in month 2"]);
    let berlin = Options { zone: "Europe/Berlin".parse().unwrap(), date_order: None };
    assert_eq!(
        consents_with(format!("{HEADER}1,ERASED,,,14.01.2025 10:00"), berlin).unwrap()[0].registered_on,
        time("2025-01-14T09:00Z")
    );
}

#[test]
fn the_order_of_day_and_month_is_never_guessed() {
    assert_says(times(&["03/04/2025"], None), &["line 2", "03/04/2025 is ambiguous", "--date-order"]);
    assert_eq!(times(&["03/04/2025"], Some(DateOrder::MonthFirst)).unwrap(), [time("2025-03-04")]);
    assert_eq!(times(&["03/04/2025", "13/04/2025"], None).unwrap()[0], time("2025-04-03"));
    assert_eq!(times(&["03/04/2025", "04/13/2025"], None).unwrap()[0], time("2025-03-04"));
    assert_says(times(&["13/04/2025", "04/13/2025"], None), &["some the month"]);
    assert_says(times(&["13/04/2025"], Some(DateOrder::MonthFirst)), &["month 13"]);
}

#[test]
fn no_row_is_lost_in_silence() {
    let good = "1,WITHDRAWN,,,2025-01-14\n";
    for (row, says) in [
        ("\"2,WITHDRAWN,,,2025-01-14\n", "never closed"),
        ("\"2,WITHDRAWN,,,2025-01-14\n\"3\",WITHDRAWN,,,2025-01-14\n", "closing quote"),
        ("\"2,WITHDRAWN,,,2025-01-14\n3\",WITHDRAWN,,,2025-01-14\n", "several lines"),
        ("2,WITHDRAWN,,,2025-01-14,x\n", "6 cells"),
        ("2,WITHDRAWN", "cut off"),
        ("1.23457E+11,WITHDRAWN,,,2025-01-14\n", "as text"),
        ("1E+11,WITHDRAWN,,,2025-01-14\n", "as text"),
        ("#REF!,WITHDRAWN,,,2025-01-14\n", "the error #REF!"),
        ("2,WITHDRAWN,NaN,,2025-01-14\n", "the error NaN"),
        ("NULL,WITHDRAWN,,,2025-01-14\n", "`subject` is missing"),
        ("2,MAYBE,,,2025-01-14\n", "`status`"),
    ] {
        assert_says(consents(format!("Title\r\n{HEADER}\r\n{good}{row}")), &["line 5", says]);
    }
    assert_says(consents(format!("{good}{HEADER}{good}")), &["line 1", "above the header"]);
    assert_says(consents("user,status,registered_on\n"), &["line 1", "no column `subject`"]);
    assert_says(consents("subject,status,registered_on,Status \n1,GIVEN,2025-01-14,REFUSED\n"), &["line 2", "twice"]);
    assert_says(
        consents(format!("{},expires\n1,GIVEN,a,b,2025-01-14,2025-01-15\n", HEADER.trim())),
        &["`valid_until`"],
    );
    assert_says(consents(b"PK\x03\x04"), &["save the sheet as CSV"]);
}

#[test]
fn policies_come_as_lists_or_as_a_row_for_each_purpose() {
    let expected = PolicyRevision {
        validity_days: Some(30),
        ..PolicyRevision::new("shop", "v1", time("2025-01-14"), ["a", "é"])
    };
    for text in [
        "policy,version,effective_from,purposes,validity_days\nshop,v1,2025-01-14,a; é,30.0\n",
        "Policies\nPolicy;Version;Effective From;Purposes;Validity Days;Requires Reconsent\nshop;v1;14.01.2025;\"[\"\"a\"\",\"\"é\"\"]\";30;TRUE\n",
        "policy,version,effective_from,purpose,validity_days\nshop,v1,14/01/2025,a,30\nShop,V1,14/01/2025,é,30\n",
        "[{\"policy\": \"shop\", \"version\": \"v1\",\n\"effective_from\": \"14.01.2025\", \"purposes\": [\"a\", \"é\"], \"validity_days\": 30}]",
    ] {
        for bytes in saved_forms(text) {
            assert_eq!(policies(bytes), Ok(vec![expected.clone()]), "{text}");
        }
    }
    assert_says(policies("policy,version,effective_from,purpose\np,1,2025-01-01,a\np,1,2025-01-02,b\n"), &["line 3"]);
}

#[test]
fn rows_and_characters_survive_the_seams_between_blocks() {
    let text = format!("id;name\n{}", "1;\"é€\n\"\n".repeat(45_000));
    let forms = saved_forms(&text);
    for (bytes, cell) in [(&forms[0], "é€\n"), (&forms[7], "é€\r\n"), (&forms[9], "é€\r\n"), (&forms[13], "é€\r\n")]
    {
        let mut table = Table::open(bytes.as_slice(), &["name"]).unwrap();
        let mut lines = (2..).step_by(2);
        while let Some(row) = table.next_row().unwrap() {
            assert_eq!((Some(row.line()), row.get(1)), (lines.next(), cell));
        }
        assert_eq!(lines.next(), Some(90_002));
    }
}
