//! Deciding each row, and writing those that may be used.

use std::{collections::BTreeMap, sync::mpsc, thread};

use anyhow::bail;
use assent_core::{Act, Kind, Reason, Row, Rule, Subject};
use assent_cube::{Cube, Document, Renderer, Scratch};

use super::{
    key::{Key, Keyer, Keys},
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
    /// The keys with noes and no yes that belong to a row whose person has a yes.
    pub reached: Vec<Key>,
    /// An id such as `10.0` that is left out, although there is a yes under `10`.
    float_id: Option<String>,
}

/// All that deciding a row takes.
pub(super) struct Judge<'j> {
    pub cube: &'j Cube,
    pub rule: &'j Rule,
    pub ledger: &'j Ledger,
    pub keyer: Keyer,
}

impl<'j> Judge<'j> {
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
                if let Some(id) = answers.float_id {
                    bail!(
                        "the table has the id {id:?}, as a spreadsheet or a data frame saves a number, and the events have \
                         it as a whole number. Save {} as text or as whole numbers",
                        self.cube.person_columns().join(" and ")
                    );
                }
                document.append(&text)?;
                total.reached.extend(answers.reached);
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
        long_histories: &mut BTreeMap<(Keys, Vec<Key>), Reason>,
    ) -> (Vec<u8>, Answers) {
        let (mut text, mut answers) = (Vec::with_capacity(1 << 20), Answers::default());
        let (mut history, mut scratch) = (Vec::new(), Scratch::default());
        let (mut subject, mut others) = (String::new(), Vec::new());
        let keys: Vec<_> = block.rows().map(|(_, keys)| keys).collect();
        let found = keys.chunks(LOOKUP_ROWS).flat_map(|keys| self.ledger.find_all(keys));
        for ((row, keys), spellings) in block.rows().zip(found) {
            let events: usize = spellings.iter().flatten().map(Found::count).sum();
            self.other_names(row, keys, &mut subject, &mut others);
            let mut decide = || {
                self.ledger.history(&spellings, &mut history);
                if history.iter().any(is_yes) {
                    self.add_noes(keys, &spellings, &others, &mut history, &mut answers.reached);
                } else if answers.float_id.is_none()
                    && others.iter().any(|&key| self.ledger.acts_under(key).any(|act| is_yes(&act)))
                {
                    answers.float_id =
                        self.cube.person(row, &mut subject).and_then(|person| Some(person.float_id()?.to_string()));
                }
                self.rule.decide(&history).reason
            };
            let reason = if events > LONG_HISTORY {
                *long_histories.entry((keys, others.clone())).or_insert_with(decide)
            } else {
                decide()
            };
            answers.known += u64::from(events > 0);
            answers.by_reason[reason as usize] += 1;
            if reason == Reason::Given {
                renderer.render(self.cube, row, &mut scratch, &mut text);
            }
        }
        (text, answers)
    }

    /// The keys under which only a no counts for the row.
    #[inline]
    fn other_names(&self, row: Row<'_>, own: Keys, scratch: &mut String, others: &mut Vec<Key>) {
        others.clear();
        let mut add = |name: &Subject<'_>| {
            if self.ledger.aside.has_no_under_address || !name.identity().contains('@') {
                others.extend(Some(self.keyer.key(name)).filter(|key| !own.contains(&Some(*key))));
            }
        };
        self.cube.shared_spellings(row, scratch, &mut add);
        self.cube.addresses(row, scratch, add);
    }

    /// Adds the noes under the row's other names to a history that has a yes, and notes whose noes that yes answers.
    #[inline]
    fn add_noes(
        &self,
        own: Keys,
        found: &[Option<Found<'_>>; 2],
        others: &[Key],
        history: &mut Vec<Act<'j>>,
        reached: &mut Vec<Key>,
    ) {
        if found.iter().flatten().filter(|found| found.count() > 0).count() == 2 {
            reached.extend(own.into_iter().flatten());
        }
        for &key in others {
            let before = history.len();
            history.extend(self.ledger.acts_under(key).filter_map(|act| act.under_another_name()));
            reached.extend((history.len() > before).then_some(key));
        }
    }
}

fn is_yes(act: &Act<'_>) -> bool {
    act.kind == Kind::Given
}
