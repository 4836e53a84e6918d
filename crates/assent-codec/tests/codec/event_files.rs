//! Files of JSON.

use assent_codec::files::Options;
use serde_json::json;

use crate::support::*;

fn layouts(objects: &[String]) -> [String; 5] {
    let pretty: Vec<_> = objects.iter().map(|object| object.replace(",\"", ",\n  \"").replace('}', "\n}")).collect();
    [
        objects.join("\n"),
        format!("\n{}\n\n", objects.join("\n\n")),
        objects.concat(),
        format!("[{}]", objects.join(",")),
        format!("[\n{}\n]\n", pretty.join(",\n")),
    ]
}

#[test]
fn lines_and_arrays_in_any_encoding_give_the_same_events() {
    let changes = [json!({"subject": "José"}), json!({"status": "WITHDRAWN"})];
    for text in layouts(&changes.clone().map(given_with)) {
        for bytes in saved_forms(&text) {
            assert_eq!(consents(&bytes).unwrap(), changes.clone().map(event), "{text}");
        }
    }
    for empty in ["", "\u{feff}\n", "[]", "[\n]\n"] {
        assert_eq!(consents(empty), Ok(vec![]));
    }
}

#[test]
fn files_joined_from_different_encodings_keep_one_spelling() {
    let forms = saved_forms(&(given_with(json!({"subject": "José"})) + "\n"));
    let events = consents([&forms[6][..], &forms[1], &forms[6]].concat()).unwrap();
    assert_eq!(events, vec![event(json!({"subject": "José"})); 3]);
}

fn fold(text: &str) -> Result<Vec<u32>, String> {
    let mut states = [vec![], vec![], vec![]];
    let file = open(text, Options::default()).unwrap();
    file.fold_consents(&|_| (), &mut states, |ids, event| ids.push(event.subject.as_str().parse().unwrap()))
        .map_err(|error| error.to_string())?;
    let mut ids = states.concat();
    ids.sort_unstable();
    Ok(ids)
}

#[test]
fn threads_see_each_event_once_and_report_the_first_fault() {
    let template = given_with(json!({"note": "é".repeat(40)}));
    let mut objects: Vec<_> = (0..5000).map(|id| template.replace("\"10\"", &id.to_string())).collect();
    for text in layouts(&objects) {
        assert_eq!(fold(&text), Ok((0..5000).collect()));
    }
    for index in [2999, 3000, 4999] {
        objects[index] = objects[index].replace("GIVEN", "MAYBE");
    }
    assert_says(fold(&objects.join("\r\n")), &["line 3000:", "`status`"]);
}

#[test]
fn a_file_that_is_cut_off_or_malformed_is_refused_with_its_line() {
    let good = given_with(json!({}));
    assert_says(consents(format!("{good}\n{}", &good[..30])), &["line 2", "cut off"]);
    assert_says(consents(format!("{good}\n{}\n{good}\n", &good[..30])), &["line 2", "malformed"]);
    assert_says(consents(format!("[{good},\n{good}\n")), &["line 2", "not closed"]);
    assert_says(consents(format!("[{good},\n7]")), &["line 2", "expected an object"]);
    for size in [70_000, 700_000] {
        assert_says(consents(format!("{good}\n{}", given_with(json!({"x": "x".repeat(size)})))), &["line 2", "64 KiB"]);
    }
}
