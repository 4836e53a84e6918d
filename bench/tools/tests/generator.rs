//! The generated log is what docs/performance.md says it is.

use std::{collections::HashSet, fs, path::Path, process::Command};

use anyhow::{Result, ensure};
use serde_json::Value;

const EVENTS: usize = 20_000;
const PEOPLE: usize = 4_000;

fn generate(name: &str) -> Result<String> {
    let log = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let mut command = Command::new(env!("CARGO_BIN_EXE_assent-bench-tools"));
    command.args([
        "generate",
        "--brokers=",
        "--fingerprint=0",
        &format!("--events={EVENTS}"),
        &format!("--people={PEOPLE}"),
    ]);
    ensure!(command.arg("--jsonl").arg(&log).arg("--table").arg(log.with_extension("csv")).output()?.status.success());
    Ok(fs::read_to_string(log)?)
}

#[test]
fn the_log_is_seeded_and_has_the_stated_mix() -> Result<()> {
    let log = generate("one.jsonl")?;
    assert!(log == generate("other.jsonl")?);

    let events: Vec<Value> = log.lines().map(serde_json::from_str).collect::<Result<_, _>>()?;
    let distinct = |field: &str| events.iter().filter_map(|event| event[field].as_str()).collect::<HashSet<_>>().len();
    assert_eq!(["subject", "purpose", "event_id", "registered_on"].map(distinct), [PEOPLE, 4, EVENTS, EVENTS]);
    for (status, percent) in [("GIVEN", 76), ("REFUSED", 10), ("WITHDRAWN", 14)] {
        let count = events[PEOPLE..].iter().filter(|event| event["status"] == status).count();
        assert!((count * 100 / (EVENTS - PEOPLE)).abs_diff(percent) <= 1, "{count} are {status}");
    }
    Ok(())
}
