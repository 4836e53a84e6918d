//! Starts the service's threads, and stops them all when one fails.

use std::{
    sync::{Arc, OnceLock},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use assent_view::ViewError;

use crate::{StreamError, signal::Signal};

#[derive(Clone, Default)]
pub(crate) struct Threads {
    pub stop: Signal,
    failure: Arc<OnceLock<StreamError>>,
}

impl Threads {
    /// The first cause for which the service has stopped, if it has failed.
    pub fn failure(&self) -> Option<&StreamError> {
        self.failure.get()
    }

    /// Runs `work` on a thread of its own. If it fails or panics, the service stops.
    pub fn spawn(
        &self,
        name: &str,
        work: impl FnOnce() -> Result<(), StreamError> + Send + 'static,
    ) -> Option<JoinHandle<()>> {
        let (threads, own_name) = (self.clone(), name.to_owned());
        let guarded = move || match std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)) {
            Ok(Ok(())) => {}
            Ok(Err(error)) => threads.fail(error),
            Err(_) => threads.fail(StreamError::Refused(format!("the {own_name} thread crashed. Please report this"))),
        };
        let cannot_start = |error| self.fail(StreamError::Refused(format!("cannot start the {name} thread: {error}")));
        thread::Builder::new().name(name.to_owned()).spawn(guarded).map_err(cannot_start).ok()
    }

    fn fail(&self, error: StreamError) {
        let _ = self.failure.set(error);
        self.stop.stop();
    }
}

pub(crate) fn join(thread: Option<JoinHandle<()>>) {
    // A panic has been caught and reported by the thread itself.
    drop(thread.map(JoinHandle::join));
}

pub(crate) fn join_by(deadline: Instant, thread: Option<JoinHandle<()>>) {
    while thread.as_ref().is_some_and(|thread| !thread.is_finished()) && Instant::now() < deadline {
        thread::sleep(Duration::from_millis(2));
    }
    join(thread.filter(JoinHandle::is_finished));
}

/// A view that cannot be read stops the service.
pub(crate) fn refused(error: ViewError) -> StreamError {
    StreamError::Refused(error.to_string())
}
