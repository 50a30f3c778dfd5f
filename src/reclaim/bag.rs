//! One record's garbage, oldest first.

use std::collections::VecDeque;
use std::mem;

use super::scan::Scan;
use crate::support::unwind::HeldPanic;

/// Something unlinked that readers may still see.
pub(crate) trait Garbage: Copy {
    /// Memory that is kept for reuse.
    type Spares: Clone;

    /// The address that a reader's hazard pointer would hold, or `None` if readers announce none.
    fn address(&self) -> Option<usize>;

    /// Destroys each, and subtracts from `total` the size that it was retired with.
    ///
    /// # Safety
    ///
    /// Each has been retired once, is disposed of once, and no thread can see it any more.
    unsafe fn dispose_each(
        all: impl Iterator<Item = Self> + Clone,
        spares: &mut Self::Spares,
        total: &mut Size,
        panic: &mut HeldPanic,
    );
}

/// What garbage counts for against the allowance.
#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    /// The user's values. The cache's own small structures count as none.
    pub(crate) values: u64,
    pub(crate) weight: u64,
}

impl Size {
    #[inline]
    pub(crate) fn subtract(&mut self, gone: Self) {
        self.values -= gone.values;
        self.weight = self.weight.saturating_sub(gone.weight);
    }
}

#[derive(Clone, Copy)]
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
    /// Those before `start` have gone. Appending to a `VecDeque` would take twice the instructions.
    items: Vec<Item<G>>,
    start: usize,
    /// Items that a running call held back when they were last looked at.
    held: VecDeque<Item<G>>,
    pub(super) size: Size,
    /// The bag must be tidied when its size is above this, or `items` is longer than that.
    limit: Size,
    longest: usize,
    /// Whether it is above either, so that each write need not compare.
    is_due: bool,
    /// How many more items can take it above neither, and have a place reserved.
    unchecked: usize,
}

impl<G: Garbage> Bag<G> {
    pub(super) fn new(spares: G::Spares) -> Self {
        Self {
            spares,
            items: Vec::new(),
            start: 0,
            held: VecDeque::new(),
            size: Size::default(),
            limit: Size::default(),
            longest: 0,
            is_due: false,
            unchecked: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.waiting().len() + self.held.len()
    }

    #[inline]
    fn waiting(&self) -> &[Item<G>] {
        &self.items[self.start..]
    }

    #[inline(always)]
    pub(super) fn push(
        &mut self,
        garbage: G,
        size: Size,
        position: u32,
        epoch: impl FnOnce() -> u64,
    ) {
        let (unchecked, must_check) = self.unchecked.overflowing_sub(1);
        self.unchecked = unchecked;
        if must_check {
            self.make_room(size.values);
        }
        let item = Item {
            garbage,
            position,
            epoch: epoch() as u32,
        };
        // SAFETY: `make_room` has reserved a place for this item, and for each unchecked one.
        unsafe {
            let len = self.items.len();
            self.items.as_mut_ptr().add(len).write(item);
            self.items.set_len(len + 1);
        }
        self.size.values += size.values;
        if size.weight > 0 {
            self.size.weight = self.size.weight.saturating_add(size.weight);
            self.is_due |= self.size.weight > self.limit.weight;
        }
    }

    /// For one more item with this many values, which is at most 1, and for as many after it as it can.
    #[cold]
    #[inline(never)]
    fn make_room(&mut self, values: u64) {
        self.unchecked = 0;
        self.items.reserve(1);
        let values_left = self.limit.values.checked_sub(self.size.values + values);
        let items_left = self.longest.checked_sub(self.waiting().len() + 1);
        let left = values_left
            .zip(items_left)
            .map(|(values, items)| items.min(values as usize));
        self.is_due |= left.is_none();
        self.unchecked = left
            .unwrap_or(usize::MAX)
            .min(self.items.capacity() - self.items.len() - 1);
    }

    #[inline]
    pub(super) fn is_over_limit(&self) -> bool {
        self.is_due
    }

    /// Lets it take `share` and `others` more items. With `on_top`, what it has now does not count,
    /// because that cannot be freed yet and every write would otherwise try again.
    pub(super) fn set_limit(&mut self, share: Size, others: usize, on_top: bool) {
        let (base, len) = if on_top {
            (self.size, self.waiting().len())
        } else {
            Default::default()
        };
        self.limit.values = base.values + share.values;
        self.limit.weight = base.weight.saturating_add(share.weight);
        self.unchecked = 0;
        self.longest = len + share.values as usize + others;
        self.is_due = self.size.values > self.limit.values
            || self.size.weight > self.limit.weight
            || self.waiting().len() > self.longest;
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
        let mut freed = self.free_oldest(scan.safe, now, most - retries, panic);
        let mut size = self.size;
        while freed < most {
            let item = match retries.checked_sub(1) {
                Some(left) => {
                    retries = left;
                    self.held.pop_front()
                }
                None => {
                    let oldest = self.waiting().first().copied();
                    oldest
                        .filter(|item| item.epoch(now) < scan.end)
                        .inspect(|_| self.start += 1)
                }
            };
            let Some(item) = item else { break };
            let epoch = item.epoch(now);
            if epoch >= scan.end || scan.holds(epoch, item.garbage.address(), item.position) {
                self.held.push_back(item);
                continue;
            }
            // SAFETY: it has just been taken out of the bag, and nobody sees it.
            unsafe {
                G::dispose_each(
                    [item.garbage].into_iter(),
                    &mut self.spares,
                    &mut size,
                    panic,
                )
            };
            freed += 1;
        }
        if self.start > self.items.len() / 2 {
            self.items.drain(..mem::take(&mut self.start));
        }
        // A weight that has saturated would otherwise never return to 0.
        self.size = if self.len() == 0 {
            Size::default()
        } else {
            size
        };
        freed
    }

    /// The same for the items from before the epoch `safe`, which are usually all, and need no check.
    #[inline(never)]
    fn free_oldest(&mut self, safe: u64, now: u64, most: usize, panic: &mut HeldPanic) -> usize {
        let (waiting, is_safe) = (&self.items[self.start..], |item: &Item<G>| {
            item.epoch(now) < safe
        });
        // Items are in the order of their epochs, so all before a safe one are safe.
        let count = match (waiting.first(), waiting.last()) {
            (_, Some(newest)) if is_safe(newest) => waiting.len(),
            (Some(oldest), _) if is_safe(oldest) => waiting.partition_point(is_safe),
            _ => return 0,
        };
        let gone = &waiting[..count.min(most)];
        self.start += gone.len();
        // SAFETY: they have just been taken out of the bag, and nobody sees them.
        unsafe {
            G::dispose_each(
                gone.iter().map(|item| item.garbage),
                &mut self.spares,
                &mut self.size,
                panic,
            )
        };
        gone.len()
    }

    /// Gives back the memory that a burst of removals took.
    pub(super) fn shrink(&mut self) {
        const KEPT: usize = 256;
        if self.items.capacity().max(self.held.capacity()) > KEPT.max(4 * self.len()) {
            self.unchecked = 0;
            self.items.shrink_to_fit();
            self.held.shrink_to_fit();
        }
    }

    /// For when nobody can see any of it.
    pub(super) fn dispose_all(&mut self, panic: &mut HeldPanic) {
        let (held, items) = (mem::take(&mut self.held), mem::take(&mut self.items));
        let waiting = &items[mem::take(&mut self.start)..];
        let all = held.iter().chain(waiting).map(|item| item.garbage);
        self.unchecked = 0;
        // SAFETY: they are being taken out of the bag.
        unsafe { G::dispose_each(all, &mut self.spares, &mut self.size, panic) };
    }
}
