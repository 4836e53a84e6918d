//! `--import NAME`: reads the file or the table of an import once.

use std::{
    fs::File,
    io::{BufWriter, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context as _, bail};
use assent_core::{Subject, Zone};
use assent_source::import::{Event, Import, Imported};
use assent_view::View;

use super::now;
use crate::context::Context;

pub(super) fn named(names: &[String], zone: Zone, context: &Context) -> anyhow::Result<Vec<Import>> {
    let known = &context.config().imports;
    let find = |name: &String| {
        let unknown =
            || format!("the configuration has no [imports.{name}]; its imports are {:?}", Vec::from_iter(known.keys()));
        let mut settings = known.get(name).with_context(unknown)?.clone();
        // Whoever runs the command knows that the file is finished.
        settings.settle = settings.settle.or(Some(Default::default()));
        Ok(Import::new(name, &settings, zone)?)
    };
    names.iter().map(find).collect()
}

/// Each import's events. A yes that may be older than its row is held against the `view`, which gets the others' noes first.
pub(super) fn events(
    imports: &[Import],
    view: impl FnOnce() -> anyhow::Result<View>,
) -> anyhow::Result<Vec<Vec<Event>>> {
    let (mut all, at) = (Vec::new(), now());
    for import in imports {
        let mut imported = Imported::new(import);
        imported.apply_snapshot(import.snapshot(at, &|_| true)?, None, at).map_err(anyhow::Error::msg)?;
        imported.release_sure_yeses();
        all.push((imported.take_events(), imported));
    }
    if all.iter().any(|(_, imported)| imported.has_grants()) {
        let view = view()?;
        let mut batch = view.batch();
        for event in all.iter().flat_map(|(events, _)| events) {
            match event {
                Event::Consent(event) => drop(batch.push(&event.subject, &event.act(None))),
                Event::Link(link) => batch.push_link(link, None, |_| ()),
                Event::Unreadable { .. } => {}
            }
        }
        view.apply(&mut batch);
        for (events, imported) in &mut all {
            imported.date_grants(usize::MAX, |grant| {
                assent_stream::date_grant(grant, &view, &|_: &Subject<'_>| Vec::new())
            })?;
            events.extend(imported.take_events());
        }
    }
    Ok(all.into_iter().map(|(events, _)| events).collect())
}

/// As JSON Lines, for the commands that read files. There an unreadable row stops the command.
pub(super) fn write(import: &Import, events: &[Event], folder: &Path) -> anyhow::Result<PathBuf> {
    let path = folder.join(format!("import-{}.jsonl", import.name));
    let mut file = BufWriter::new(File::create(&path).with_context(|| format!("cannot write {}", path.display()))?);
    for event in events {
        if let Event::Unreadable { cause, .. } = event {
            bail!("{cause}. `assent send --import {} --dry-run` shows the rows", import.name);
        }
        file.write_all(&event.encoded().1).and_then(|()| writeln!(file))?;
    }
    file.flush()?;
    Ok(path)
}
