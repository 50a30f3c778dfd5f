//! What one scan of the records has found, and what that says about a piece of garbage.

use super::hazard::{HAZARDS, Region};

/// What one running call announces.
pub(super) struct Running {
    pub(super) record: usize,
    pub(super) epoch: u64,
    pub(super) region: Option<Region>,
    pub(super) addresses: [usize; HAZARDS],
}

#[derive(Default)]
pub(super) struct Scan {
    /// Garbage from this epoch on cannot be judged: it is newer than the scan, or a view may see it.
    pub(super) end: u64,
    /// No call or view can see garbage from before this epoch. It is at most `end`.
    pub(super) safe: u64,
    pub(super) running: Vec<Running>,
    /// A bit for each announced address, and all bits if there is a region.
    filter: u64,
}

impl Scan {
    /// What another thread's scan has published.
    pub(super) fn published(safe: u64) -> Self {
        Self {
            end: safe,
            safe,
            ..Self::default()
        }
    }

    /// Call it when `running` is complete.
    pub(super) fn conclude(&mut self, end: u64) {
        (self.end, self.safe, self.filter) = (end, end, 0);
        for call in &self.running {
            self.safe = self.safe.min(call.epoch);
            for address in call.addresses.iter().filter(|address| **address != 0) {
                self.filter |= Self::bit(*address);
            }
            if call.region.is_some() {
                self.filter = u64::MAX;
            }
        }
    }

    #[inline]
    fn bit(address: usize) -> u64 {
        1 << ((address >> 5) % u64::BITS as usize)
    }

    /// Whether a call may still see what was unlinked from `position` in `epoch`, which is below `end`.
    /// Garbage with no address is reached without a hazard pointer, so only epochs protect it.
    #[inline]
    pub(super) fn holds(&self, epoch: u64, address: Option<usize>, position: u32) -> bool {
        epoch >= self.safe
            && address.is_none_or(|address| {
                self.filter & Self::bit(address) != 0 && self.announces(epoch, address, position)
            })
    }

    #[cold]
    fn announces(&self, epoch: u64, address: usize, position: u32) -> bool {
        let mut early_enough = self.running.iter().filter(|call| call.epoch <= epoch);
        early_enough.any(|call| {
            call.addresses.contains(&address)
                || call.region.is_some_and(|region| region.contains(position))
        })
    }
}
