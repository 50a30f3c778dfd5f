//! What the processor and the kernel offer beyond the standard library.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

/// Starts to fetch a cache line. It never faults, whatever the address.
#[inline]
pub(super) fn prefetch<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse", not(miri)))]
    // SAFETY: a prefetch has no effect that a program can observe, and the `cfg` requires SSE.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(all(target_arch = "x86_64", target_feature = "sse", not(miri))))]
    let _ = address;
}

/// The same, and it takes the line away from other cores.
#[inline]
pub(crate) fn prefetch_for_write<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: a prefetch has no effect that a program can observe. x86-64 processors that lack
    // this one treat it as a no-op, and the intrinsic would need a target feature to emit it.
    unsafe {
        std::arch::asm!(
            "prefetchw [{}]",
            in(reg) address.addr(),
            options(nostack, preserves_flags, nomem)
        );
    }
    #[cfg(not(all(target_arch = "x86_64", not(miri))))]
    let _ = address;
}

/// Zeroed memory for the sets of a table. Its pages are not touched until they are used.
pub(super) struct Memory {
    start: NonNull<u8>,
    layout: Layout,
    is_mapped: bool,
}

impl Memory {
    /// With `may_be_huge`, a large block is a mapping of its own. Advice about huge pages sticks to
    /// addresses, and would outlast the table if the allocator gave them to somebody else.
    pub(super) fn new(size: usize, may_be_huge: bool) -> Option<Self> {
        // Only for small alignments does the allocator hand out zeroed pages without touching them.
        let layout = Layout::from_size_align(size.max(1), 8).ok()?;
        #[cfg(all(target_os = "linux", not(miri)))]
        if may_be_huge && size >= 2 * linux::HUGE_PAGE {
            return Some(Self {
                start: linux::map(size)?,
                layout,
                is_mapped: true,
            });
        }
        let _ = may_be_huge;
        // SAFETY: the size is not 0.
        let start = NonNull::new(unsafe { alloc::alloc_zeroed(layout) })?;
        Some(Self {
            start,
            layout,
            is_mapped: false,
        })
    }

    pub(super) fn start(&self) -> NonNull<u8> {
        self.start
    }

    /// The ordinary pages that it has, if it may have huge ones instead.
    pub(super) fn pages_if_mapped(&self) -> Option<usize> {
        self.is_mapped.then_some(self.layout.size() >> 12)
    }

    /// Asks for huge pages, without which most lookups in a large table miss the TLB.
    pub(super) fn use_huge_pages(&self) {
        #[cfg(all(target_os = "linux", not(miri)))]
        if self.is_mapped {
            // SAFETY: this advice changes neither the contents of memory nor the access to it.
            unsafe {
                libc::madvise(
                    self.start.as_ptr().cast(),
                    self.layout.size(),
                    libc::MADV_HUGEPAGE,
                )
            };
        }
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        #[cfg(all(target_os = "linux", not(miri)))]
        if self.is_mapped {
            // SAFETY: `new` has mapped this range, and `self` owns it.
            unsafe { libc::munmap(self.start.as_ptr().cast(), self.layout.size()) };
            return;
        }
        // SAFETY: `new` has allocated it with this layout, and `self` owns it.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) };
    }
}

#[cfg(all(target_os = "linux", not(miri)))]
pub(crate) mod linux {
    use std::mem::MaybeUninit;
    use std::ptr::{self, NonNull};

    pub(super) const HUGE_PAGE: usize = 2 << 20;

    pub(super) fn map(size: usize) -> Option<NonNull<u8>> {
        let (access, kind) = (
            libc::PROT_READ | libc::PROT_WRITE,
            libc::MAP_PRIVATE | libc::MAP_ANONYMOUS,
        );
        // SAFETY: a new anonymous mapping, at an address of the kernel's choice, touches no other.
        let start = unsafe { libc::mmap(ptr::null_mut(), size, access, kind, -1, 0) };
        NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED)
    }

    /// The seconds and nanoseconds of the monotonic clock, or of its coarse twin. The C library finds
    /// the kernel's fast path for this in every kind of binary, static ones too.
    #[inline]
    pub(crate) fn monotonic_clock(is_coarse: bool) -> (u64, u64) {
        let clock = if is_coarse {
            libc::CLOCK_MONOTONIC_COARSE
        } else {
            libc::CLOCK_MONOTONIC
        };
        let mut time = MaybeUninit::<libc::timespec>::zeroed();
        // SAFETY: the pointer is valid for a write, and all zeroes is a `timespec` too.
        let time = unsafe {
            libc::clock_gettime(clock, time.as_mut_ptr());
            time.assume_init()
        };
        (time.tv_sec as u64, time.tv_nsec as u64)
    }
}
