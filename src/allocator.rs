//! The system's allocator, with a count of what each pool of threads takes from it.
//!
//! Safe Rust cannot see allocations, and the process's total does not say which request made them. Without this
//! count, a request whose estimate was wrong reached 2.9 GB under a limit of 64 MiB.

#![expect(unsafe_code, reason = "`GlobalAlloc` is an unsafe trait")]

use std::alloc::{GlobalAlloc, Layout, System};

use sklar_base::base::Meter;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

struct Metered;

// SAFETY: Each method passes its arguments to `System` and returns its result, so it has the same contract.
// `Meter::count` neither allocates nor unwinds.
unsafe impl GlobalAlloc for Metered {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        Meter::count(layout.size().cast_signed());
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        Meter::count(layout.size().cast_signed());
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        Meter::count(size.cast_signed() - layout.size().cast_signed());
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        Meter::count(-layout.size().cast_signed());
        unsafe { System.dealloc(block, layout) }
    }
}
