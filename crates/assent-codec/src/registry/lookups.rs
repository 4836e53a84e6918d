//! One reader's look-ups. They run on threads of their own, so that a registry that hangs need not hold the reader up.

use std::{
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use parking_lot::{Condvar, Mutex};

use super::{Lookup, Registry, RegistryError, SchemaId};

const IMPATIENT_WAIT: Duration = Duration::from_millis(100);
/// A run of junk records costs one request in this time, not one each.
const MISSING_FOR: Duration = Duration::from_secs(1);
/// An answer that nobody came back for may no longer be true.
const UNCLAIMED_FOR: Duration = Duration::from_secs(60);
const MAX_RUNNING: usize = 8;
const MAX_REMEMBERED: usize = 256;

type Outcome = Result<Lookup, RegistryError>;

#[derive(Clone)]
pub(crate) struct Lookups {
    registry: Arc<Registry>,
    pub impatient: bool,
    attempts: Vec<Attempt>,
}

#[derive(Clone)]
struct Attempt {
    id: SchemaId,
    answer: Arc<Answer>,
    good_until: Instant,
}

#[derive(Default)]
struct Answer {
    outcome: Mutex<Option<Outcome>>,
    arrived: Condvar,
}

impl Lookups {
    pub fn new(registry: Arc<Registry>) -> Self {
        Self { registry, impatient: false, attempts: Vec::new() }
    }

    /// An impatient reader waits briefly for a new look-up, and not at all for one that is under way.
    pub fn writer(&mut self, id: SchemaId) -> Outcome {
        let now = Instant::now();
        self.attempts.retain(|attempt| attempt.is_running() || now < attempt.good_until);
        let attempt = match self.attempts.iter().position(|attempt| attempt.id == id) {
            Some(index) => self.attempts.remove(index),
            None => self.start(id)?,
        };
        let outcome = attempt.answer.outcome.lock().clone();
        match outcome {
            None => self.attempts.push(attempt),
            Some(Ok(Lookup::Missing)) => {
                let good_until = attempt.good_until.min(Instant::now() + MISSING_FOR);
                self.attempts.push(Attempt { good_until, ..attempt });
            }
            Some(_) => {}
        }
        outcome.unwrap_or_else(|| Err(self.no_answer()))
    }

    fn start(&mut self, id: SchemaId) -> Result<Attempt, RegistryError> {
        if self.attempts.iter().filter(|attempt| attempt.is_running()).count() >= MAX_RUNNING {
            return Err(self.no_answer());
        }
        if self.attempts.len() >= MAX_REMEMBERED {
            self.attempts.retain(Attempt::is_running);
        }
        let attempt = Attempt { id, answer: Arc::default(), good_until: Instant::now() + UNCLAIMED_FOR };
        let (registry, answer) = (self.registry.clone(), attempt.answer.clone());
        let look_up = move || {
            let outcome = registry.writer(id);
            *answer.outcome.lock() = Some(outcome);
            answer.arrived.notify_all();
        };
        if self.impatient {
            let spawned = thread::Builder::new().name("registry".to_owned()).spawn(look_up);
            spawned.map_err(|error| self.registry.http.error(format!("cannot be asked: {error}")))?;
            let Answer { outcome, arrived } = &*attempt.answer;
            arrived.wait_while_for(&mut outcome.lock(), |outcome| outcome.is_none(), IMPATIENT_WAIT);
        } else {
            look_up();
        }
        Ok(attempt)
    }

    fn no_answer(&self) -> RegistryError {
        self.registry.http.error("has not answered yet")
    }
}

impl Attempt {
    fn is_running(&self) -> bool {
        self.answer.outcome.lock().is_none()
    }
}
