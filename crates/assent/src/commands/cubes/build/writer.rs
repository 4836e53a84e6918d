//! Puts each row to the engine's judge, and writes those that may be used.

use std::{collections::BTreeMap, convert::Infallible, sync::mpsc, thread};

use anyhow::bail;
use assent_core::{Act, Kind, Period, PurposeSet, Reason, Row, Subject, links::Reach};
use assent_cube::{Cube, Document, Renderer, Scratch};
use assent_engine::{Answer, Evidence, Exclusion, Judge, Rules, Ruling};

use super::{
    key::{Key, Keyer, Keys},
    ledger::{Found, Ledger},
    links::Links,
    rows::Block,
    threads,
};
use crate::{commands::cubes::LONG_HISTORY, output::Output};

/// So few that what was fetched for them is still in the nearest cache when they are decided.
const LOOKUP_ROWS: usize = 64;

/// All that a row's ruling depends on: its person, its other names and its time of collection.
type Case = (Keys, Vec<Key>, Option<Period>);

/// How many rows got each answer.
#[derive(Default)]
pub(super) struct Answers {
    pub by_reason: [u64; Reason::ALL.len()],
    /// Rows that are held because their person's links are past a bound. They count under no reason.
    pub with_too_many_links: u64,
    /// Rows that are out because of their time of collection. They count under no reason either.
    pub by_time: BTreeMap<&'static str, u64>,
    /// Rows that are in without some values.
    pub withheld: BTreeMap<PurposeSet, u64>,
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
    pub rules: &'w Rules,
    pub ledger: &'w Ledger,
    pub links: &'w Links<'w>,
    pub keyer: Keyer,
}

/// One person's events in the ledger.
struct InLedger<'e, 'w> {
    writer: &'e Writer<'w>,
    own: Keys,
    reach: Option<&'e Reach>,
    history: &'e mut Vec<Act<'w>>,
    reached: &'e mut Vec<Key>,
}

impl Evidence for InLedger<'_, '_> {
    type Error = Infallible;

    #[inline]
    fn reach(&self) -> Option<&Reach> {
        self.reach
    }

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
                answers.by_time.iter().for_each(|(why, count)| *total.by_time.entry(why).or_default() += count);
                answers.withheld.iter().for_each(|(set, count)| *total.withheld.entry(*set).or_default() += count);
                total.with_too_many_links += answers.with_too_many_links;
                total.by_reason.iter_mut().zip(answers.by_reason).for_each(|(sum, count)| *sum += count);
            }
            Ok(total)
        })
    }

    fn render(
        &self,
        block: &Block,
        renderer: &Renderer,
        long_histories: &mut BTreeMap<Case, (Answer, Ruling)>,
    ) -> (Vec<u8>, Answers) {
        let (mut text, mut answers) = (Vec::with_capacity(1 << 20), Answers::default());
        let (mut history, mut scratch) = (Vec::new(), Scratch::default());
        let mut subject = String::new();
        let keys: Vec<_> = block.rows().map(|(_, keys)| keys).collect();
        let found = keys.chunks(LOOKUP_ROWS).flat_map(|keys| self.ledger.find_all(keys));
        for ((row, own), spellings) in block.rows().zip(found) {
            let reach = if self.links.is_empty() { None } else { self.follow_links(row, &mut subject) };
            let events: usize = match &reach {
                None => spellings.iter().flatten().map(Found::count).sum(),
                Some(reach) => reach.keys().map(|(key, _)| self.ledger.find(key.into()).count()).sum(),
            };
            let mut decide = || match &reach {
                None => {
                    self.ledger.history(&spellings, &mut history);
                    let has_both = spellings.iter().flatten().filter(|found| found.count() > 0).count() == 2;
                    let names = own.into_iter().flatten().filter(|_| has_both);
                    self.decide((row, own, None), &mut history, names, &mut answers, &mut subject)
                }
                Some(reach) => {
                    let mut history =
                        reach.history(self.links.policies, |key| self.ledger.acts_under(key.into()).collect()).acts;
                    let names = own.into_iter().flatten();
                    self.decide((row, own, Some(reach)), &mut history, names, &mut answers, &mut subject)
                }
            };
            let (answer, ruling) = if events > LONG_HISTORY {
                let mut others = Vec::new();
                self.cube.other_names(row, &mut String::new(), |name| others.extend(self.other_key(name, own)));
                *long_histories.entry((own, others, self.cube.collected(row))).or_insert_with(decide)
            } else {
                decide()
            };
            answers.known += u64::from(events > 0);
            *match ruling.out {
                _ if answer.has_too_many_links => &mut answers.with_too_many_links,
                None => &mut answers.by_reason[Reason::Given as usize],
                Some(Exclusion::Now(reason)) => &mut answers.by_reason[reason as usize],
                Some(why) => answers.by_time.entry(why.as_str()).or_default(),
            } += 1;
            if let Some(withheld) = ruling.if_in() {
                renderer.render_without(self.cube, (row, withheld), &mut scratch, &mut text);
                if withheld != PurposeSet::NONE {
                    *answers.withheld.entry(withheld).or_default() += 1;
                }
            }
        }
        (text, answers)
    }

    #[inline(never)]
    fn follow_links(&self, row: Row<'_>, scratch: &mut String) -> Option<Reach> {
        let person = self.cube.person(row, scratch)?;
        let own: Vec<_> = person.bare.iter().chain([&person.term]).map(|name| self.links.end(name)).collect();
        self.links.reach(&own, self.ledger, self.rules.first().as_of())
    }

    /// The noes under `names` count as having reached somebody if the history has a yes.
    #[inline(always)]
    fn decide<'h>(
        &self,
        (row, own, reach): (Row<'_>, Keys, Option<&Reach>),
        history: &mut Vec<Act<'h>>,
        names: impl Iterator<Item = Key>,
        answers: &mut Answers,
        scratch: &mut String,
    ) -> (Answer, Ruling)
    where
        'w: 'h,
    {
        let (judge, has_yes) = (Judge::new(self.rules), history.iter().any(is_yes));
        let mut evidence = InLedger { writer: self, own, reach, history, reached: &mut answers.reached };
        let Ok(answer) = judge.person(&mut evidence);
        let of_person = Ruling {
            out: Some(answer.reason).filter(|reason| *reason != Reason::Given).map(Exclusion::Now),
            withheld: answer.withheld,
        };
        if has_yes {
            evidence.reached.extend(names);
        }
        let has_no_other_no = !self.ledger.aside.has_no_under_address && self.cube.has_only_email_besides(row);
        if has_no_other_no && self.cube.conditions().collected_at.is_none() {
            return (answer, of_person);
        } else if !has_yes {
            answers.float_id = answers.float_id.take().or_else(|| self.float_id(row, scratch));
            return (answer, of_person);
        }
        // It is asked whatever the answer, since that tells which noes have reached somebody.
        let Ok(of_row) = judge.row((self.cube, row), &mut evidence, scratch);
        (answer, of_person.and(of_row))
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
