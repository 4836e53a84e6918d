//! The generator of the paper's Appendix A.
//!
//! Users do not affect each other, so the policies' history is drawn first and then one user at a time is taken through
//! all iterations. Memory does not grow with the users or the events.

use anyhow::ensure;
use assent_core::{ConsentEvent, PolicyRevision, Status, Subject, Timestamp};
use fastrand::Rng;

#[derive(clap::Args)]
#[command(next_help_heading = "Model (shares are rounded down)")]
pub(super) struct Model {
    /// The same seed, start and numbers give the same events
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..))]
    pub users: u64,
    /// Stop at exactly this many events, adding further groups of --users as needed
    #[arg(long)]
    pub events: Option<u64>,
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..=1000))]
    purposes: u16,
    /// Systems, each with one policy
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..=1000))]
    systems: u16,
    #[arg(long, default_value_t = 100)]
    iterations: u16,
    #[arg(long, value_name = "DAYS", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    days_per_iteration: u16,
    /// How long a consent is valid
    #[arg(long, value_name = "DAYS", default_value_t = 30)]
    pub validity_days: u32,
    /// The share of the purposes that a policy includes
    #[arg(long, value_name = "PERCENT", default_value_t = 30.0, value_parser = percent)]
    purposes_per_policy: f64,
    /// The share of the users who accept any policy
    #[arg(long, value_name = "PERCENT", default_value_t = 70.0, value_parser = percent)]
    active_users: f64,
    /// The share of the policies that each of them accepts
    #[arg(long, value_name = "PERCENT", default_value_t = 50.0, value_parser = percent)]
    policies_per_user: f64,
    /// The chance that a user accepts all inclusions of a policy
    #[arg(long, value_name = "PERCENT", default_value_t = 50.0, value_parser = percent)]
    accept_all: f64,
    /// The same chance, for a revision
    #[arg(long, value_name = "PERCENT", default_value_t = 50.0, value_parser = percent)]
    accept_all_revised: f64,
    /// The share of the inclusions that a user accepts otherwise
    #[arg(long, value_name = "PERCENT", default_value_t = 50.0, value_parser = percent)]
    accept_part: f64,
    /// The chance, in each iteration, that a policy is revised
    #[arg(long, value_name = "PERCENT", default_value_t = 1.0, value_parser = percent)]
    revise: f64,
    /// How many purposes a revision replaces
    #[arg(long, default_value_t = 1)]
    replaced_purposes: u16,
    /// The chance, in each iteration, of a first consent to an inclusion
    #[arg(long, value_name = "PERCENT", default_value_t = 5.0, value_parser = percent)]
    consent_late: f64,
    /// The chance, in each iteration, that an expired consent is renewed
    #[arg(long, value_name = "PERCENT", default_value_t = 50.0, value_parser = percent)]
    renew: f64,
    /// The chance, in each iteration, of a change of mind
    #[arg(long, value_name = "PERCENT", default_value_t = 5.0, value_parser = percent)]
    change_mind: f64,
}

/// The model with the policies' history drawn.
pub(super) struct Simulation<'m> {
    model: &'m Model,
    start: Timestamp,
    rng: Rng,
    /// The revisions of each system's policy, oldest first.
    pub policies: Vec<Vec<PolicyRevision>>,
}

/// A user's answer to one inclusion.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Answer {
    None,
    Given { until: Timestamp },
    Withdrawn,
}

type Emit<'e> = dyn FnMut(ConsentEvent<'_>) -> anyhow::Result<()> + 'e;

pub(super) fn percent(text: &str) -> Result<f64, &'static str> {
    let number = text.trim_end_matches('%').parse().ok();
    number.filter(|number| (0.0..=100.0).contains(number)).ok_or("give a percentage from 0 to 100")
}

fn share(percent: f64, whole: usize) -> usize {
    (percent * whole as f64 / 100.0 + 1e-9) as usize
}

pub(super) fn happens(rng: &mut Rng, percent: f64) -> bool {
    rng.f64() * 100.0 < percent
}

/// `count` of the numbers below `among`, in order.
fn pick(rng: &mut Rng, count: usize, among: usize) -> Vec<usize> {
    let mut picked = rng.choose_multiple(0..among, count);
    picked.sort_unstable();
    picked
}

impl Model {
    pub fn days(&self) -> u32 {
        u32::from(self.iterations) * u32::from(self.days_per_iteration)
    }

    pub fn draw(&self, start: Timestamp) -> anyhow::Result<Simulation<'_>> {
        let included = share(self.purposes_per_policy, self.purposes.into());
        ensure!(included > 0, "a policy would include no purpose: raise --purposes or --purposes-per-policy");
        ensure!(start.plus_days(self.days()) < Timestamp::MAX, "the iterations would run past the year 9999");
        let mut rng = Rng::with_seed(self.seed);
        let history = |system| {
            let mut pool: Vec<_> = (1..=self.purposes).collect();
            let mut revisions = Vec::new();
            rng.shuffle(&mut pool);
            let (inside, outside) = pool.split_at_mut(included);
            for iteration in 0..=self.iterations {
                if iteration > 0 && !happens(&mut rng, self.revise) {
                    continue;
                }
                rng.shuffle(inside);
                rng.shuffle(outside);
                inside
                    .iter_mut()
                    .zip(&mut *outside)
                    .take(self.replaced_purposes.into())
                    .for_each(|(a, b)| std::mem::swap(a, b));
                inside.sort_unstable();
                let (policy, version) = (format!("system-{system}"), format!("v{}", revisions.len() + 1));
                let purposes = inside.iter().map(|number| format!("purpose-{number}"));
                revisions.push(PolicyRevision::new(policy, version, self.time(start, iteration), purposes));
            }
            revisions
        };
        let policies = (1..=self.systems).map(history).collect();
        Ok(Simulation { model: self, start, rng, policies })
    }

    fn time(&self, start: Timestamp, iteration: u16) -> Timestamp {
        start.plus_days(u32::from(iteration) * u32::from(self.days_per_iteration))
    }
}

impl Simulation<'_> {
    /// Emits every event, and gives the numbers of users and of events.
    pub fn run(&self, emit: &mut Emit<'_>) -> anyhow::Result<(u64, u64)> {
        let (model, mut rng) = (self.model, self.rng.clone());
        let limit = model.events.unwrap_or(u64::MAX);
        let (mut users, mut events) = (0, 0);
        loop {
            let before = events;
            let mut active_left = share(model.active_users, model.users as usize) as u64;
            for users_left in (1..=model.users).rev() {
                users += 1;
                if events < limit && rng.u64(..users_left) < active_left {
                    active_left -= 1;
                    self.user(users, &mut rng, &mut |event| {
                        if events == limit {
                            return Ok(());
                        }
                        events += 1;
                        emit(ConsentEvent { event_id: Some(format!("{}-{events}", model.seed).into()), ..event })
                    })?;
                }
            }
            if model.events.is_none_or(|limit| events == limit) {
                return Ok((users, events));
            }
            ensure!(events > before, "these numbers give no events: raise --users or the shares");
        }
    }

    fn user(&self, id: u64, rng: &mut Rng, emit: &mut Emit<'_>) -> anyhow::Result<()> {
        let Some(subject) = Subject::new(id.to_string()) else { return Ok(()) };
        let accepted = share(self.model.policies_per_user, self.policies.len());
        let systems = pick(rng, accepted, self.policies.len());
        systems.into_iter().try_for_each(|system| self.relationship(&subject, &self.policies[system], rng, emit))
    }

    /// One user and one policy, through all iterations.
    fn relationship(
        &self,
        subject: &Subject<'_>,
        revisions: &[PolicyRevision],
        rng: &mut Rng,
        emit: &mut Emit<'_>,
    ) -> anyhow::Result<()> {
        let model = self.model;
        let (mut current, mut answers) = (&revisions[0], Vec::new());
        let mut upcoming = revisions.iter().peekable();
        for iteration in 0..=model.iterations {
            let now = model.time(self.start, iteration);
            let given = Answer::Given { until: now.plus_days(model.validity_days) };
            if let Some(revision) = upcoming.next_if(|revision| revision.effective_from <= now) {
                let inclusions = revision.purposes.len();
                let accepts_all =
                    happens(rng, if iteration == 0 { model.accept_all } else { model.accept_all_revised });
                let count = if accepts_all { inclusions } else { share(model.accept_part, inclusions) };
                if count == 0 {
                    return Ok(());
                }
                (current, answers) = (revision, vec![Answer::None; inclusions]);
                for inclusion in pick(rng, count, inclusions) {
                    answers[inclusion] = given;
                    emit(event(subject, current, inclusion, given, now))?;
                }
            }
            for (inclusion, answer) in answers.iter_mut().enumerate().filter(|_| iteration > 0) {
                let (chance, next) = match *answer {
                    Answer::None => (model.consent_late, given),
                    Answer::Given { until } if until <= now => (model.renew, given),
                    Answer::Given { .. } => (model.change_mind, Answer::Withdrawn),
                    Answer::Withdrawn => (model.change_mind, given),
                };
                if happens(rng, chance) {
                    *answer = next;
                    emit(event(subject, current, inclusion, next, now))?;
                }
            }
        }
        Ok(())
    }
}

fn event<'a>(
    subject: &'a Subject<'_>,
    revision: &'a PolicyRevision,
    inclusion: usize,
    answer: Answer,
    now: Timestamp,
) -> ConsentEvent<'a> {
    let valid_until = if let Answer::Given { until } = answer { Some(until) } else { None };
    ConsentEvent {
        policy: Some(revision.policy.as_str().into()),
        version: Some(revision.version.as_str().into()),
        purpose: Some(revision.purposes[inclusion].as_str().into()),
        valid_until,
        ..ConsentEvent::new(subject.borrowed(), valid_until.map_or(Status::Withdrawn, |_| Status::Given), now)
    }
}
