//! Judges what the listener hears. Each notice is either owed or has to be justified.

use std::collections::BTreeMap;

use waycache::RemovalCause;

use super::Model;
use crate::keys::Id;
use crate::report::{Event, ensure};
use crate::settings::Size;
use crate::tracked::{Label, Version};

/// What is known about the running call, and the calls that its listener makes.
#[derive(Default)]
pub struct Call {
    owed: BTreeMap<Version, (Label, &'static [RemovalCause])>,
    /// Values that were never stored, and that the listener may or may not hear of.
    optional: Vec<Version>,
    /// The most that the cache would have held during the call if it had evicted nothing.
    peak_len: usize,
    peak_weight: u64,
    stores: usize,
    /// Those that the weight does not explain.
    evictions: usize,
    /// Whether it has several writes, whose order against each other's evictions is unknown.
    pub is_compound: bool,
    /// Whether it only reads.
    pub is_lookup: bool,
    /// Keys that the call may or may not have reached when the listener runs.
    pub unsettled: Vec<Id>,
    /// The live values of whose eviction the listener has heard.
    evicted: Vec<Label>,
    /// The first version that is written while the call goes through the whole table.
    pub sweep_from: Option<Version>,
    /// Whether it voids only the loads of the entries that it finds, and so not of one that is evicted first.
    pub voids_what_it_finds: bool,
    pub listener_depth: usize,
    pub listener_calls: usize,
}

impl Model {
    pub(super) fn owe(&mut self, label: Label, causes: &'static [RemovalCause]) {
        self.call.owed.insert(label.version, (label, causes));
    }

    pub fn allow_notice(&mut self, label: Label) {
        self.call.optional.push(label.version);
    }

    pub(super) fn add_pressure(&mut self, new: Label, old: Option<Label>) {
        // Among several writes, the old value may have been evicted before its turn came.
        let old = old.filter(|_| !self.call.is_compound);
        let freed = old.map_or(0, |old| self.weight_of(old));
        self.call.peak_weight += self.weight_of(new).saturating_sub(freed);
        self.call.peak_len += usize::from(old.is_none());
        self.call.stores += usize::from(old.is_none());
    }

    /// A listener runs before the notices that follow its own, so the map may be behind the cache.
    pub(super) fn may_have_evicted_unheard(&self) -> bool {
        self.call.listener_depth > 0 && self.settings.size != Size::Unbounded
    }

    /// With `release_promptly` a lookup may tell the listener before it looks, and the listener may write.
    pub fn was_evicted_in_lookup(&self, label: Option<Label>) -> bool {
        self.call.is_lookup && label.is_some_and(|label| self.call.evicted.contains(&label))
    }

    pub fn hear(&mut self, key: Id, label: Label, cause: RemovalCause) {
        self.check_owner(key, label);
        self.count_notice(cause);
        ensure!(
            self.report,
            Notice,
            !self.call.is_lookup || self.settings.release_promptly,
            "a lookup called the listener"
        );
        let is_eviction = cause == RemovalCause::Size;
        let entry = self.entries.get(&key).copied();
        let is_right = if let Some((_, causes)) = self.call.owed.remove(&label.version) {
            let was_overtaken = is_eviction && self.call.is_compound && !causes.contains(&cause);
            if was_overtaken {
                self.justify_eviction(label);
                if self.call.voids_what_it_finds {
                    self.doubt_loads(key);
                }
            }
            causes.contains(&cause) || was_overtaken
        } else if let Some(entry) = entry.filter(|entry| entry.label == label) {
            self.take(key);
            if self.is_expired(&entry) {
                self.report.reach(Event::Expiry);
                cause == RemovalCause::Expired
            } else if is_eviction {
                self.justify_eviction(label);
                self.call.evicted.push(label);
                true
            } else {
                let sweep_from = self.call.sweep_from.unwrap_or(Version::MAX);
                cause == RemovalCause::Explicit && label.version >= sweep_from
            }
        } else {
            let optional = &mut self.call.optional;
            let index = optional.iter().position(|&other| other == label.version);
            index.map(|index| optional.swap_remove(index)).is_some()
        };
        ensure!(
            self.report,
            Notice,
            is_right,
            "{label:?} had no reason to leave as {cause:?}"
        );
    }

    fn justify_eviction(&mut self, label: Label) {
        self.report.reach(Event::Eviction);
        let (len, weight) = (self.call.peak_len, self.call.peak_weight);
        // Up to 0.2% of a budget may lie unused.
        let is_over = |budget| weight > budget - budget / 500;
        if self.budget.is_some_and(is_over) && label.weight() > 0 {
            return;
        }
        let evictions = self.call.evictions;
        let was_full = match self.settings.size {
            Size::Strict { ways, .. } => len > ways && evictions < self.call.stores,
            _ => len.saturating_sub(evictions) > self.capacity,
        };
        self.call.evictions += 1;
        ensure!(
            self.report,
            LostEntry,
            was_full,
            "{label:?} was evicted from {len} entries of weight {weight}, after {evictions} others"
        );
    }

    /// Checks what must hold whenever no call is in progress, and gets ready for the next one.
    pub fn end_call(&mut self, len: usize, weight: u64) {
        let unheard = self.call.owed.values().next();
        ensure!(
            self.report,
            Notice,
            unheard.is_none(),
            "the listener did not hear of {unheard:?}"
        );
        let expected = (self.entries.len(), self.weight);
        ensure!(
            self.report,
            Count,
            (len, weight) == expected,
            "length and weight are {:?}, and not {expected:?}",
            (len, weight)
        );
        ensure!(
            self.report,
            Count,
            len <= self.capacity && weight <= self.budget.unwrap_or(0),
            "{len} entries of weight {weight} exceed a bound"
        );
        self.call = Call {
            peak_len: self.entries.len(),
            peak_weight: self.weight,
            ..Call::default()
        };
    }
}
