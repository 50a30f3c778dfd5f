//! One record's garbage, on its way past the views and the running calls.

use std::collections::VecDeque;

use super::Garbage;
use super::scope::Region;
use super::views::Views;
use crate::support::unwind::HeldPanic;

/// One epoch of one record.
#[derive(Clone, Copy)]
pub(super) struct Call {
    pub(super) record: usize,
    pub(super) epoch: u64,
}

/// What the running calls announce.
#[derive(Default)]
pub(super) struct Census {
    /// In the order of their records.
    calls: Vec<(Call, Option<Region>)>,
    addresses: Vec<usize>,
    /// A bit for each address, which clears most garbage without a search.
    filter: u64,
    has_regions: bool,
}

impl Census {
    pub(super) fn add_call(&mut self, call: Call, region: Option<Region>) {
        self.calls.push((call, region));
        self.has_regions |= region.is_some();
    }

    pub(super) fn add_address(&mut self, address: usize) {
        if address != 0 {
            self.addresses.push(address);
            self.filter |= Self::bit(address);
        }
    }

    #[inline]
    fn bit(address: usize) -> u64 {
        1 << ((address >> 5) % u64::BITS as usize)
    }

    fn clear(&mut self) {
        self.calls.clear();
        self.addresses.clear();
        (self.filter, self.has_regions) = (0, false);
    }

    /// Whether a call may still see `garbage`.
    ///
    /// A call that began after the removal cannot, but its region looks the same. So garbage waits
    /// for one call at a time, `awaited`, and never again for a record that it has passed.
    #[inline]
    fn holds(&self, garbage: &impl Garbage, awaited: &mut Option<Call>) -> bool {
        let whereabouts = garbage.whereabouts();
        if let Some((address, _)) = whereabouts {
            if self.filter & Self::bit(address) != 0 && self.addresses.contains(&address) {
                return true;
            }
            if !self.has_regions {
                return false;
            }
        }
        let is_unpassed = |call: &Call| {
            awaited.is_none_or(|awaited| {
                call.record > awaited.record
                    || (call.record, call.epoch) == (awaited.record, awaited.epoch)
            })
        };
        let reaches = |region: &Option<Region>| {
            whereabouts.is_none_or(|(_, at)| region.is_some_and(|region| region.contains(at)))
        };
        let holder =
            (self.calls.iter()).find(|(call, region)| is_unpassed(call) && reaches(region));
        *awaited = holder.map(|(call, _)| *call);
        awaited.is_some()
    }
}

pub(super) struct Bag<G: Garbage> {
    pub(super) spares: G::Spares,
    /// What nested calls have passed up to the running one.
    pub(super) handed: VecDeque<(G, u8)>,
    /// Oldest first. No view can see the first `unseen` items.
    queue: VecDeque<G>,
    unseen: usize,
    /// After those, runs of items that wait for a grace period of the views: tickets and lengths.
    batches: VecDeque<(u64, usize)>,
    batched: usize,
    /// Items that a running call held back when they were last looked at.
    held: VecDeque<(G, Option<Call>)>,
    /// Whether the last reaping stopped at its limit.
    has_backlog: bool,
    census: Census,
}

impl<G: Garbage> Default for Bag<G> {
    fn default() -> Self {
        Self {
            spares: G::Spares::default(),
            handed: VecDeque::new(),
            queue: VecDeque::new(),
            unseen: 0,
            batches: VecDeque::new(),
            batched: 0,
            held: VecDeque::new(),
            has_backlog: false,
            census: Census::default(),
        }
    }
}

impl<G: Garbage> Bag<G> {
    #[inline(always)]
    pub(super) fn push(&mut self, garbage: G) {
        self.queue.push_back(garbage);
    }

    /// Takes back an item that was pushed since the last reaping.
    pub(super) fn withdraw(&mut self, address: usize) -> Option<G> {
        let is_it = |garbage: &G| garbage.whereabouts().is_some_and(|(at, _)| at == address);
        let index = self.queue.iter().rposition(is_it)?;
        (index >= self.unseen + self.batched).then(|| self.queue.remove(index))?
    }

    pub(super) fn len(&self) -> usize {
        self.queue.len() + self.held.len()
    }

    pub(super) fn has_backlog(&self) -> bool {
        self.has_backlog
    }

    /// Finds out which items no view can see.
    pub(super) fn outwait(&mut self, views: &Views) {
        let Some(periods) = views.if_any_is_open() else {
            (self.unseen, self.batched) = (self.queue.len(), 0);
            return self.batches.clear();
        };
        let fresh = self.queue.len() - self.unseen - self.batched;
        if fresh > 0 {
            self.batches.push_back((periods.start(), fresh));
            self.batched += fresh;
        }
        let finished = periods.finished();
        while let Some(&(_, len)) = self.batches.front().filter(|batch| batch.0 <= finished) {
            self.batches.pop_front();
            self.batched -= len;
            self.unseen += len;
        }
    }

    /// Disposes of up to `limit` items that nobody can see, and returns their number and weight.
    pub(super) fn reap(
        &mut self,
        take_census: impl FnOnce(&mut Census),
        limit: usize,
        panic: &mut HeldPanic,
    ) -> (usize, u64) {
        self.census.clear();
        take_census(&mut self.census);
        // At most half of the effort goes to items that may well be held back again.
        let retried = self.held.len().min(limit.div_ceil(2));
        let fresh = self.unseen.min(limit - retried);
        self.unseen -= fresh;
        self.has_backlog = self.unseen > 0;

        let (mut dropped, mut weight) = (0, 0_u64);
        for turn in 0..retried + fresh {
            let next = if turn < retried {
                self.held.pop_front()
            } else {
                self.queue.pop_front().map(|garbage| (garbage, None))
            };
            let Some((garbage, mut awaited)) = next else {
                break;
            };
            if self.census.holds(&garbage, &mut awaited) {
                self.held.push_back((garbage, awaited));
            } else {
                dropped += 1;
                weight = weight.saturating_add(garbage.weight());
                garbage.dispose(&mut self.spares, panic);
            }
        }
        (dropped, weight)
    }

    /// Gives back the memory that a burst of removals took.
    pub(super) fn shrink(&mut self) {
        if self.queue.len() < self.queue.capacity() / 4 {
            self.queue.shrink_to_fit();
            self.held.shrink_to_fit();
            self.batches.shrink_to_fit();
        }
    }

    /// For when nobody can see any of it.
    pub(super) fn dispose_all(mut self, panic: &mut HeldPanic) {
        let held = self.held.into_iter().map(|(garbage, _)| garbage);
        let handed = self.handed.into_iter().map(|(garbage, _)| garbage);
        for garbage in held.chain(handed).chain(self.queue) {
            garbage.dispose(&mut self.spares, panic);
        }
    }
}
