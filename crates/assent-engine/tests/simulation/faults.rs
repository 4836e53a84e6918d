//! Which faults strike, and how often. Each seed has its own mix, since a rare fault shows best where it comes alone.

use std::collections::BTreeMap;

use fastrand::Rng;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    LostRequest,
    LostAnswer,
    LateRequest,
    RepeatedRequest,
    Crash,
    CrashAndLoseView,
    /// SIGTERM.
    Stop,
    Freeze,
    /// One thread gets no core for a moment.
    Stall,
    Takeover,
    ClockJump,
    /// By a day either way, or 20 s behind.
    WrongClock,
    /// Kafka takes no record from one process, as when it has the wrong login.
    RefusedProcess,
    SourceOutage,
    /// As when the Schema Registry is down.
    StuckPartition,
    InboxOverflow,
    ForbiddenTopic,
    ForeignRecord,
    Compaction,
}

use Fault::*;

const OF_REQUESTS: [Fault; 4] = [LostRequest, LostAnswer, LateRequest, RepeatedRequest];
#[rustfmt::skip]
const OF_STEPS: [Fault; 15] = [
    Crash, CrashAndLoseView, Stop, Freeze, Stall, Takeover, ClockJump, SourceOutage, StuckPartition, InboxOverflow,
    ForbiddenTopic, ForeignRecord, Compaction, WrongClock, RefusedProcess,
];

impl Fault {
    pub const KINDS: usize = OF_REQUESTS.len() + OF_STEPS.len();
}

pub struct Faults {
    /// Each with one in how many requests, or steps, it strikes.
    of_requests: (Vec<Fault>, u32),
    of_steps: (Vec<Fault>, u32),
    /// Whether most express requests come late. They are few, and the hardest to fence.
    aims_at_express: bool,
    pub is_over: bool,
    pub struck: BTreeMap<Fault, u64>,
}

impl Faults {
    pub fn new(rng: &mut Rng) -> Self {
        let mut some = |all: &[Fault], rarity: [u32; 3]| {
            (all.iter().copied().filter(|_| rng.u8(..3) > 0).collect(), rarity[rng.usize(..3)])
        };
        Self {
            of_requests: some(&OF_REQUESTS, [5, 15, 50]),
            of_steps: some(&OF_STEPS, [50, 150, 500]),
            aims_at_express: rng.u8(..4) == 0,
            is_over: false,
            struck: BTreeMap::new(),
        }
    }

    pub fn of_request(&mut self, rng: &mut Rng) -> Option<Fault> {
        let fault = Self::draw(&self.of_requests, rng);
        self.strike(fault)
    }

    pub fn of_express_request(&mut self, rng: &mut Rng) -> Option<Fault> {
        if self.aims_at_express && rng.u8(..4) > 0 { self.strike(Some(LateRequest)) } else { self.of_request(rng) }
    }

    pub fn of_step(&mut self, rng: &mut Rng) -> Option<Fault> {
        let fault = Self::draw(&self.of_steps, rng);
        self.strike(fault)
    }

    fn draw((kinds, rarity): &(Vec<Fault>, u32), rng: &mut Rng) -> Option<Fault> {
        (rng.u32(..*rarity) == 0).then(|| rng.choice(kinds).copied())?
    }

    fn strike(&mut self, fault: Option<Fault>) -> Option<Fault> {
        fault.filter(|_| !self.is_over).inspect(|fault| *self.struck.entry(*fault).or_default() += 1)
    }
}
