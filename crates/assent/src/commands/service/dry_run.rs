//! `assent request --dry-run`.

use std::sync::Arc;

use assent_core::Reason;
use assent_cube::{Cube, LeftOut};
use assent_engine::Exclusion;
use assent_stream::DatasetPreview;

use crate::{
    commands::{consents::input::Input, cubes::Table, now},
    context::Context,
    output,
    table::printable,
};

/// Runs the service's own job on the source and the log as they are now.
pub(super) fn run(cube: Cube, source: Option<&str>, input: &Input, context: &Context) -> anyhow::Result<()> {
    let table = Table::open(source.or(cube.default_source()).unwrap_or_default(), context)?;
    let (cube, view) = (Arc::new(cube), input.view(context, None)?);
    let DatasetPreview { person, rows, rows_in, observations, left_out, withheld, warning, .. } =
        DatasetPreview::new(&cube, &view, now(), |each| table.read(cube.table(), cube.columns(), context, each))?;
    let mut lines = vec![
        ("source", table.name),
        ("person", person),
        ("needs", format!("{} under the policy {}", cube.conditions().purposes.join(" and "), cube.policy())),
    ];
    lines.extend(
        cube.conditions()
            .collected_at
            .iter()
            .map(|column| ("", format!("now, and at the time in the column `{column}`"))),
    );
    lines.push(("would be in", format!("{rows_in} of {rows} rows, as {observations} observations")));
    lines.extend(left_out.iter().map(|(reason, count)| ("left out", format!("{count} {reason}{}", sentence(reason)))));
    for (column, count) in &withheld {
        let purposes = cube.conditions().column_purposes[column].join(" and ");
        lines.push(("withheld", format!("{column} in {count} of those rows, for lack of consent to {purposes}")));
    }
    lines.extend(warning.map(|warning| ("warning", warning)));
    output::print(lines.iter().map(|(label, text)| format!("{label:<12} {}\n", printable(text))).collect::<String>())?;
    tracing::info!("nothing was sent");
    Ok(())
}

fn sentence(reason: &str) -> String {
    let by_time = [Exclusion::CollectedWithoutConsent, Exclusion::NoCollectionTime, Exclusion::CollectedInFuture];
    let by_consent =
        Reason::ALL.map(Exclusion::Now).into_iter().chain(by_time).map(|why| (why.as_str(), why.sentence()));
    let mut all = by_consent.chain(LeftOut::ALL.map(|fault| (fault.as_str(), fault.sentence())));
    all.find(|(name, _)| *name == reason).map(|(_, sentence)| format!(": {sentence}")).unwrap_or_default()
}
