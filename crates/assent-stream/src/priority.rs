//! Which threads get a core first when there are too few.

/// For a thread with long work, so that those which read and serve withdrawals need not wait for its core.
#[allow(unsafe_code)]
pub(crate) fn give_way() {
    #[cfg(target_os = "linux")]
    // SAFETY: it takes no pointer. On Linux it concerns the calling thread alone.
    unsafe {
        libc::setpriority(libc::PRIO_PROCESS, 0, libc::getpriority(libc::PRIO_PROCESS, 0).max(10));
    }
}

/// Does `work` on a thread that gives way, since a thread cannot get its priority back.
pub(crate) fn in_the_background<T: Send>(work: impl Fn() -> T + Sync) -> T {
    std::thread::scope(|scope| {
        let background = std::thread::Builder::new().name("background".to_owned()).spawn_scoped(scope, || {
            give_way();
            work()
        });
        background
            .map_or_else(|_| work(), |thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
