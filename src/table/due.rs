//! A lower bound on the deadlines in each set, so that nothing visits a set with nothing due.
//!
//! A writer links its entry, and then lowers the bound. A reviewer puts its token in place of the
//! bound, reads the entries, and swaps the token for the earliest deadline that it saw. An entry
//! that it missed was linked after the token went in, so that writer meets the token and voids the
//! review, or meets the new bound and lowers it. Meanwhile the token counts as due, so a reviewer
//! that stalls hides nothing. All accesses are `SeqCst`, in one order with the slots.

use super::array::{Array, Set};
use crate::support::sync::{AtomicU64, Ordering::SeqCst};

/// 0 if nothing can expire, an even token during a review, or else a time of 63 bits, which is
/// stored so that it is odd and that earlier ones are larger.
#[derive(Default)]
#[repr(transparent)]
pub(crate) struct Due(AtomicU64);

#[inline]
fn encode(time: u64) -> u64 {
    !(time << 1)
}

#[inline]
fn is_token(word: u64) -> bool {
    word % 2 == 0 && word != 0
}

impl Due {
    #[inline]
    pub(crate) fn has_come(&self, now: u64) -> bool {
        let word = self.0.load(SeqCst);
        // Turned so that times keep their order, and tokens come above them all.
        let turn = |word: u64| (word ^ 1).rotate_right(1);
        word != 0 && turn(word) >= turn(encode(now))
    }

    #[inline]
    pub(crate) fn lower_to(&self, deadline: u64) {
        let _ = self.0.fetch_update(SeqCst, SeqCst, |word| match word {
            _ if is_token(word) => Some(encode(0)),
            _ => (word < encode(deadline)).then_some(encode(deadline)),
        });
    }

    /// `token` is even, not 0, and no other running call's.
    pub(crate) fn begin_review(&self, token: u64) {
        self.0.swap(token, SeqCst);
    }

    pub(crate) fn end_review(&self, token: u64, earliest: Option<u64>) {
        let _ = (self.0).compare_exchange(token, earliest.map_or(0, encode), SeqCst, SeqCst);
    }
}

impl<'g, K, V, T> Set<'g, K, V, T> {
    #[inline]
    pub(crate) fn due(self) -> &'g Due {
        &self.array.dues()[self.index()]
    }
}

impl<T> Array<T> {
    /// Passes up to `most_sets` from `start` on in which nothing is due, and returns the position
    /// after them and their number. The bounds of sets that have moved say nothing, so it passes
    /// none while a move is under way.
    pub(crate) fn skip_undue(&self, start: u64, now: u64, most_sets: usize) -> (u64, usize) {
        let first = self.geometry().set_at(start);
        let dues = &self.dues()[first..];
        let dues = &dues[..dues.len().min(most_sets)];
        let skipped = (dues.iter().position(|due| due.has_come(now))).unwrap_or(dues.len());
        if skipped == 0 || self.is_moving() {
            return (start, 0);
        }
        (self.geometry().start_of(first + skipped), skipped)
    }
}
