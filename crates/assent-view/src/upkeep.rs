//! The slow work on the view: storing a sealed buffer, and merging runs. One thread may do each at the same time.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use crate::{
    PersonKey, View, ViewError,
    block::Entry,
    buffer::Buffer,
    checkpoint::Checkpoint,
    cursor::Cursor,
    links::Wipe,
    pack,
    purge::{Noes, copy_marks, purge},
    scan::Scan,
    storage::Volume,
    storage::{Folder, VolumeName},
    storage::{Home, Run, RunWriter},
    upgrade::{Keep, Revision, is_mark},
    view::Layers,
};

/// Up to this many runs, merging can wait for a quiet time.
const TOLERABLE_RUNS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Merge {
    /// Only where there are too many runs: events are pouring in.
    IfCrowded,
    /// Wherever it pays.
    IfWorthwhile,
    /// Rewrites the whole view, so that no file holds anything of an erased person, and removes a damaged view.
    Everything,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub runs: usize,
    pub bytes_on_disk: u64,
    /// Erasures that may have left bytes in the stored runs, until a [`Merge::Everything`].
    pub unpurged: u64,
    /// Erasures that are not in a run yet.
    pub unstored_erasures: u64,
    pub has_sealed: bool,
}

impl View {
    pub fn usage(&self) -> Usage {
        let state = self.state.read();
        let Layers { sealed, runs } = &*state.layers;
        let buffers = sealed.iter().map(|sealed| &sealed.buffer).chain([&state.buffer]);
        Usage {
            runs: runs.len(),
            bytes_on_disk: runs
                .iter()
                .filter(|run| run.is_first_in_volume())
                .map(|run| run.volume.bytes_on_disk())
                .sum(),
            unpurged: runs.iter().map(|run| run.unpurged).sum(),
            unstored_erasures: buffers.map(|buffer| buffer.erased().len() as u64).sum(),
            has_sealed: sealed.is_some(),
        }
    }

    /// Makes the sealed buffer, if there is one, a durable run. After an error it can be tried again.
    pub fn store(&self) -> Result<(), ViewError> {
        let mut joinable = self.joinable.lock();
        let Layers { sealed, runs } = Layers::clone(&self.state.read().layers);
        let (Some(folder), Some(sealed)) = (&self.folder, sealed) else { return Ok(()) };
        let buffer = &sealed.buffer;
        // With the marks of earlier erasures at hand, a replayed event of an erased person never reaches the disk.
        let mut erased = self.earlier_marks(buffer, &runs)?;
        // Until the rewrite there are no hashes to tell a late retry by, and a new erasure leaves bytes in older runs.
        // For an erasable log, only the rewrite sees whether a later no is to lose its evidence.
        let unsure = if self.is_erasable() || runs.iter().any(|run| run.unpurged > 0) { erased.len() } else { 0 };
        // Only the rewrite follows links.
        let is_all_here = runs.is_empty() && !folder.has_damaged() && !self.has_links() && !self.is_erasable();
        let in_links = usize::from(self.wipe(&runs).is_needed_for(buffer)?);
        let unpurged = unsure + in_links + if is_all_here { 0 } else { buffer.erased().len() };
        for &key in buffer.erased() {
            erased.entry(key).or_default();
        }

        let number = runs.last().map_or(0, |run| run.last + 1);
        drop(runs);
        let scan = Scan::new(std::slice::from_ref(buffer), &[])?;
        let content = Content {
            scan,
            erased,
            checkpoint: Checkpoint::clone(&sealed.checkpoint),
            keep: None,
            wipe: None,
            is_rewrite: false,
            unpurged: unpurged as u64,
        };
        // A volume takes no more writes after a failed one, so only a success puts the volume back.
        let shared = joinable.take().filter(|volume| volume.has_room());
        if let Some(run) = self.write(folder, shared, (number, number), content, &AtomicBool::new(false))? {
            *joinable = buffer.is_full().then(|| run.volume.clone());
            // Held, so that the next seal finds the spare.
            let mut spare = self.spare.lock();
            self.change_layers(|layers| {
                layers.sealed = None;
                layers.runs.push(Arc::new(run));
            });
            if let Some(mut stored) = Arc::into_inner(sealed.buffer).filter(Buffer::is_full) {
                stored.clear();
                *spare = Some(stored);
            }
        }
        Ok(())
    }

    /// For each person in the buffer who was erased before, the marks that the runs have of that.
    fn earlier_marks(&self, buffer: &Buffer, runs: &[Arc<Run>]) -> Result<Erased, ViewError> {
        let (mut marks, mut items) = (Erased::new(), Vec::new());
        for run in runs {
            let mut cursor = Cursor::default();
            for &key in run.erased.iter().filter(|&&key| buffer.find(key).is_some()) {
                items.clear();
                cursor.read(run, &self.cache, key, &mut items)?;
                copy_marks(&items, &self.shapes, marks.entry(key).or_default())
                    .ok_or_else(ViewError::unreadable_entry)?;
            }
        }
        Ok(marks)
    }

    /// Whether a merge would pay, and there are not so many runs that it is needed.
    pub fn has_merge_that_can_wait(&self) -> bool {
        let sizes: Vec<u64> = self.state.read().layers.runs.iter().map(|run| run.bytes).collect();
        sizes.len() <= TOLERABLE_RUNS && first_to_merge(&sizes, Merge::IfWorthwhile).is_some()
    }

    /// Merges the newest runs into one, and says whether it did. It gives up as soon as `stop` is set.
    pub fn merge(&self, how: Merge, stop: &AtomicBool) -> Result<bool, ViewError> {
        self.merge_revising(how, None, stop)
    }

    pub(crate) fn merge_revising(
        &self,
        how: Merge,
        revision: Option<&Revision<'_>>,
        stop: &AtomicBool,
    ) -> Result<bool, ViewError> {
        let Some(folder) = &self.folder else { return Ok(false) };
        let mut joinable = self.joinable.lock();
        let runs = self.state.read().layers.runs.clone();
        let sizes: Vec<u64> = runs.iter().map(|run| run.bytes).collect();
        let Some(start) = first_to_merge(&sizes, how) else { return Ok(false) };
        // Only a whole volume can be deleted, and it must not grow meanwhile.
        let start = runs[..=start].iter().rposition(|run| run.is_first_in_volume()).unwrap_or(0);
        *joinable = None;
        drop(joinable);
        let inputs = &runs[start..];
        let (oldest, newest) = (&inputs[0], &inputs[inputs.len() - 1]);
        if how == Merge::Everything {
            folder.remove_damaged()?;
        }
        let unpurged = inputs.iter().map(|run| run.unpurged).sum();
        let is_rewrite = how == Merge::Everything && revision.is_none();
        let wipe = (is_rewrite && self.has_links()).then(|| self.wipe(inputs));
        let is_complete =
            start == 0 && !folder.has_damaged() && (is_rewrite || !(self.has_links() || self.is_erasable()));
        let (marks, marked) = wipe.as_ref().map(Wipe::marks).transpose()?.unwrap_or_default();
        let marks = [Arc::new(marks)];
        let content = Content {
            scan: Scan::new(&marks, inputs)?,
            erased: inputs.iter().flat_map(|run| &run.erased).chain(&marked).map(|&key| (key, Vec::new())).collect(),
            checkpoint: revision.iter().fold(newest.checkpoint()?, |old, revision| (revision.checkpoint)(old)),
            keep: revision.map(|revision| revision.keep),
            wipe,
            is_rewrite,
            unpurged: if is_complete { 0 } else { unpurged },
        };
        let Some(merged) = self.write(folder, None, (oldest.volume.name.first, newest.last), content, stop)? else {
            return Ok(false);
        };
        self.change_layers(|layers| drop(layers.runs.splice(start..runs.len(), [Arc::new(merged)])));
        inputs.iter().for_each(|run| run.volume.discard());
        Ok(true)
    }

    fn change_layers(&self, change: impl FnOnce(&mut Layers)) {
        let mut state = self.state.write();
        let mut layers = Layers::clone(&state.layers);
        change(&mut layers);
        state.layers = Arc::new(layers);
    }

    fn write(
        &self,
        folder: &Folder,
        shared: Option<Arc<Volume>>,
        (first, last): (u64, u64),
        mut content: Content<'_>,
        stop: &AtomicBool,
    ) -> Result<Option<Run>, ViewError> {
        let name = VolumeName { first, last, serial: self.next_serial.fetch_add(1, Ordering::Relaxed) };
        // Whatever fails in a run that is not finished says nothing about the finished ones.
        let unfinished = |error| match error {
            ViewError::Damaged(cause) => ViewError::io(&folder.view)(std::io::Error::other(cause)),
            other => other,
        };
        let home = shared
            .map_or_else(|| Volume::draft(&folder.view, name).map(Home::Draft), |volume| Ok(Home::Shared(volume)));
        let mut writer = home.and_then(|home| RunWriter::create(home, last)).map_err(unfinished)?;
        let (mut kept, mut revised) = (Vec::new(), Vec::new());
        let policies = self.policies();
        let noes = match self.is_erasable() {
            true if content.is_rewrite => Noes::KeptAlsoLater(&policies),
            false if !self.has_links() => Noes::Dropped,
            _ => Noes::Kept(&policies),
        };
        let mut erased = content.erased.into_iter().peekable();
        while let Some((key, mut entry)) = content.scan.next()? {
            if stop.load(Ordering::Relaxed) {
                return Ok(None);
            }
            let mut marks = erased.next_if(|(next, _)| *next == key).map(|(_, marks)| marks);
            let mut is_erased = marks.is_some();
            if let Some(items) = &mut marks {
                items.extend_from_slice(entry.items);
                let whole = Entry { subject: entry.subject, items };
                entry = purge(whole, (&self.shapes, self.keyer, self.is_erasable()), noes, &mut kept)
                    .ok_or_else(ViewError::unreadable_entry)?;
            } else if let Some(wipe) = content.wipe.as_ref().filter(|_| pack::is_link(entry.items)) {
                kept.clear();
                wipe.keep(entry.items, &mut kept)?;
                entry.items = &kept;
            }
            if let Some(keep) = content.keep {
                revised.clear();
                keep(key, &entry, &mut revised)?;
                // A name stays only with an act of its own, as after a purge.
                let is_named = pack::items(&revised, &self.shapes).flatten().any(|(item, _)| !is_mark(&item));
                entry = Entry { subject: if is_named { entry.subject } else { &[] }, items: &revised };
                is_erased &= pack::items(&revised, &self.shapes).flatten().any(|(_, bytes)| pack::is_erasure(bytes));
                if revised.is_empty() {
                    continue;
                }
            }
            writer.push(key, entry.subject, entry.items, is_erased).map_err(unfinished)?;
        }
        writer.finish(content.checkpoint, content.unpurged).map(Some).map_err(unfinished)
    }
}

/// The people to purge, each with the marks of their erasure that lie outside the scan.
type Erased = BTreeMap<PersonKey, Vec<u8>>;

struct Content<'a> {
    scan: Scan<'a>,
    erased: Erased,
    checkpoint: Checkpoint,
    keep: Option<&'a Keep<'a>>,
    wipe: Option<Wipe<'a>>,
    /// Whether the scan has all that is stored of each person.
    is_rewrite: bool,
    unpurged: u64,
}

/// The oldest run that is no larger than all newer ones together. Merging from there at least doubles it, so each
/// event is rewritten a logarithmic number of times, and a logarithmic number of runs remain.
fn first_to_merge(sizes: &[u64], how: Merge) -> Option<usize> {
    /// Runs below this size cost more as databases than they would cost to rewrite.
    const SMALL: u64 = 1 << 20;
    let newer = |index: usize| sizes[index + 1..].iter().sum::<u64>();
    let worthwhile = || (0..sizes.len().saturating_sub(1)).find(|&index| sizes[index] <= newer(index).max(SMALL));
    match how {
        Merge::Everything => (!sizes.is_empty()).then_some(0),
        _ if sizes.len() > TOLERABLE_RUNS => worthwhile().or(Some(TOLERABLE_RUNS - 1)),
        Merge::IfWorthwhile => worthwhile(),
        Merge::IfCrowded => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merging_rewrites_each_byte_only_a_few_times() {
        let (mut sizes, mut rewritten) = (Vec::new(), 0);
        for _ in 0..1024 {
            sizes.push(8 << 20);
            if let Some(start) = first_to_merge(&sizes, Merge::IfWorthwhile) {
                let merged: u64 = sizes.drain(start..).sum();
                rewritten += merged;
                sizes.push(merged);
            }
            assert!(sizes.len() <= 11);
        }
        assert!(rewritten <= 10 * sizes.iter().sum::<u64>());
    }
}
