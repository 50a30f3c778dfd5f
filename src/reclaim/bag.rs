//! One record's garbage, on its way past the views and the running calls.

use std::collections::VecDeque;
use std::mem;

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
    /// A bit for each address, and all bits if there is a region.
    filter: u64,
}

impl Census {
    pub(super) fn add_call(&mut self, call: Call, region: Option<Region>) {
        self.calls.push((call, region));
        if region.is_some() {
            self.filter = u64::MAX;
        }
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
        self.filter = 0;
    }

    /// A short cut for most garbage: whether no call announces anything like it.
    #[inline(always)]
    fn clears(&self, garbage: &impl Garbage) -> bool {
        (garbage.whereabouts()).is_some_and(|(address, _)| self.filter & Self::bit(address) == 0)
    }

    /// Whether a call may still see what has these `whereabouts`.
    ///
    /// A call that began after the removal cannot, but its region looks the same. So garbage waits
    /// for one call at a time, `awaited`, and never again for a record that it has passed.
    #[cold]
    fn holds(&self, whereabouts: Option<(usize, u32)>, awaited: &mut Option<Call>) -> bool {
        if whereabouts.is_some_and(|(address, _)| self.addresses.contains(&address)) {
            return true;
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
    /// What has been retired since the last reaping.
    fresh: Vec<G>,
    /// Batches that wait for a grace period of the views, oldest first, with their tickets.
    batches: VecDeque<(u64, Vec<G>)>,
    /// What no view can see.
    unseen: Vec<G>,
    /// Items that a running call held back when they were last looked at.
    held: VecDeque<(G, Option<Call>)>,
    census: Census,
}

impl<G: Garbage> Default for Bag<G> {
    fn default() -> Self {
        Self {
            spares: G::Spares::default(),
            handed: VecDeque::new(),
            fresh: Vec::new(),
            batches: VecDeque::new(),
            unseen: Vec::new(),
            held: VecDeque::new(),
            census: Census::default(),
        }
    }
}

impl<G: Garbage> Bag<G> {
    #[inline(always)]
    pub(super) fn push(&mut self, garbage: G) {
        self.fresh.push(garbage);
    }

    /// Takes back an item that was pushed since the last reaping.
    pub(super) fn withdraw(&mut self, address: usize) -> Option<G> {
        let is_it = |garbage: &G| garbage.whereabouts().is_some_and(|(at, _)| at == address);
        Some(self.fresh.swap_remove(self.fresh.iter().rposition(is_it)?))
    }

    /// Whether the last reaping stopped at its limit.
    pub(super) fn has_backlog(&self) -> bool {
        !self.unseen.is_empty()
    }

    /// Finds out which items no view can see.
    pub(super) fn outwait(&mut self, views: &Views) {
        let finished = match views.if_any_is_open() {
            Some(periods) => {
                if !self.fresh.is_empty() {
                    self.batches
                        .push_back((periods.start(), mem::take(&mut self.fresh)));
                }
                periods.finished()
            }
            None if self.unseen.is_empty() => {
                mem::swap(&mut self.unseen, &mut self.fresh);
                u64::MAX
            }
            None => {
                self.unseen.append(&mut self.fresh);
                u64::MAX
            }
        };
        while let Some((_, batch)) = self.batches.front_mut().filter(|batch| batch.0 <= finished) {
            self.unseen.append(batch);
            self.batches.pop_front();
        }
    }

    /// Disposes of up to `limit` items that nobody can see, and returns their number and weight.
    pub(super) fn reap(
        &mut self,
        take_census: impl FnOnce(&mut Census),
        limit: usize,
        panic: &mut HeldPanic,
    ) -> (usize, u64) {
        let Self {
            spares,
            unseen,
            held,
            census,
            ..
        } = self;
        census.clear();
        take_census(census);
        // At most half of the effort goes to items that may well be held back again.
        let retried = held.len().min(limit.div_ceil(2));
        let (before, mut weight) = (held.len() + unseen.len(), 0_u64);
        for _ in 0..retried {
            if let Some((garbage, mut awaited)) = held.pop_front() {
                if census.holds(garbage.whereabouts(), &mut awaited) {
                    held.push_back((garbage, awaited));
                } else {
                    weight = weight.saturating_add(garbage.dispose(spares, panic));
                }
            }
        }
        for garbage in unseen.drain(unseen.len().saturating_sub(limit - retried)..) {
            if !census.clears(&garbage) {
                let mut awaited = None;
                if census.holds(garbage.whereabouts(), &mut awaited) {
                    held.push_back((garbage, awaited));
                    continue;
                }
            }
            weight = weight.saturating_add(garbage.dispose(spares, panic));
        }
        (before - held.len() - unseen.len(), weight)
    }

    /// Gives back the memory that a burst of removals took.
    pub(super) fn shrink(&mut self) {
        if self.unseen.len() <= self.unseen.capacity() / 4 {
            self.unseen.shrink_to_fit();
            self.fresh.shrink_to_fit();
            self.held.shrink_to_fit();
            self.batches.shrink_to_fit();
        }
    }

    /// For when nobody can see any of it.
    pub(super) fn dispose_all(mut self, panic: &mut HeldPanic) {
        let held = self.held.into_iter().map(|(garbage, _)| garbage);
        let handed = self.handed.into_iter().map(|(garbage, _)| garbage);
        let batches = self.batches.into_iter().flat_map(|(_, batch)| batch);
        for garbage in held
            .chain(handed)
            .chain(batches)
            .chain(self.unseen)
            .chain(self.fresh)
        {
            garbage.dispose(&mut self.spares, panic);
        }
    }
}
