//! Noticing that the thread's stack is about to run out.
//!
//! A count of levels cannot do that, because the frames of one level take from a few dozen bytes
//! to many kilobytes, depending on the type and the build. Stacks grow downwards on all of Rust's
//! platforms, so the address of a local variable tells how much has been used.

use std::cell::Cell;
use std::fs;
use std::ops::Range;

/// A value may use this much without the stack being looked up, so ordinary ones never pay for it.
const UNCHECKED_BYTES: usize = 64 << 10;

/// This is kept free for the innermost value, and for making the error.
const RESERVED_BYTES: usize = 64 << 10;

/// What a value may use of a stack of unknown size. Threads of `std` and tokio have 2 MiB.
const ASSUMED_BYTES: usize = 1792 << 10;

/// Follows the stack through the levels of one value.
#[derive(Clone, Copy)]
pub(super) struct StackGauge {
    start: usize,
    latest: usize,
    /// The most that one level has taken, which the next one may take too.
    widest_level: usize,
    /// Whether a level has been refused.
    pub(super) ran_out: bool,
}

impl StackGauge {
    #[inline]
    pub(super) fn new() -> Self {
        let start = position();
        Self { start, latest: start, widest_level: 0, ran_out: false }
    }

    /// Whether another level fits. It must be called on entering each one.
    #[inline]
    pub(super) fn has_room(&mut self) -> bool {
        let here = position();
        self.widest_level = self.widest_level.max(self.latest.saturating_sub(here));
        self.latest = here;
        if self.start.saturating_sub(here) >= UNCHECKED_BYTES {
            self.ran_out |= !self.fits(bytes_below(here));
        }
        !self.ran_out
    }

    fn fits(&self, bytes_left: Option<usize>) -> bool {
        match bytes_left {
            Some(left) => left > RESERVED_BYTES + self.widest_level,
            None => self.start - self.latest < ASSUMED_BYTES,
        }
    }
}

#[inline]
fn position() -> usize {
    let local = 0_u8;
    (&raw const local).addr()
}

/// How much of this thread's stack lies below `here`, where the system tells.
#[cold]
fn bytes_below(here: usize) -> Option<usize> {
    thread_local! {
        static STACK: Cell<Option<(usize, usize)>> = const { Cell::new(None) };
    }
    let (bottom, top) = STACK.get().unwrap_or_else(|| {
        let stack = look_up(here).unwrap_or_default();
        (stack.start, stack.end)
    });
    STACK.set(Some((bottom, top)));
    // A coroutine may run on another stack than the one that was looked up.
    (bottom..top).contains(&here).then(|| here - bottom)
}

/// The standard library does not tell a stack's bounds, and the C library's way is unsafe.
fn look_up(here: usize) -> Option<Range<usize>> {
    if !cfg!(any(target_os = "linux", target_os = "android")) {
        return None;
    }
    // The names of mapped files need not be UTF-8.
    let read = |path| Some(String::from_utf8_lossy(&fs::read(path).ok()?).into_owned());
    stack_around(here, &read("/proc/self/maps")?, &read("/proc/self/limits")?)
}

fn stack_around(here: usize, maps: &str, limits: &str) -> Option<Range<usize>> {
    // A larger inaccessible mapping is address space that an allocator has set aside.
    const MAX_GUARD_BYTES: usize = 64 << 10;

    let mut guard_end = None;
    for line in maps.lines() {
        let (range, details) = line.split_once(' ')?;
        let (start, end) = range.split_once('-')?;
        let [start, end] = [start, end].map(|hex| usize::from_str_radix(hex, 16).ok());
        let range = start?..end?;
        if !range.contains(&here) {
            let is_guard = details.starts_with("---") && range.len() <= MAX_GUARD_BYTES;
            guard_end = is_guard.then_some(range.end);
        } else if details.ends_with("[stack]") {
            // The main thread's stack is mapped only as far as it has been used.
            let limit = limits.split_once("Max stack size")?.1.split_whitespace().next()?;
            let limit = if limit == "unlimited" { usize::MAX } else { limit.parse().ok()? };
            return Some(range.end.saturating_sub(limit)..range.end);
        } else {
            // Without a guard page below it, the kernel may have merged it with another mapping.
            return (guard_end == Some(range.start)).then_some(range);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAPS: &str = "\
        00100000-00200000 ---p 00000000 00:00 0\n\
        00200000-00300000 rw-p 00000000 00:00 0\n\
        00300000-00301000 ---p 00000000 00:00 0\n\
        00301000-00501000 rw-p 00000000 00:00 0\n\
        00600000-00800000 rw-p 00000000 00:00 0\n\
        7ffe0000-80000000 rw-p 00000000 00:00 0      [stack]\n";

    #[test]
    fn only_a_mapping_above_a_guard_page_is_a_threads_stack() {
        assert_eq!(stack_around(0x40_0000, MAPS, ""), Some(0x30_1000..0x50_1000));
        for elsewhere in [0x28_0000, 0x58_0000, 0x70_0000] {
            assert_eq!(stack_around(elsewhere, MAPS, ""), None);
        }
    }

    #[test]
    fn the_main_stack_reaches_as_far_as_its_limit() {
        let with = |soft| stack_around(0x7fff_0000, MAPS, &format!("Max stack size  {soft}  9"));
        assert_eq!(with("8388608"), Some(0x7f80_0000..0x8000_0000));
        assert_eq!(with("unlimited"), Some(0..0x8000_0000));
    }

    #[test]
    fn a_stack_of_unknown_size_is_taken_for_an_ordinary_threads() {
        let after =
            |used: usize| StackGauge { start: used, latest: 0, widest_level: 0, ran_out: false };
        assert!(after(1_500_000).fits(None) && !after(2_000_000).fits(None));
    }
}
