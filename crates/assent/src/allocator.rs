//! mimalloc for the many small allocations, and the system for the few large ones.
//!
//! The system maps each large one by itself, so it is given back when freed, grows without a copy, and takes no
//! memory where it is never touched. That last matters for sled, which asks for 6 MiB of zeroes per database.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

use mimalloc::MiMalloc;

const LARGE: usize = 2 << 20;

pub struct BySize;

/// glibc would otherwise raise its threshold, and then keep and clear large blocks itself.
pub fn configure() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: these only set thresholds.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, LARGE as libc::c_int);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 4 * LARGE as libc::c_int);
    }
}

/// Huge pages make the tables that are filled at random much quicker.
fn with_huge_pages(block: *mut u8, size: usize) -> *mut u8 {
    #[cfg(target_os = "linux")]
    if !block.is_null() {
        // SAFETY: it is only advice, about pages that the block lies in.
        unsafe {
            libc::madvise(
                block.map_addr(|address| address & !4095).cast(),
                size + block.addr() % 4096,
                libc::MADV_HUGEPAGE,
            )
        };
    }
    block
}

// SAFETY: a block's size picks its allocator, and callers give that size again to free or resize it.
unsafe impl GlobalAlloc for BySize {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise is passed on.
        unsafe {
            if layout.size() < LARGE {
                MiMalloc.alloc(layout)
            } else {
                with_huge_pages(System.alloc(layout), layout.size())
            }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise is passed on.
        unsafe { if layout.size() < LARGE { MiMalloc.alloc_zeroed(layout) } else { System.alloc_zeroed(layout) } }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from the allocator that its size picks.
        unsafe { if layout.size() < LARGE { MiMalloc.dealloc(block, layout) } else { System.dealloc(block, layout) } }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above. Where the allocator changes, the old block is freed only once it is copied.
        unsafe {
            match (layout.size() < LARGE, size < LARGE) {
                (true, true) => MiMalloc.realloc(block, layout, size),
                (false, false) => System.realloc(block, layout, size),
                _ => {
                    let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::LARGE;

    #[test]
    fn a_block_keeps_its_content_when_it_changes_allocator() {
        let mut numbers: Vec<u32> = Vec::new();
        (0..LARGE as u32).for_each(|number| numbers.push(number));
        assert!(numbers.iter().copied().eq(0..LARGE as u32));
        numbers.truncate(100);
        numbers.shrink_to_fit();
        assert!(numbers.into_iter().eq(0..100));
    }
}
