//! Where threads that each bring something have it dealt with in one go, by the first of them.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use parking_lot::{Condvar, Mutex, MutexGuard};

pub struct Meeting<Item, Outcome> {
    state: Mutex<State<Item, Outcome>>,
    /// For the leader: nobody is expected any more.
    is_complete: Condvar,
    /// For the others: a round is over.
    is_over: Condvar,
}

struct State<Item, Outcome> {
    members: usize,
    expected: BTreeSet<Member>,
    brought: BTreeMap<Member, Item>,
    outcomes: BTreeMap<Member, (Item, Outcome)>,
    /// When the round that is on began.
    began: Option<Instant>,
    last_member: Member,
    ended: Option<Instant>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Member(u64);

#[derive(Clone, Copy)]
pub struct Timing {
    /// The least time between two rounds.
    pub rest: Duration,
    /// How long a round waits for those who are expected.
    pub patience: Duration,
    /// After this time nobody waits for a round who is not part of it.
    pub overdue: Duration,
}

impl<Item, Outcome> Default for Meeting<Item, Outcome> {
    fn default() -> Self {
        let state = State {
            members: 0,
            expected: BTreeSet::new(),
            brought: BTreeMap::new(),
            outcomes: BTreeMap::new(),
            began: None,
            last_member: Member(0),
            ended: None,
        };
        Self { state: Mutex::new(state), is_complete: Condvar::new(), is_over: Condvar::new() }
    }
}

impl<Item, Outcome: Clone> Meeting<Item, Outcome> {
    pub fn join(&self) -> Member {
        let mut state = self.state.lock();
        state.members += 1;
        state.last_member.0 += 1;
        state.last_member
    }

    pub fn leave(&self, member: Member) {
        self.state.lock().members -= 1;
        self.expect(member, false);
    }

    pub fn members(&self) -> usize {
        self.state.lock().members
    }

    /// Whether a round is on, or one has ended within `time`.
    pub fn has_met_within(&self, time: Duration) -> bool {
        let state = self.state.lock();
        state.began.is_some() || state.ended.is_some_and(|ended| ended.elapsed() < time)
    }

    /// Says whether the member is likely to bring something in a moment.
    pub fn expect(&self, member: Member, is_coming: bool) {
        let expected = &mut self.state.lock().expected;
        if is_coming {
            expected.insert(member);
        } else if expected.remove(&member) && expected.is_empty() {
            self.is_complete.notify_one();
        }
    }

    /// Gives `item` back with the outcome of the round that took it, if one did. `deal` is called if this thread leads.
    pub fn bring(
        &self,
        member: Member,
        item: Item,
        timing: Timing,
        deal: impl Fn(&mut [Item]) -> Outcome,
    ) -> (Item, Option<Outcome>) {
        let mut state = self.state.lock();
        state.brought.insert(member, item);
        if state.expected.remove(&member) && state.expected.is_empty() {
            self.is_complete.notify_one();
        }
        loop {
            if let Some((item, outcome)) = state.outcomes.remove(&member) {
                return (item, Some(outcome));
            }
            match state.began.map(|began| began + timing.overdue) {
                None => self.lead(&mut state, timing, &deal),
                Some(overdue) if Instant::now() < overdue => _ = self.is_over.wait_until(&mut state, overdue),
                Some(_) => match state.brought.remove(&member) {
                    Some(item) => return (item, None),
                    None => self.is_over.wait(&mut state),
                },
            }
        }
    }

    fn lead(
        &self,
        state: &mut MutexGuard<'_, State<Item, Outcome>>,
        timing: Timing,
        deal: impl Fn(&mut [Item]) -> Outcome,
    ) {
        state.began = Some(Instant::now());
        if let Some(rest) = state.ended.and_then(|ended| timing.rest.checked_sub(ended.elapsed())) {
            MutexGuard::unlocked(state, || std::thread::sleep(rest));
        }
        self.is_complete.wait_while_for(state, |state| !state.expected.is_empty(), timing.patience);
        let (members, mut items): (Vec<_>, Vec<_>) = std::mem::take(&mut state.brought).into_iter().unzip();
        let outcome = MutexGuard::unlocked(state, || deal(&mut items));
        state.outcomes.extend(members.into_iter().zip(items.into_iter().map(|item| (item, outcome.clone()))));
        (state.began, state.ended) = (None, Some(Instant::now()));
        self.is_over.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    const UNHURRIED: Timing =
        Timing { rest: Duration::ZERO, patience: Duration::from_secs(60), overdue: Duration::from_secs(60) };

    #[test]
    fn a_round_waits_for_those_who_are_expected_until_they_come_or_excuse_themselves() {
        let (meeting, timing) = (Meeting::default(), UNHURRIED);
        let [first, late, absent] = [(); 3].map(|()| meeting.join());
        [late, absent].into_iter().for_each(|member| meeting.expect(member, true));
        let bring = |member, item| meeting.bring(member, item, timing, |items: &mut [u8]| items.to_vec());
        thread::scope(|scope| {
            let others = [scope.spawn(|| bring(first, 1)), scope.spawn(|| bring(late, 2))];
            while meeting.state.lock().brought.len() < 2 {
                thread::yield_now();
            }
            meeting.leave(absent);
            assert_eq!(others.map(|other| other.join().unwrap()), [(1, Some(vec![1, 2])), (2, Some(vec![1, 2]))]);
        });
    }

    #[test]
    fn a_round_that_hangs_holds_up_only_those_who_are_in_it() {
        let (meeting, timing) = (Meeting::default(), Timing { overdue: Duration::from_millis(1), ..UNHURRIED });
        let ([leader, outsider], gate) = ([(); 2].map(|()| meeting.join()), std::sync::Barrier::new(2));
        let hang = |items: &mut [u8]| {
            gate.wait();
            gate.wait();
            items.to_vec()
        };
        thread::scope(|scope| {
            let hanging = scope.spawn(|| meeting.bring(leader, 1, timing, hang));
            gate.wait();
            assert_eq!(meeting.bring(outsider, 2, timing, hang), (2, None));
            gate.wait();
            assert_eq!(hanging.join().unwrap(), (1, Some(vec![1])));
        });
    }

    #[test]
    fn each_item_is_dealt_with_once_and_gets_the_outcome_of_its_own_round() {
        let (meeting, dealt) = (Meeting::default(), Mutex::new(Vec::new()));
        let timing = Timing { patience: Duration::from_micros(50), ..UNHURRIED };
        let attend = |items: std::ops::Range<u32>| {
            let member = meeting.join();
            for item in items {
                let (back, round) = meeting.bring(member, item, timing, |items: &mut [u32]| {
                    dealt.try_lock().expect("one round at a time").extend_from_slice(items);
                    items.to_vec()
                });
                assert!(back == item && round.unwrap().contains(&item));
                meeting.expect(member, item % 3 == 0);
            }
            meeting.leave(member);
        };
        thread::scope(|scope| (0..4).for_each(|part| drop(scope.spawn(move || attend(part * 500..(part + 1) * 500)))));
        dealt.lock().sort_unstable();
        assert!(dealt.into_inner().into_iter().eq(0..2000));
    }
}
