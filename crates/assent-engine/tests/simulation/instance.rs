//! One `assent run`: a real view and real watermarks, with a model of the threads that feed them.

use std::{sync::Arc, time::Duration};

use assent_core::{
    ConsentEvent, LinkAction, LinkEvent, Origin, PolicyRevision, Position, Status, Subject, Timestamp, ValueFormat,
};
use assent_engine::{
    CatchUp, Change, Fitness, Now, Offsets, Plan, ProbeStart, Request, Requests, Sabotage, Skew, Slot, SlotConfig,
    Watermark, Watermarks,
};
use assent_view::{PurposeTag, View};

use crate::{
    DATASETS, MS, SECOND, SKEW, SLOTS, Time,
    inputs::{Action, Event, Name, PARTITIONS},
    producer::Producer,
    slot_thread::SlotThread,
    world::Cluster,
};

const MAX_STALENESS: Duration = Duration::from_secs(3);
const MAX_CLOCK_SKEW: Duration = Duration::from_secs(3);
pub const INPUT_TOPICS: [&str; 4] = ["consents", "policies", "requests", "links"];

pub fn timestamp(time: Time) -> Timestamp {
    Timestamp::from_micros(1_800_000_000_000_000 + time.cast_signed())
}

/// What a process's threads have in common.
pub struct Process<'v> {
    pub id: u32,
    pub view: &'v View,
    /// How far the view has read, which the watermarks learn a step later.
    pub positions: Offsets,
    pub requests: Requests,
    pub watermarks: Watermarks,
    pub wants_probe: bool,
    /// Of its wall clock, in microseconds.
    pub skew: i64,
    pub is_refused: bool,
}

pub struct Instance<'v> {
    pub process: Process<'v>,
    pub slots: Vec<SlotThread<'v>>,
    has_express: bool,
    catch_up: CatchUp,
    fitness: Fitness,
    following: Following,
    probing: Probing,
    /// When the follower, the prober and the group's member take their next steps.
    pub due: [Time; 3],
    pub frozen_until: Time,
    /// A partition of the consents or the links that cannot be read, and until when.
    pub stuck: (usize, Time),
    pub is_stopping: bool,
}

/// The follower puts a batch into the view, then tells the slots, and then counts it as read.
enum Following {
    Read,
    Post(Vec<Change>),
    Advance,
}

enum Probing {
    Begin,
    Ask(ProbeStart),
    Answer(Watermark),
}

impl Process<'_> {
    pub fn measured_skew(&self) -> Skew {
        Skew(if self.skew.unsigned_abs() > SKEW { self.skew } else { 0 })
    }

    pub fn now(&self, cluster: &Cluster) -> Now {
        Now {
            steady: cluster.origin + Duration::from_micros(cluster.now),
            wall: Timestamp::from_micros(timestamp(cluster.now).micros() + self.skew),
        }
    }
}

impl<'v> Instance<'v> {
    /// `kept` is how far the view has read, unless it is new.
    pub fn start(id: u32, view: &'v View, kept: Option<(Offsets, Requests)>, cluster: &mut Cluster) -> Self {
        let (positions, requests) = kept.unwrap_or_else(|| {
            (Offsets([vec![0; PARTITIONS], vec![0], vec![0], vec![0; PARTITIONS]]), Requests::default())
        });
        let process = Process {
            id,
            view,
            positions,
            requests,
            watermarks: Watermarks::default(),
            wants_probe: false,
            skew: cluster.any_skew(),
            is_refused: false,
        };
        Self {
            catch_up: CatchUp::at_start(process.watermarks.freshness(), MAX_STALENESS, process.now(cluster).steady),
            process,
            slots: Vec::new(),
            fitness: Fitness::default(),
            has_express: cluster.rng.u8(..5) > 0,
            following: Following::Advance,
            probing: Probing::Begin,
            due: [cluster.now + cluster.rng.u64(..SECOND); 3],
            frozen_until: 0,
            stuck: (0, 0),
            is_stopping: false,
        }
    }

    /// The thread whose step is next, and when.
    pub fn next(&self) -> (Time, usize) {
        let dues = self.due.into_iter().chain(self.slots.iter().map(|slot| slot.due));
        dues.map(|due| due.max(self.frozen_until))
            .zip(0..)
            .min_by_key(|(due, thread)| (*due, self.due_of(*thread)))
            .unwrap()
    }

    fn due_of(&self, thread: usize) -> Time {
        self.due.get(thread).copied().unwrap_or_else(|| self.slots[thread - self.due.len()].due)
    }

    pub fn stall(&mut self, thread: usize, until: Time) {
        *self.due.iter_mut().chain(self.slots.iter_mut().map(|slot| &mut slot.due)).nth(thread).unwrap() = until;
    }

    pub fn step(&mut self, thread: usize, cluster: &mut Cluster) {
        match thread {
            0 => self.follow(cluster),
            1 => self.probe(cluster),
            2 => self.heartbeat(cluster),
            _ => self.slots[thread - self.due.len()].step(&mut self.process, cluster),
        }
        if std::mem::take(&mut self.process.wants_probe) && matches!(self.probing, Probing::Begin) {
            self.due[1] = self.due[1].min(cluster.now + cluster.rng.u64(..50 * MS));
        }
        self.slots.retain(|slot| !slot.has_stopped());
    }

    /// For when the inputs have grown.
    pub fn fetch(&mut self, at: Time) {
        self.due[0] = self.due[0].min(at);
    }

    pub fn stop(&mut self, now: Time) {
        self.is_stopping = true;
        self.give_up(|_| true, now);
    }

    fn give_up(&mut self, is_lost: impl Fn(u16) -> bool, now: Time) {
        for slot in self.slots.iter_mut().filter(|slot| is_lost(slot.number)) {
            slot.is_stopping = true;
            slot.wake(now);
        }
    }

    fn wake_slots(&mut self, now: Time) {
        self.slots.iter_mut().for_each(|slot| slot.wake(now));
    }

    fn follow(&mut self, cluster: &mut Cluster) {
        self.due[0] = cluster.now + cluster.pause();
        match std::mem::replace(&mut self.following, Following::Read) {
            Following::Read => match self.read(cluster) {
                Some(changes) => self.following = Following::Post(changes),
                None => self.due[0] = cluster.now + SECOND,
            },
            Following::Post(changes) => {
                self.slots.iter_mut().for_each(|slot| slot.changes.extend(&changes));
                self.following = Following::Advance;
                self.wake_slots(cluster.now);
            }
            Following::Advance => {
                if self.process.watermarks.advanced(&self.process.positions) {
                    self.wake_slots(cluster.now);
                }
            }
        }
    }

    /// Puts some records of one partition into the view. `None` where there are none.
    fn read(&mut self, cluster: &mut Cluster) -> Option<Vec<Change>> {
        let (Process { view, positions, requests, .. }, stable) = (&mut self.process, cluster.inputs.stable_ends());
        let all = (0..INPUT_TOPICS.len())
            .flat_map(|input| (0..stable.0[input].len()).map(move |partition| (input, partition)));
        let stuck_input = if stable.0[3] != [0; PARTITIONS] && self.stuck.1 % 2 == 1 { 3 } else { 0 };
        let is_stuck =
            |input, partition| (input, partition) == (stuck_input, self.stuck.0) && cluster.now < self.stuck.1;
        let behind: Vec<_> = all
            .filter(|&(input, part)| positions.0[input][part] < stable.0[input][part] && !is_stuck(input, part))
            .collect();
        let (input, partition) = cluster.rng.choice(behind)?;
        let (next, end) = (positions.0[input][partition], stable.0[input][partition]);
        positions.0[input][partition] = cluster.rng.i64(next + 1..=end);
        let mut changes = Vec::new();
        for offset in next..positions.0[input][partition] {
            let place = offset as usize;
            if let 0 | 3 = input {
                let log = &cluster.inputs.logs[if input == 0 { partition } else { PARTITIONS + partition }];
                let event = log[place].map(|place| cluster.inputs.events[place]);
                event
                    .filter(|event| event.committed.is_some())
                    .into_iter()
                    .for_each(|event| record(view, event, &mut changes));
            } else if input == 1 {
                let from = timestamp(cluster.inputs.revisions[place]);
                view.add_policy(PolicyRevision::new("shop", format!("v{place}"), from, DATASETS), None).unwrap();
            } else {
                let request = cluster.inputs.requests[place];
                let plan = if request.is_live {
                    Plan::Publish(cluster.cubes[request.dataset].0.clone())
                } else {
                    Plan::Cancel
                };
                let planned = Request { offset, format: ValueFormat::NTriples, until: None, plan };
                *requests = Arc::new(
                    requests
                        .iter()
                        .map(|(name, old)| (name.clone(), old.clone()))
                        .chain([(DATASETS[request.dataset].parse().unwrap(), Arc::new(planned))])
                        .collect(),
                );
            }
        }
        Some(changes)
    }

    fn probe(&mut self, cluster: &mut Cluster) {
        self.due[1] = cluster.now + cluster.pause();
        self.probing = match std::mem::replace(&mut self.probing, Probing::Begin) {
            Probing::Begin => {
                let now = self.process.now(cluster);
                let wall = Timestamp::from_micros(now.wall.micros() - self.process.measured_skew().0);
                Probing::Ask(self.process.watermarks.begin_probe(Now { wall, ..now }))
            }
            Probing::Ask(_) if cluster.faults.of_request(&mut cluster.rng).is_some() => Probing::Begin,
            Probing::Ask(start) => {
                Probing::Answer(Watermark { start, stable: cluster.inputs.stable_ends(), end: cluster.inputs.ends() })
            }
            Probing::Answer(watermark) => {
                if self.process.watermarks.probed(watermark) {
                    self.wake_slots(cluster.now);
                }
                self.due[1] = cluster.now + 500 * MS;
                Probing::Begin
            }
        };
    }

    fn heartbeat(&mut self, cluster: &mut Cluster) {
        let (id, now) = (self.process.id, self.process.now(cluster));
        self.due[2] = cluster.now + 500 * MS;
        if self.is_stopping || !self.catch_up.is_over(self.process.watermarks.freshness(), now.steady) {
            return;
        }
        let unable = |slot: &SlotThread<'_>| Some((slot.number, slot.inability(now.steady)?.to_owned()));
        self.fitness.inabilities = self.slots.iter().filter_map(unable).collect();
        self.fitness.clock = self.process.measured_skew().trouble(MAX_CLOCK_SKEW);
        let has_fit_peer = cluster.group.has_fit_peer(id, self.fitness.trouble().is_none(), cluster.now);
        self.fitness.note_peers(has_fit_peer, now.steady);
        if !self.fitness.wants_slots(now.steady) {
            return self.give_up(|_| true, cluster.now);
        }
        let (owned, is_unfenced) =
            (cluster.group.heartbeat(id, &mut cluster.rng, cluster.now), cluster.sabotage == Some(Sabotage::Fencing));
        self.give_up(|slot| !owned.contains(&slot) && !is_unfenced, cluster.now);
        for slot in owned {
            if self.slots.iter().any(|running| running.number == slot && !running.is_stopping) {
                continue;
            }
            let config = SlotConfig {
                slot,
                slots: SLOTS,
                instance: id.to_string(),
                started: cluster.origin,
                cores: 2,
                input_topics: INPUT_TOPICS.map(str::to_owned),
                max_staleness: MAX_STALENESS,
                max_clock_skew: MAX_CLOCK_SKEW,
                reconcile_interval: Duration::from_secs(40),
                max_compaction_lag: Duration::from_secs(60),
                has_markers: true,
                sabotage: cluster.sabotage,
            };
            let producer = Producer::new((slot, if is_unfenced { id } else { 0 }), id, self.has_express);
            self.slots.push(SlotThread::new(Slot::new(config, self.process.view, now), slot, producer, cluster.now));
        }
    }
}

fn subject(name: Name, as_iri: bool) -> Subject<'static> {
    let text = match name {
        Name::Person(id) if as_iri => format!("http://example.org/user/{id}"),
        Name::Person(id) => id.to_string(),
        Name::Address(id) => format!("a{id}@example.org"),
        Name::Phone(id) => format!("+1555555010{id}"),
    };
    Subject::new(text).unwrap()
}

fn record(view: &View, event: Event, changes: &mut Vec<Change>) {
    let (position, arrived) =
        (Position { partition: (event.partition % PARTITIONS) as i32, offset: event.offset }, timestamp(event.at));
    if let Some((action, identifier)) = event.link {
        let mut link = LinkEvent::new(subject(event.name, false), subject(identifier, false), arrived);
        link.action = if action == Action::Unlink { LinkAction::Unlink } else { LinkAction::Link };
        link.verified = action == Action::Verified;
        let (mut batch, change) =
            (view.batch(), |key| Change { key, purpose: PurposeTag::ALL, no_arrived: Some(arrived) });
        batch.push_link(&link, Some(Origin { position, arrived }), |key| changes.push(change(key)));
        return view.apply(&mut batch);
    }
    let status = if event.is_yes { Status::Given } else { Status::Withdrawn };
    let consent = ConsentEvent {
        policy: Some("shop".into()),
        purpose: event.purpose.map(|dataset| DATASETS[dataset].into()),
        valid_until: event.ends.map(timestamp),
        // Either spelling of the person.
        ..ConsentEvent::new(subject(event.name, event.at % 2 == 1), status, arrived)
    };
    view.record(&consent, Some(Origin { position, arrived }));
    let (act, keyer) = (consent.act(None), view.keyer());
    let keys = [Some(keyer.key(&consent.subject)), keyer.shared_key(&consent.subject, &act)].into_iter().flatten();
    changes.extend(keys.map(|key| Change {
        key,
        purpose: PurposeTag::of(act.purpose),
        no_arrived: (!event.is_yes).then_some(arrived),
    }));
}
