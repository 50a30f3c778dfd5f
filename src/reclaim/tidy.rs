//! Tidying: how a write frees garbage, and clears up after threads that have gone.

use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use super::bag::{Bag, Size};
use super::guard::{Reclaimer, Writer};
use super::record::{Client, DORMANT, FIRST_EPOCH, FLOOR, IDLE, Record, UNLISTED};
use super::scan::{Running, Scan};
use crate::support::IS_MODEL;
use crate::support::sync::Ordering;
use crate::support::unwind::HeldPanic;

/// The most values that one write drops. It is twice the largest batch, so a backlog drains.
const DROPS_PER_WRITE: usize = 256;

/// A small allowance is split among fewer bags, so that each can keep this many values.
const VALUES_PER_BAG: u64 = 3;

/// How many of the cache's own small structures may wait in a bag, beside its values.
const OTHER_ITEMS: usize = if IS_MODEL { 0 } else { 64 };

/// One scan in this many checks for records that nobody uses.
#[cfg(not(waycache_loom))]
const SCANS_PER_CHECK: u64 = 16;

/// Whether the scan that has started `epoch` checks for records that nobody uses.
#[cfg(not(waycache_loom))]
fn is_check_due(epoch: u64) -> bool {
    epoch % SCANS_PER_CHECK == 0
}

#[cfg(waycache_loom)]
fn is_check_due(_epoch: u64) -> bool {
    shim::Tuning::current().checks_records
}

/// How much garbage may wait in all bags together.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allowance {
    pub(crate) values: u64,
    pub(crate) weight: u64,
    /// Bounds on the values of one bag, whatever its share.
    pub(crate) smallest_batch: u64,
    pub(crate) largest_batch: u64,
}

impl Allowance {
    /// How many records may keep garbage. It is a power of two.
    fn bags(&self) -> usize {
        // With nothing to share out, no record is better than another.
        if IS_MODEL || self.smallest_batch > 0 || self.values == 0 {
            return FLOOR;
        }
        1 << (self.values / VALUES_PER_BAG)
            .clamp(1, FLOOR as u64)
            .ilog2()
    }

    fn share_of(&self, record: usize) -> Size {
        let bags = self.bags();
        #[cfg(waycache_loom)]
        if let values @ 1.. = shim::Tuning::current().values_per_bag {
            let weight = u64::MAX;
            return Size { values, weight };
        }
        // Unless it asks for a share, a model frees at the earliest legal moment.
        if IS_MODEL || record >= bags {
            return Size::default();
        }
        // Threads take the lowest numbers, so a large allowance favours those. Each tier gets a quarter.
        let parts = match record {
            _ if self.values < 16 * FLOOR as u64 => bags as u64,
            0..4 => 4 * 4,
            4..16 => 4 * 12,
            16..64 => 4 * 48,
            _ => 4 * (FLOOR as u64).saturating_sub(64).max(1),
        };
        let values = (self.values / parts).max(self.smallest_batch);
        Size {
            values: values.min(self.largest_batch),
            weight: self.weight / parts,
        }
    }
}

/// How far a tidy goes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Effort {
    /// Brings the own bag within its share, by another's scan if that is enough.
    Share,
    /// Scans in any case.
    Scan,
    /// Drops every value that can be dropped, in every bag.
    Everything,
    /// The same, and unlists every other record that is not in use.
    Unlist,
}

impl<C: Client> Reclaimer<C> {
    /// Tells writes which records to use.
    pub(crate) fn set_allowance(&self, allowance: &Allowance) {
        if self.last_bag.load(Relaxed) != allowance.bags() - 1 {
            self.last_bag.store(allowance.bags() - 1, Relaxed);
        }
    }

    /// Starts a new epoch, and reads what all calls but `own` announce. Returns that epoch, and shows
    /// `idle` the records that no call has.
    fn scan<'r>(
        &'r self,
        own: &Record<C>,
        scan: &mut Scan,
        mut idle: impl FnMut(usize, &'r Record<C>),
    ) -> u64 {
        let epoch = self.epochs.current.fetch_add(1, Ordering::SeqCst) + 1;
        let end = self.views.unseen_before(epoch);
        scan.running.clear();
        self.records.for_each_listed(|id, record| {
            if ptr::eq(record, own) {
                return;
            }
            match record.state() {
                ..FIRST_EPOCH => idle(id, record),
                epoch => {
                    let (region, addresses) = record.pool.hazards.read();
                    scan.running.push(Running {
                        record: id,
                        epoch,
                        region,
                        addresses,
                    });
                }
            }
        });
        // Most calls are over sooner than a scan of many records, and then hold back no epoch.
        if scan.running.len() > 1 {
            scan.running
                .retain(|call| self.records.get(call.record).state() == call.epoch);
        }
        scan.conclude(end);
        // Release: hands the finished calls' accesses on to the load in `tidy`. ThreadSanitizer would not
        // see that in a `fetch_max`, and would report a race in users' programs.
        let raise = |safe| (scan.safe > safe).then_some(scan.safe);
        let _ = (self.epochs.safe).fetch_update(Ordering::Release, Ordering::Relaxed, raise);
        epoch
    }
}

/// Sees each record that goes off the list.
type OnUnlist<'a, C> = &'a mut dyn FnMut(&<C as Client>::Public);

/// One tidy in progress.
struct Tidy<'a, C: Client> {
    reclaimer: &'a Reclaimer<C>,
    allowance: &'a Allowance,
    /// How many more items it may dispose of.
    drops: usize,
    panic: &'a mut HeldPanic,
}

impl<C: Client> Tidy<'_, C> {
    /// Frees what it can of a bag, and sets the limit at which the bag is next due. Returns whether it
    /// is within its share.
    fn free(
        &mut self,
        record: &Record<C>,
        bag: &mut Bag<C::Garbage>,
        scan: &Scan,
        is_final: bool,
    ) -> bool {
        let now = self.reclaimer.epoch();
        self.drops -= bag.free(scan, now, self.drops, self.panic);
        let mut share = self.allowance.share_of(record.id());
        // Beside views a batch is freed a few tidies later, so a bag holds several at once.
        if self.reclaimer.views.is_any_open() {
            share = Size {
                values: share.values / 4,
                weight: share.weight / 4,
            };
        }
        bag.set_limit(share, OTHER_ITEMS, false);
        let is_overfull = bag.is_over_limit();
        if is_final && self.drops > 0 {
            bag.set_limit(share, OTHER_ITEMS, true);
            bag.shrink();
        }
        record.values.store(bag.size.values as u32, Relaxed);
        record.is_overfull.store(is_overfull, Relaxed);
        !is_overfull
    }

    /// Frees what it can of another record's bag, unless a call has that record. Given `unlist`, it then
    /// takes the record off the list if its bag is empty. Returns whether the bag is within its share.
    fn visit(&mut self, id: usize, scan: &Scan, unlist: Option<OnUnlist<'_, C>>) -> bool {
        let records = &self.reclaimer.records;
        let (record, epoch) = (records.get(id), self.reclaimer.epoch());
        let state = record.state();
        if state > DORMANT || record.change_state(state, epoch).is_err() {
            return state == UNLISTED;
        }
        // SAFETY: the record has just been claimed. A destructor that calls the cache claims another.
        let workspace = unsafe { record.workspace_mut() };
        let mut bag = workspace.as_mut().map(|workspace| workspace.bag.get_mut());
        let is_within = bag
            .as_mut()
            .is_none_or(|bag| self.free(record, bag, scan, true));
        match unlist.filter(|_| bag.is_none_or(|bag| bag.len() == 0)) {
            Some(on_unlist) => {
                *workspace = None;
                on_unlist(&record.public);
                records.set_listed(id, false);
                record.release(UNLISTED);
            }
            None => record.release(state),
        }
        is_within
    }
}

impl<C: Client> Writer<'_, C> {
    /// The weight of the removed entries that wait in this call's bag.
    pub(crate) fn weight_in_bag(&self) -> u64 {
        // SAFETY: the record is claimed, and no other borrow of its bag outlasts a method.
        unsafe { &*self.workspace.bag.get() }.size.weight
    }

    /// Frees garbage. Below [`Effort::Everything`] it drops a bounded number of values, or `must_drop`
    /// if that is more. `on_unlist` sees each record that goes off the list, and must not unwind.
    ///
    /// The call's own hazard pointers are not read. `&mut self` shows that it has none in use.
    pub(crate) fn tidy(
        &mut self,
        allowance: &Allowance,
        effort: Effort,
        must_drop: usize,
        on_unlist: OnUnlist<'_, C>,
        panic: &mut HeldPanic,
    ) {
        let (reclaimer, record) = (self.reclaimer, self.record);
        reclaimer.set_allowance(allowance);
        let is_thorough = effort >= Effort::Everything;
        let drops = if is_thorough {
            usize::MAX
        } else {
            DROPS_PER_WRITE.max(must_drop)
        };
        let mut tidy = Tidy {
            reclaimer,
            allowance,
            drops,
            panic,
        };
        // SAFETY: the record is claimed, and `&mut self` rules out other borrows. A destructor that
        // calls the cache claims another record.
        let bag = unsafe { &mut *self.workspace.bag.get() };

        if effort == Effort::Share {
            // Acquire: pairs with the update in `scan`.
            let published = Scan::published(reclaimer.epochs.safe.load(Ordering::Acquire));
            if tidy.free(record, bag, &published, false) || tidy.drops == 0 {
                return;
            }
        }
        // It is cleared before the scan, so that a bag which fills behind the scan sets it again.
        if is_thorough && reclaimer.has_leftovers() {
            reclaimer.has_leftovers.swap(false, Ordering::AcqRel);
        }
        let (mut scan, mut overfull) = (self.workspace.scan.take(), Vec::new());
        let epoch = reclaimer.scan(record, &mut scan, |id, other| {
            let values = u64::from(other.values.load(Relaxed));
            let is_over =
                || other.is_overfull.load(Relaxed) || values > allowance.share_of(id).values;
            if effort == Effort::Unlist || (values > 0 && (is_thorough || is_over())) {
                overfull.push(id);
            }
        });
        let mut is_done = tidy.free(record, bag, &scan, true);
        if is_thorough {
            for id in overfull {
                let unlist = (effort == Effort::Unlist).then_some(&mut *on_unlist as _);
                is_done &= tidy.visit(id, &scan, unlist);
            }
            let has_values =
                |call: &Running| reclaimer.records.get(call.record).values.load(Relaxed) > 0;
            if !is_done || scan.running.iter().any(has_values) {
                // AcqRel: pairs with the swap above, after which a scan sees this bag's count.
                reclaimer.has_leftovers.swap(true, Ordering::AcqRel);
            }
        } else if !overfull.is_empty() {
            // In turn, so that a bag which stays over its share does not hide the others.
            tidy.visit(overfull[epoch as usize % overfull.len()], &scan, None);
        }
        if is_check_due(epoch) {
            reclaimer
                .records
                .for_each_listed(|id, other| match other.state() {
                    IDLE => _ = other.change_state(IDLE, DORMANT),
                    DORMANT => _ = tidy.visit(id, &scan, Some(&mut *on_unlist)),
                    _ => {}
                });
        }
        self.workspace.scan.set(scan);
    }
}
