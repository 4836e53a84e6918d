//! Puts each row to the engine's judge, and writes those that may be used.

use std::{collections::BTreeMap, convert::Infallible, sync::mpsc, thread};

use anyhow::bail;
use assent_core::{Act, Kind, Reason, Row, Rule, Subject};
use assent_cube::{Cube, Document, Renderer, Scratch};
use assent_engine::{Answer, Evidence, Judge};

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

/// All that deciding and rendering a row takes.
pub(super) struct Writer<'w> {
    pub cube: &'w Cube,
    pub rule: &'w Rule,
    pub ledger: &'w Ledger,
    pub keyer: Keyer,
}

/// One person's events in the ledger.
struct InLedger<'e, 'w> {
    writer: &'e Writer<'w>,
    own: Keys,
    history: &'e mut Vec<Act<'w>>,
    reached: &'e mut Vec<Key>,
}

impl Evidence for InLedger<'_, '_> {
    type Error = Infallible;

    #[inline]
    fn with_acts<R>(&mut self, visit: impl FnOnce(&[Act<'_>], bool) -> R) -> Result<R, Infallible> {
        Ok(visit(self.history, !self.history.is_empty()))
    }

    #[inline]
    fn with_noes_under<R>(
        &mut self,
        name: &Subject<'_>,
        visit: impl FnOnce(&[Act<'_>]) -> R,
    ) -> Result<Option<R>, Infallible> {
        let Some(key) = self.writer.other_key(name, self.own) else { return Ok(None) };
        let own = self.history.len();
        self.history.extend(self.writer.ledger.acts_under(key).filter_map(|act| act.under_another_name()));
        let seen = (self.history.len() > own).then(|| visit(self.history));
        self.reached.extend(seen.is_some().then_some(key));
        self.history.truncate(own);
        Ok(seen)
    }
}

impl<'w> Writer<'w> {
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
        let (judge, mut subject) = (Judge::new(self.cube, self.rule), String::new());
        let keys: Vec<_> = block.rows().map(|(_, keys)| keys).collect();
        let found = keys.chunks(LOOKUP_ROWS).flat_map(|keys| self.ledger.find_all(keys));
        for ((row, own), spellings) in block.rows().zip(found) {
            let events: usize = spellings.iter().flatten().map(Found::count).sum();
            let mut decide = || {
                self.ledger.history(&spellings, &mut history);
                let has_yes = history.iter().any(is_yes);
                let mut evidence = InLedger { writer: self, own, history: &mut history, reached: &mut answers.reached };
                let Ok(Answer { reason, .. }) = judge.person(&mut evidence);
                if has_yes && spellings.iter().flatten().filter(|found| found.count() > 0).count() == 2 {
                    evidence.reached.extend(own.into_iter().flatten());
                }
                if !self.ledger.aside.has_no_under_address && self.cube.has_only_email_besides(row) {
                    return reason;
                } else if !has_yes {
                    answers.float_id = answers.float_id.take().or_else(|| self.float_id(row, &mut subject));
                    return reason;
                }
                // It is asked whatever the answer, since that tells which noes have reached somebody.
                let Ok(objection) = judge.objection_to(row, &mut evidence, &mut subject);
                objection.filter(|_| reason == Reason::Given).unwrap_or(reason)
            };
            let reason = if events > LONG_HISTORY {
                let mut others = Vec::new();
                self.cube.other_names(row, &mut String::new(), |name| others.extend(self.other_key(name, own)));
                *long_histories.entry((own, others)).or_insert_with(decide)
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

    /// `None` where the name is one of the person's `own`.
    #[inline]
    fn other_key(&self, name: &Subject<'_>, own: Keys) -> Option<Key> {
        Some(self.keyer.key(name)).filter(|key| !own.contains(&Some(*key)))
    }

    /// The row's id if it is like `10.0`, and there is a yes under `10`.
    fn float_id(&self, row: Row<'_>, scratch: &mut String) -> Option<String> {
        let person = self.cube.person(row, scratch)?;
        let id = person.float_id()?;
        let has_yes = |name: Subject<'_>| self.ledger.acts_under(self.keyer.key(&name)).any(|act| is_yes(&act));
        person.shared_spellings().any(has_yes).then(|| id.to_string())
    }
}

fn is_yes(act: &Act<'_>) -> bool {
    act.kind == Kind::Given
}
