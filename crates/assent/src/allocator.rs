//! The system's allocator, set up so that the process holds little more memory than it uses.
//!
//! mimalloc is a little quicker, but nearly doubles the service's memory.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

/// From this size a block is mapped by itself, so it is given back when freed and grows without a copy.
const LARGE: usize = 2 << 20;
/// From this size zeroes take no memory until they are written to. sled asks for 21 MiB that it never touches.
#[cfg(any(target_os = "linux", test))]
const LAZY_ZEROES: usize = 512 << 10;

pub struct Frugal;

/// glibc would otherwise keep large blocks for itself, and give back small ones that are needed again at once.
pub fn configure() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: these only set limits.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, LARGE as libc::c_int);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 32 * LARGE as libc::c_int);
    }
}

/// Starts a thread that gives free pages back to the system. glibc does so by itself only at the end of a heap.
pub fn keep_trimming() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        use std::time::{Duration, Instant};
        const GROWTH_PAGES: u64 = 256;
        // SAFETY: it only sets a limit, which counts for each thread's heap.
        unsafe { libc::mallopt(libc::M_TRIM_THRESHOLD, LARGE as libc::c_int / 4) };
        let resident = || std::fs::read_to_string("/proc/self/statm").ok()?.split(' ').nth(1)?.parse::<u64>().ok();
        let trim = move || {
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
        };
        drop(std::thread::Builder::new().name("trimmer".to_owned()).spawn(trim));
    }
}

/// Zeroes a block, mostly by giving its pages back.
///
/// # Safety
/// The block is the caller's, and at least `LAZY_ZEROES` long.
#[cfg(target_os = "linux")]
unsafe fn clear(block: *mut u8, size: usize) {
    /// A multiple of every size of page that Linux uses.
    const PAGE: usize = 64 << 10;
    let start = block.addr().next_multiple_of(PAGE) - block.addr();
    let length = (size - start) / PAGE * PAGE;
    // SAFETY: all of it lies in the block. Private pages that were given back read as zeroes.
    unsafe {
        // An emulator may report success and do nothing.
        let witness = block.add(start);
        witness.write_volatile(1);
        let is_given_back =
            libc::madvise(witness.cast(), length, libc::MADV_DONTNEED) == 0 && witness.read_volatile() == 0;
        let end = if is_given_back { start + length } else { start };
        block.write_bytes(0, start);
        block.add(end).write_bytes(0, size - end);
    }
}

// SAFETY: every block comes from the system's allocator, and goes back to it.
unsafe impl GlobalAlloc for Frugal {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise is passed on.
        let block = unsafe { System.alloc(layout) };
        // Huge pages make the tables that are filled at random much quicker.
        #[cfg(target_os = "linux")]
        if layout.size() >= LARGE && !block.is_null() {
            let start = block.map_addr(|address| address & !4095);
            // SAFETY: it is only advice, about pages that the block lies in.
            unsafe { libc::madvise(start.cast(), layout.size() + block.addr() % 4096, libc::MADV_HUGEPAGE) };
        }
        block
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        #[cfg(target_os = "linux")]
        if layout.size() >= LAZY_ZEROES {
            // SAFETY: the caller's promise is passed on, and the block is new.
            unsafe {
                let block = System.alloc(layout);
                if !block.is_null() {
                    clear(block, layout.size());
                }
                return block;
            }
        }
        // SAFETY: the caller's promise is passed on.
        unsafe { System.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise is passed on.
        unsafe { System.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise is passed on.
        unsafe { System.realloc(block, layout, size) }
    }
}

#[cfg(test)]
mod tests {
    use std::hint::black_box;

    use super::LAZY_ZEROES;

    #[test]
    fn zeroes_are_zeroes_also_in_memory_that_was_used() {
        for size in [LAZY_ZEROES, LAZY_ZEROES + 1, 3 * LAZY_ZEROES - 17] {
            drop(black_box(vec![0xff_u8; size]));
            assert!(black_box(vec![0_u8; size]).iter().all(|byte| *byte == 0));
        }
    }
}
