//! Hints to the processor and the system. They never fault, whatever the address.

#[inline(always)]
pub(super) fn for_read<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
    // SAFETY: a prefetch has no effect that a program can observe, and the `cfg` requires SSE.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(all(target_arch = "x86_64", target_feature = "sse")))]
    let _ = address;
}

/// Also takes the line away from other cores.
#[inline(always)]
pub(crate) fn for_write<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: a prefetch has no effect that a program can observe. x86-64 processors that lack
    // this one treat it as a no-op, and the intrinsic would need a target feature to emit it.
    unsafe {
        std::arch::asm!(
            "prefetchw [{}]",
            in(reg) address,
            options(nostack, preserves_flags, readonly)
        );
    }
    #[cfg(not(all(target_arch = "x86_64", not(miri))))]
    let _ = address;
}

/// Asks for huge pages, without which most lookups in a large table miss the TLB.
pub(super) fn use_huge_pages(start: *mut u8, size: usize) {
    #[cfg(all(target_os = "linux", not(miri)))]
    {
        const HUGE_PAGE: usize = 2 << 20;

        let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
        let size = size.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if size > 0 {
            let (start, advice) = (
                start.wrapping_add(skipped),
                rustix::mm::Advice::LinuxHugepage,
            );
            // SAFETY: this advice changes neither the contents of memory nor the access to it.
            let _ = unsafe { rustix::mm::madvise(start.cast(), size, advice) };
        }
    }
    #[cfg(not(all(target_os = "linux", not(miri))))]
    let _ = (start, size);
}
