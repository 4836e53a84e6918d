//! Flags that threads can sleep on.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use parking_lot::{Condvar, Mutex};

/// Tells a thread to stop, or to look up from its sleep.
#[derive(Clone, Default)]
pub(crate) struct Signal(Arc<Inner>);

#[derive(Default)]
struct Inner {
    stopped: AtomicBool,
    woken: Mutex<bool>,
    bell: Condvar,
}

impl Signal {
    pub fn stop(&self) {
        self.0.stopped.store(true, Ordering::SeqCst);
        self.wake();
    }

    pub fn is_stopped(&self) -> bool {
        self.0.stopped.load(Ordering::SeqCst)
    }

    pub fn stop_flag(&self) -> &AtomicBool {
        &self.0.stopped
    }

    pub fn wake(&self) {
        *self.0.woken.lock() = true;
        self.0.bell.notify_all();
    }

    pub fn wake_if(&self, condition: bool) {
        if condition {
            self.wake();
        }
    }

    /// Sleeps for `time`, or until woken. `false` once stopped.
    pub fn sleep(&self, time: Duration) -> bool {
        let mut woken = self.0.woken.lock();
        if !*woken && !self.is_stopped() && !time.is_zero() {
            self.0.bell.wait_for(&mut woken, time);
        }
        *woken = false;
        !self.is_stopped()
    }

    /// Sleeps for all of `time`, unless stopped. `false` once stopped.
    pub fn pause(&self, time: Duration) -> bool {
        self.0.bell.wait_while_for(&mut self.0.woken.lock(), |_| !self.is_stopped(), time);
        !self.is_stopped()
    }
}
