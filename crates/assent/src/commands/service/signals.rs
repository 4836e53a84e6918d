//! SIGTERM and Ctrl-C. The first asks for a clean stop. The second ends the process, which is as safe as any crash.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use tokio::runtime::Runtime;

/// What a shell reports for a program that Ctrl-C ended.
pub(super) const INTERRUPTED: u8 = 130;

pub(super) struct Signals(Arc<AtomicBool>);

impl Signals {
    pub fn watch(runtime: &Runtime) -> io::Result<Self> {
        let _inside = runtime.enter();
        let come = Arc::new(AtomicBool::new(false));
        for mut stream in streams()? {
            let come = come.clone();
            tokio::spawn(async move {
                while stream.recv().await.is_some() {
                    if come.swap(true, Ordering::Relaxed) {
                        std::process::exit(INTERRUPTED.into());
                    }
                }
            });
        }
        Ok(Self(come))
    }

    pub fn have_come(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

#[cfg(unix)]
fn streams() -> io::Result<[tokio::signal::unix::Signal; 2]> {
    use tokio::signal::unix::{SignalKind, signal};
    Ok([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?])
}

#[cfg(windows)]
fn streams() -> io::Result<[tokio::signal::windows::CtrlC; 1]> {
    Ok([tokio::signal::windows::ctrl_c()?])
}
