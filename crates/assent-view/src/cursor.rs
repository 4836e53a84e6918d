//! A reader's place in one run, which makes look-ups in key order nearly free.

use crate::{
    PersonKey, ViewError,
    block::Block,
    cache::BlockCache,
    storage::{Bytes, Haste, Run},
};

#[derive(Clone, Default)]
pub struct Cursor {
    /// The block that was read last, with its number.
    block: Option<(usize, Bytes)>,
    /// Where in it the last look-up ended.
    index: usize,
    /// The run has no key strictly between these.
    gap: (u128, u128),
    spares_cache: bool,
}

impl Cursor {
    /// For a look-up whose neighbours in the block will not be wanted.
    pub fn sparing_cache() -> Self {
        Self { spares_cache: true, ..Self::default() }
    }

    /// Appends the items that the run has under `key`.
    #[inline]
    pub fn read(
        &mut self,
        run: &Run,
        cache: &BlockCache,
        key: PersonKey,
        items: &mut Vec<u8>,
    ) -> Result<(), ViewError> {
        if self.gap.0 < key.wide() && key.wide() < self.gap.1 { Ok(()) } else { self.seek(run, cache, key, items) }
    }

    fn seek(&mut self, run: &Run, cache: &BlockCache, key: PersonKey, items: &mut Vec<u8>) -> Result<(), ViewError> {
        let last = self.block.as_ref().map(|(number, _)| *number);
        let (start, mut was_costly) = (items.len(), false);
        if !last.is_some_and(|number| run.covers(number, key)) {
            let Some(number) = run.bitmap.may_hold(key).then(|| run.block_for(key)).flatten() else { return Ok(()) };
            let id = (run.id, number);
            let block = match cache.get(id) {
                Some(block) => block,
                // A sweep would push everything else out of the cache.
                None if last.is_some_and(|last| last + 1 == number) => run.block(number, Haste::Awaited)?,
                None if cache.memo.recall((run.id, key), items) => return Ok(()),
                None => {
                    was_costly = true;
                    let block = run.block(number, Haste::Awaited)?;
                    if !self.spares_cache {
                        cache.put(id, &block);
                    }
                    block
                }
            };
            (self.block, self.index) = (Some((number, block)), 0);
        }
        let block = self.block.as_ref().and_then(|(_, bytes)| Block::new(bytes));
        let block = block.ok_or_else(ViewError::unreadable_entry)?;
        self.index = block.first_not_before(key, self.index);
        if block.key(self.index) == Some(key) {
            items.extend_from_slice(block.entry(self.index).ok_or_else(ViewError::unreadable_entry)?.items);
            self.index += 1;
        }
        if was_costly {
            cache.memo.note((run.id, key), &items[start..]);
        }
        let around = self.index.checked_sub(1).and_then(|before| block.key(before)).zip(block.key(self.index));
        self.gap = around.map_or((0, 0), |(before, after)| (before.wide(), after.wide()));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use assent_core::{ConsentEvent, Status, Subject, Timestamp};

    use super::*;
    use crate::{Progress, View, cache::PLACES};

    #[test]
    fn a_look_up_whose_block_was_pushed_out_gives_the_same_again_from_the_memo() {
        let folder = tempfile::tempdir().unwrap();
        let (view, subject) = (View::open(folder.path()).unwrap().0, |id: i32| Subject::new(id.to_string()).unwrap());
        (0..50)
            .for_each(|id| view.record(&ConsentEvent::new(subject(id), Status::Withdrawn, Timestamp::default()), None));
        let expected = |key| {
            let (buffer, mut items) = (&view.state.read().buffer, vec![7]);
            if let Some(chain) = buffer.find(key) {
                buffer.read(chain, &mut items);
            }
            (key, items)
        };
        let expected: Vec<_> = (0..60).map(|id| expected(view.keyer.key(&subject(id)))).collect();
        assert!(view.seal(&Progress::default()));
        view.store().unwrap();
        let run = view.state.read().layers.runs[0].clone();
        for (key, expected) in expected.iter().chain(&expected) {
            view.cache.put((run.id, PLACES), &Bytes::default());
            let mut items = vec![7];
            Cursor::default().read(&run, &view.cache, *key, &mut items).unwrap();
            assert_eq!(&items, expected);
            assert!(items.len() == 1 || view.cache.memo.recall((run.id, *key), &mut items));
        }
    }
}
