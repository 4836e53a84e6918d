//! One slot of one instance: it takes the slot over, works in rounds, and starts over after any failure.

pub(crate) mod commands;
pub(crate) mod config;
mod dataset;
pub(crate) mod input;
mod manifests;
pub(crate) mod output;
mod pace;
mod quarantine;
mod read_backs;
mod term;
mod transaction;
mod turns;

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use assent_core::DatasetName;
use assent_view::{View, ViewError};

use self::{
    commands::{Command, Commands},
    config::SlotConfig,
    input::{FailureKind, Input, ProduceFailure, Produced, Ticket},
    output::{Output, Report},
    pace::GATHERING,
    quarantine::Quarantine,
    term::{Answer, Failure, Term},
    transaction::Transaction,
};
use crate::{Backoff, Now, fitness::LONGEST_FAILURE};

/// The driver calls [`poll`](Self::poll) in a loop, does what each [`Output`] asks, and brings back the answers with
/// [`handle`](Self::handle). An error from either means that the view cannot be read.
pub struct Slot<'v> {
    config: SlotConfig,
    view: &'v View,
    state: State<'v>,
    outputs: VecDeque<Output>,
    /// What outlives a term.
    quarantine: Quarantine,
    backoff: Backoff,
    last_ticket: Ticket,
    is_express_refused: bool,
    /// When the present attempt began.
    began: Now,
    /// Since when nothing has worked, and the latest cause.
    failing: Option<(Instant, String)>,
    is_stopping: bool,
}

enum State<'v> {
    Waiting { until: Instant },
    Fencing,
    Owner(Box<Term<'v>>),
}

impl<'v> Slot<'v> {
    pub fn new(config: SlotConfig, view: &'v View, now: Now) -> Self {
        let (outputs, quarantine, backoff, last_ticket) = Default::default();
        let state = State::Waiting { until: now.steady };
        Self {
            config,
            view,
            state,
            outputs,
            quarantine,
            backoff,
            last_ticket,
            is_express_refused: false,
            began: now,
            failing: None,
            is_stopping: false,
        }
    }

    pub fn poll(&mut self, now: Now) -> Result<Output, ViewError> {
        let mut has_worked = false;
        loop {
            // Commands go first, so that a tombstone waits for nothing else.
            if let State::Owner(term) = &mut self.state {
                term.transaction.set_time(now);
                if let Some(commands) = term.transaction.take_commands() {
                    return Ok(Output::Produce(commands));
                }
            }
            if let Some(output) = self.outputs.pop_front() {
                return Ok(output);
            }
            match &mut self.state {
                _ if self.is_stopping => return Ok(Output::Stopped),
                _ if has_worked => return Ok(Output::Continue),
                State::Owner(term) => has_worked = term.go_on(&self.quarantine, now, &mut self.outputs)?,
                State::Waiting { until } if now.steady < *until => return Ok(Output::Wait(*until - now.steady)),
                State::Waiting { .. } | State::Fencing => return Ok(self.fence(now)),
            }
        }
    }

    pub fn handle(&mut self, input: Input, now: Now) -> Result<(), ViewError> {
        self.is_stopping |= matches!(input, Input::Stop);
        match (input, &mut self.state) {
            (Input::Produced(outcome), _) => self.produced(outcome, now),
            (Input::News(news), State::Owner(term)) => {
                // With no dataset there is no commit to show that all is well.
                self.failing.take_if(|_| term.is_idle() && now.since(self.began.steady) > LONGEST_FAILURE / 2);
                term.transaction.set_time(now);
                match term.begin_round(news, &self.quarantine, now, &mut self.outputs) {
                    Ok(()) => {}
                    Err(Failure::StartOver(cause)) => self.start_over(FailureKind::Unconfirmed, cause, now),
                    Err(Failure::View(error)) => return Err(error),
                }
            }
            (Input::ReadBack(ticket, answer), State::Owner(term)) => {
                term.answers.push(Answer::ReadBack(ticket, answer))
            }
            (Input::Ends(ticket, ends), State::Owner(term)) => term.answers.push(Answer::Ends(ticket, ends)),
            (Input::Stop, State::Owner(term)) => term.transaction.commit(),
            // A new term starts from what Kafka and the view hold, so it misses nothing.
            (_, State::Waiting { .. } | State::Fencing) => {}
        }
        Ok(())
    }

    /// Why the slot's work is not being done, once that has lasted.
    pub fn inability(&self, now: Instant) -> Option<&str> {
        self.failing.as_ref().filter(|(since, _)| now >= *since + LONGEST_FAILURE).map(|(_, cause)| cause.as_str())
    }

    /// Whether the next news may bring a delivery for this dataset.
    pub fn wants_rows(&self, dataset: &DatasetName) -> bool {
        matches!(&self.state, State::Owner(term) if term.datasets.get(dataset).is_some_and(|dataset| dataset.wants_rows()))
    }

    /// How long to let changes gather before they are brought as news.
    pub fn gathering_time(&self, now: Instant) -> Duration {
        if matches!(&self.state, State::Owner(term) if term.pace.is_in_burst(now)) { GATHERING } else { Duration::ZERO }
    }

    /// An instance that slept through the loss of its slot must not fence the new owner. If it slept just after the
    /// first confirmation and does, it must not publish.
    fn fence(&mut self, now: Now) -> Output {
        (self.state, self.began) = (State::Fencing, now);
        let mut commands = Commands::default();
        [Command::ConfirmOwnership, Command::Fence, Command::ConfirmOwnership]
            .into_iter()
            .for_each(|command| commands.push(command));
        Output::Produce(commands)
    }

    fn produced(&mut self, outcome: Result<Produced, ProduceFailure>, now: Now) {
        let offers_express = outcome.as_ref().is_ok_and(|produced| produced.offers_express) && !self.is_express_refused;
        let failure = outcome.err();
        if let State::Owner(term) = &mut self.state {
            term.transaction.offers_express = offers_express;
            let report = |report| {
                self.failing.take_if(|_| matches!(report, Report::Committed(_)));
                self.outputs.push_back(Output::Report(report));
            };
            let blamed = term.transaction.answered(failure.as_ref().map(|failure| failure.command), now, report);
            if let Some(ProduceFailure { kind: FailureKind::Failed, cause, .. }) = &failure {
                blamed
                    .into_iter()
                    .for_each(|(dataset, was_alone)| self.quarantine.blame(dataset, was_alone, cause, now.steady));
            }
        } else if failure.is_none() {
            let transaction = Transaction::new(self.began, offers_express);
            self.state = State::Owner(Box::new(Term::new(&self.config, self.view, transaction, self.last_ticket, now)));
            self.outputs.push_back(Output::Wait(Duration::ZERO));
        }
        if let Some(ProduceFailure { kind, cause, .. }) = failure {
            if kind == FailureKind::ExpressRefused {
                self.is_express_refused = true;
                tracing::warn!(
                    "the broker refuses express tombstones ({cause}), so slot {} makes its removals in transactions, which is slower",
                    self.config.slot
                );
            }
            self.start_over(kind, cause, now);
        }
    }

    fn start_over(&mut self, kind: FailureKind, cause: String, now: Now) {
        let until = now.steady + self.backoff.after_failure(now.since(self.began.steady));
        self.failing = Some((self.failing.take().map_or(now.steady, |(since, _)| since), cause.clone()));
        self.outputs.retain(|output| {
            matches!(
                output,
                Output::Report(Report::Delivered(_) | Report::Committed(_) | Report::Failed(..))
                    | Output::Unsubscribe(_)
            )
        });
        if let State::Owner(term) = std::mem::replace(&mut self.state, State::Waiting { until }) {
            self.last_ticket = term.read_backs.last_ticket();
            self.outputs.extend(term.datasets.into_keys().map(Output::Unsubscribe));
        }
        self.outputs.push_back(Output::Report(Report::Failed(kind, cause)));
    }
}
