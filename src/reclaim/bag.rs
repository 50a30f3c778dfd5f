//! One record's garbage, oldest first.

use std::collections::VecDeque;

use super::scan::Scan;
use crate::support::unwind::HeldPanic;

/// Something unlinked that readers may still see.
pub(crate) trait Garbage {
    /// Memory that is kept for reuse.
    type Spares: Clone;

    /// The address that a reader's hazard pointer would hold, or `None` if readers announce none.
    fn address(&self) -> Option<usize>;

    /// Destroys what no thread can see any more, and returns the size that it was retired with.
    fn dispose(self, spares: &mut Self::Spares, panic: &mut HeldPanic) -> Size;
}

/// What garbage counts for against the allowance.
#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    /// The user's values. The cache's own small structures count as none.
    pub(crate) values: u64,
    pub(crate) weight: u64,
}

struct Item<G> {
    garbage: G,
    position: u32,
    /// The low bits of the epoch in which it was retired.
    epoch: u32,
}

impl<G> Item<G> {
    /// The latest epoch up to `now` that has these low bits. If that is too late, it only waits longer.
    #[inline]
    fn epoch(&self, now: u64) -> u64 {
        now - u64::from((now as u32).wrapping_sub(self.epoch))
    }
}

pub(super) struct Bag<G: Garbage> {
    pub(super) spares: G::Spares,
    items: VecDeque<Item<G>>,
    /// Items that a running call held back when they were last looked at.
    held: VecDeque<Item<G>>,
    pub(super) size: Size,
    /// The bag must be tidied when its size is above this, or `items` is longer than that.
    limit: Size,
    longest: usize,
}

impl<G: Garbage> Bag<G> {
    pub(super) fn new(spares: G::Spares) -> Self {
        Self {
            spares,
            items: VecDeque::new(),
            held: VecDeque::new(),
            size: Size::default(),
            limit: Size::default(),
            longest: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.items.len() + self.held.len()
    }

    #[inline]
    pub(super) fn push(&mut self, garbage: G, size: Size, position: u32, epoch: u64) {
        self.size.values += size.values;
        self.size.weight = self.size.weight.saturating_add(size.weight);
        self.items.push_back(Item {
            garbage,
            position,
            epoch: epoch as u32,
        });
    }

    #[inline]
    pub(super) fn is_over_limit(&self) -> bool {
        self.size.values > self.limit.values
            || self.size.weight > self.limit.weight
            || self.items.len() > self.longest
    }

    /// Lets it take `share` and `others` more items. With `on_top`, what it has now does not count,
    /// because that cannot be freed yet and every write would otherwise try again.
    pub(super) fn set_limit(&mut self, share: Size, others: usize, on_top: bool) {
        let (base, len) = if on_top {
            (self.size, self.items.len())
        } else {
            Default::default()
        };
        self.limit.values = base.values + share.values;
        self.limit.weight = base.weight.saturating_add(share.weight);
        self.longest = len + share.values as usize + others;
    }

    /// Disposes of up to `most` items that `scan` shows nobody to see, and returns how many. `now` is
    /// an epoch that was read after the last push.
    pub(super) fn free(
        &mut self,
        scan: &Scan,
        now: u64,
        most: usize,
        panic: &mut HeldPanic,
    ) -> usize {
        // At most half of the effort goes to items that may well be held back again.
        let mut retries = self.held.len().min(most.div_ceil(2));
        let (mut freed, mut size) = (0, self.size);
        while freed < most {
            let item = match retries.checked_sub(1) {
                Some(left) => {
                    retries = left;
                    self.held.pop_front()
                }
                None if self
                    .items
                    .front()
                    .is_some_and(|item| item.epoch(now) < scan.end) =>
                {
                    self.items.pop_front()
                }
                None => None,
            };
            let Some(item) = item else { break };
            let epoch = item.epoch(now);
            if epoch >= scan.end || scan.holds(epoch, item.garbage.address(), item.position) {
                self.held.push_back(item);
                continue;
            }
            let gone = item.garbage.dispose(&mut self.spares, panic);
            size.values -= gone.values;
            size.weight = size.weight.saturating_sub(gone.weight);
            freed += 1;
        }
        // A weight that has saturated would otherwise never return to 0.
        self.size = if self.len() == 0 {
            Size::default()
        } else {
            size
        };
        freed
    }

    /// Gives back the memory that a burst of removals took.
    pub(super) fn shrink(&mut self) {
        const KEPT: usize = 256;
        if self.items.capacity().max(self.held.capacity()) > KEPT.max(4 * self.len()) {
            self.items.shrink_to_fit();
            self.held.shrink_to_fit();
        }
    }

    /// For when nobody can see any of it.
    pub(super) fn dispose_all(&mut self, panic: &mut HeldPanic) {
        for item in self.held.drain(..).chain(self.items.drain(..)) {
            item.garbage.dispose(&mut self.spares, panic);
        }
    }
}
