//! Makes glibc give freed memory back to the system. docs/performance.md has what that saves.
#![allow(unsafe_code)]

use std::time::{Duration, Instant};

/// From this size a block is mapped by itself, so it is given back when freed and grows without a copy.
const LARGE: libc::c_int = 2 << 20;
const GROWTH_PAGES: u64 = 256;

/// By itself, glibc keeps large blocks, and gives back only what is free at the end of a heap.
pub fn keep_trimming() {
    // SAFETY: these only set limits.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, LARGE);
        libc::mallopt(libc::M_TRIM_THRESHOLD, LARGE / 4);
    }
    drop(std::thread::Builder::new().name("trimmer".to_owned()).spawn(trim));
}

fn trim() {
    let resident = || std::fs::read_to_string("/proc/self/statm").ok()?.split(' ').nth(1)?.parse::<u64>().ok();
    let (mut pages, mut most, mut trimmed, mut rest) = (0, 0, Instant::now(), Duration::ZERO);
    loop {
        std::thread::sleep(rest.max(Duration::from_millis(50)));
        rest = Duration::ZERO;
        let now = resident().unwrap_or(0);
        most = now.max(most);
        // Other threads may have to wait meanwhile, so it is done seldom unless the process nears a new peak.
        if now > (pages + GROWTH_PAGES).max(most / 4 * 3) || trimmed.elapsed() > Duration::from_secs(10) {
            trimmed = Instant::now();
            // SAFETY: it frees nothing that is in use.
            unsafe { libc::malloc_trim(0) };
            (pages, rest) = (resident().unwrap_or(0), (trimmed.elapsed() * 30).min(Duration::from_secs(10)));
        }
    }
}
