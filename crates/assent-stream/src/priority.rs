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
