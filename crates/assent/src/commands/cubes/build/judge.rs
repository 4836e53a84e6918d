//! Deciding each row, and writing those that may be used.

use std::{collections::BTreeMap, sync::mpsc, thread};

use assent_core::{Reason, Rule};
use assent_cube::{Cube, Document, Renderer, Scratch};

use super::{
    key::Keys,
    ledger::{Found, Ledger},
    rows::Block,
    threads,
};
use crate::{commands::cubes::LONG_HISTORY, output::Output};

/// So few that what was fetched for them is still in the nearest cache when they are decided.
const LOOKUP_ROWS: usize = 64;

/// How many rows got each answer.
#[derive(Default)]
pub(super) struct Answers {
    pub by_reason: [u64; Reason::ALL.len()],
    /// Rows whose person has any event about the purpose.
    pub known: u64,
}

/// All that deciding a row takes.
pub(super) struct Judge<'j> {
    pub cube: &'j Cube,
    pub rule: &'j Rule,
    pub ledger: &'j Ledger,
}

impl Judge<'_> {
    /// Threads take the blocks in turn, so the observations keep the table's order.
    pub fn write(&self, blocks: &[Block], document: &mut Document<Output>) -> anyhow::Result<Answers> {
        let (threads, renderer) = (threads(), &document.renderer());
        thread::scope(|scope| {
            let start = |first: usize| {
                let (sender, receiver) = mpsc::sync_channel(2);
                let mut own = blocks.iter().skip(first).step_by(threads);
                let mut long_histories = BTreeMap::new();
                let mut render = move |block| self.render(block, renderer, &mut long_histories);
                scope.spawn(move || own.try_for_each(|block| sender.send(render(block)).map_err(drop)));
                receiver
            };
            let receivers: Vec<_> = (0..threads).map(start).collect();
            let mut total = Answers::default();
            for receiver in receivers.iter().cycle().take(blocks.len()) {
                let (text, answers) = receiver.recv()?;
                document.append(&text)?;
                total.known += answers.known;
                total.by_reason.iter_mut().zip(answers.by_reason).for_each(|(sum, count)| *sum += count);
            }
            Ok(total)
        })
    }

    fn render(
        &self,
        block: &Block,
        renderer: &Renderer,
        long_histories: &mut BTreeMap<Keys, Reason>,
    ) -> (Vec<u8>, Answers) {
        let (mut text, mut answers) = (Vec::with_capacity(1 << 20), Answers::default());
        let (mut history, mut scratch) = (Vec::new(), Scratch::default());
        let keys: Vec<_> = block.rows().map(|(_, keys)| keys).collect();
        let found = keys.chunks(LOOKUP_ROWS).flat_map(|keys| self.ledger.find_all(keys));
        for ((row, keys), spellings) in block.rows().zip(found) {
            let events: usize = spellings.iter().flatten().map(Found::count).sum();
            let mut decide = || {
                self.ledger.history(&spellings, &mut history);
                self.rule.decide(&history).reason
            };
            let reason =
                if events > LONG_HISTORY { *long_histories.entry(keys).or_insert_with(decide) } else { decide() };
            answers.known += u64::from(events > 0);
            answers.by_reason[reason as usize] += 1;
            if reason == Reason::Given {
                renderer.render(self.cube, row, &mut scratch, &mut text);
            }
        }
        (text, answers)
    }
}
