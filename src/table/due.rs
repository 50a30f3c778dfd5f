//! A lower bound on the deadlines in each set, so that nothing visits a set with nothing due.
//!
//! A writer links its entry, and then lowers the bound. A reviewer puts its token in place of the
//! bound, reads the entries, and swaps the token for the earliest deadline that it saw. An entry
//! that it missed was linked after the token went in, so that writer meets the token and voids the
//! review, or meets the new bound and lowers it. Meanwhile the token counts as due, so a reviewer
//! that stalls hides nothing. All accesses are `SeqCst`, in one order with the slots.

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
    /// The bound. It is 0 during a review, and later than any time if nothing can expire.
    #[inline]
    pub(crate) fn time(&self) -> u64 {
        let word = self.0.load(SeqCst);
        if is_token(word) { 0 } else { !word >> 1 }
    }

    /// How many bounds from the first on are later than `now`, and the earliest of those.
    pub(crate) fn count_later(dues: &[Self], now: u64) -> (usize, u64) {
        let mut earliest = 0;
        let count = dues
            .iter()
            .take_while(|due| {
                let word = due.0.load(SeqCst);
                let is_later = word < encode(now) && (word % 2 == 1 || word == 0);
                earliest = if is_later {
                    earliest.max(word)
                } else {
                    earliest
                };
                is_later
            })
            .count();
        (count, !earliest >> 1)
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
