//! Prints what a revision or a void would change.

use assent_codec::report::{Effect, Impact};
use assent_core::Timestamp;

use crate::{output, table::Table};

pub(super) fn print(impact: &Impact, now: Timestamp, json: bool) -> anyhow::Result<()> {
    if json {
        return output::print_json(impact);
    }
    let events = match (impact.voided_grants, impact.voided_noes) {
        _ if impact.voided_links > 0 => format!("Link events to void: {}.\n", impact.voided_links),
        (0, 0) => String::new(),
        (grants, noes) => format!("Events to void: {grants} grants and {noes} noes.\n"),
    };
    if impact.purposes.is_empty() && impact.datasets.is_empty() {
        return output::print(events + "No purpose or dataset loses or gains anybody.\n");
    }
    let mut table = Table::new(&["WHAT", "POLICY", "WHEN", "PEOPLE LOST", "PEOPLE GAINED"]);
    for Effect { dataset, policy, purpose, at, loses, gains, .. } in impact.purposes.iter().chain(&impact.datasets) {
        let what = dataset.as_ref().map_or_else(|| format!("purpose {purpose}"), |name| format!("dataset {name}"));
        let when = if *at <= now { "at once".to_owned() } else { at.to_string() };
        table.row(&[&what, policy, &when, loses, &gains.map_or("-".to_owned(), |gains| gains.to_string())]);
    }
    output::print(events + &table.render())
}
