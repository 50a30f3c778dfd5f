//! The word that holds a deadline: a [`Time`], and two marks above it.
//!
//! A deadline can move, so whoever finds one passed first makes that final by CAS. Then no slower
//! call can put it off and bring the value back. All accesses are `SeqCst`: each pairs with the
//! others on its word, in one order with the slots and the sets' due times.

use super::clock::{NEVER, Nanos};

use crate::support::sync::{AtomicU64, Ordering};

/// Nanoseconds in 62 bits. From 73 years on, one step is seven of them.
pub(crate) type Time = u64;

pub(super) const LAPSED: Time = 0;
pub(crate) const FOREVER: Time = time(NEVER);
const EXACT_UNTIL: Nanos = 1 << 61;

/// Marks a deadline that a write is copying to its new entry, and that must not change now.
const SEALED: u64 = 1 << 63;

/// Marks the deadline of a copy that is about to get another. With no time, it has lapsed instead.
const PENDING: u64 = SEALED | 1 << 62;

#[inline]
pub(crate) const fn time(nanos: Nanos) -> Time {
    #[cold]
    #[inline(never)]
    const fn compressed(nanos: Nanos) -> Time {
        EXACT_UNTIL + (nanos - EXACT_UNTIL) / 7
    }

    if nanos < EXACT_UNTIL {
        nanos
    } else {
        compressed(nanos)
    }
}

pub(super) fn nanos_of(time: Time) -> Nanos {
    time + 6 * time.saturating_sub(EXACT_UNTIL)
}

#[inline]
pub(crate) fn after(now: Nanos, span: Nanos) -> Time {
    time(now.saturating_add(span))
}

pub(crate) fn pending(deadline: Time) -> u64 {
    PENDING | deadline
}

/// Whether the deadline can no longer be changed in place.
pub(crate) fn is_sealed(deadline: &AtomicU64) -> bool {
    deadline.load(Ordering::SeqCst) & SEALED != 0
}

fn is_pending(word: u64) -> bool {
    word > PENDING
}

#[inline]
fn unmarked(word: u64) -> Time {
    word & !PENDING
}

#[inline]
pub(crate) fn read(deadline: &AtomicU64) -> Time {
    unmarked(deadline.load(Ordering::SeqCst))
}

/// Makes a deadline that has passed final. Returns `false` if it has been put off meanwhile.
#[cold]
pub(super) fn lapse(deadline: &AtomicU64, now: Time) -> bool {
    let can_move = |word: u64| word & SEALED == 0 || is_pending(word);
    let lapse = |word: u64| {
        (can_move(word) && (1..=now).contains(&unmarked(word))).then_some(word & PENDING)
    };
    let (Ok(word) | Err(word)) = deadline.fetch_update(Ordering::SeqCst, Ordering::SeqCst, lapse);
    unmarked(word) <= now
}

/// Returns the deadline, which will stay as it is, unless it is pending.
pub(super) fn seal(deadline: &AtomicU64) -> Option<Time> {
    let word = deadline.fetch_or(SEALED, Ordering::SeqCst);
    (!is_pending(word)).then(|| unmarked(word))
}

/// Turns a pending deadline into `wanted`, or lets it lapse. Returns whether anyone has done the first.
pub(crate) fn grant(deadline: &AtomicU64, wanted: Time, now: Time) -> bool {
    let outcome = |word: u64| {
        if unmarked(word) > now {
            wanted
        } else {
            PENDING
        }
    };
    let decide = |word: u64| is_pending(word).then(|| outcome(word));
    let decided = deadline.fetch_update(Ordering::SeqCst, Ordering::SeqCst, decide);
    decided.map_or_else(|word| word, outcome) != PENDING
}

/// Changes a deadline in place. It fails if that has been sealed, has passed, or is after `latest`.
pub(crate) fn change(deadline: &AtomicU64, new: Time, now: Time, latest: Time) -> bool {
    let change = |old: u64| (old & SEALED == 0 && old > now && old <= latest).then_some(new);
    deadline
        .fetch_update(Ordering::SeqCst, Ordering::SeqCst, change)
        .is_ok()
}
