//! What the cache should hold: a plain map, with no sets, policy or table.
//!
//! A write is applied here just before the cache gets it, so that the map is up to date when the
//! listener runs. What the write displaces becomes a notice that the cache owes by the end of the
//! call. The model does not predict evictions or the removal of expired entries. It learns of them
//! from the listener, and [`notices`] demands a reason for each.
//!
//! Where the docs leave a choice to the cache, the model accepts either, and a comment says so.

mod callers;
mod counts;
mod loads;
mod notices;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use waycache::RemovalCause::{self, Expired, Explicit, Replaced, Size};

use crate::keys::Id;
use crate::report::{Report, ensure};
use crate::settings::{NEVER, RELEASED, Settings};
use crate::tracked::{Label, Version};

pub use callers::{CallerId, Kind};

/// Orders events, whereas the clock often stands still.
type Tick = u64;

#[derive(Debug, Clone, Copy)]
pub enum Lifetime {
    Usual,
    Of(u64),
    /// That of the value which is replaced.
    Kept,
}

#[derive(Debug, Clone, Copy)]
struct Entry {
    label: Label,
    written: u64,
    used: u64,
    deadline: u64,
}

pub struct Model {
    settings: Settings,
    report: Arc<Report>,
    pub capacity: usize,
    pub budget: Option<u64>,
    pub now: u64,
    tick: Tick,
    /// It includes expired entries until the listener hears of them, as `len` does.
    entries: BTreeMap<Id, Entry>,
    weight: u64,
    /// For each version, the tick from which a call that begins must not return it.
    stale_from: Vec<Tick>,
    /// Keys that a call has touched of which the docs do not say whether it is a use.
    maybe_used: BTreeSet<Id>,
    pub call: notices::Call,
    loads: loads::Loads,
    callers: callers::Callers,
    counts: counts::Counts,
}

impl Model {
    pub fn new(settings: Settings, report: &Arc<Report>) -> Self {
        Self {
            settings,
            report: Arc::clone(report),
            capacity: settings.capacity(),
            budget: settings.budget(),
            now: 0,
            tick: 0,
            entries: BTreeMap::new(),
            weight: 0,
            stale_from: Vec::new(),
            maybe_used: BTreeSet::new(),
            call: notices::Call::default(),
            loads: loads::Loads::default(),
            callers: callers::Callers::default(),
            counts: counts::Counts::default(),
        }
    }

    pub fn next_version(&self) -> Version {
        self.stale_from.len()
    }

    pub fn new_label(&mut self, key: Id) -> Label {
        let version = self.next_version();
        self.stale_from.push(0);
        Label { key, version }
    }

    fn next_tick(&mut self) -> Tick {
        self.tick += 1;
        self.tick
    }

    fn weight_of(&self, label: Label) -> u64 {
        self.budget.map_or(0, |_| label.weight())
    }

    pub fn can_fit(&self, label: Label) -> bool {
        self.capacity > 0 && self.weight_of(label) <= self.budget.unwrap_or(0)
    }

    /// Whether the value is sure to fit without an eviction.
    #[cfg(not(waycache_e0985c0))]
    pub fn has_room_for(&self, label: Label) -> bool {
        // Up to 0.2% of a budget may lie unused, and the model does not know which sets are full.
        let fits = |budget| self.weight + label.weight() <= budget - budget / 500;
        !self.settings.is_strict()
            && self.entries.len() < self.capacity
            && self.budget.is_none_or(fits)
    }

    fn expiry(&self, entry: &Entry) -> u64 {
        let idle = self.settings.time_to_idle.unwrap_or(NEVER);
        entry.deadline.min(entry.used.saturating_add(idle))
    }

    fn is_expired(&self, entry: &Entry) -> bool {
        self.expiry(entry) <= self.now
    }

    fn live(&self, key: Id) -> Option<&Entry> {
        let entry = self.entries.get(&key)?;
        (!self.is_expired(entry)).then_some(entry)
    }

    pub fn get(&self, key: Id) -> Option<Label> {
        self.live(key).map(|entry| entry.label)
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn contents(&self) -> Vec<Label> {
        let keys = self.entries.keys();
        keys.filter_map(|&key| self.get(key)).collect()
    }

    pub fn check_owner(&self, key: Id, label: Label) {
        ensure!(
            self.report,
            WrongValue,
            label.key == key,
            "key {key} has {label:?}"
        );
    }

    /// Compares the value that a call has found with the one that the map had before the call.
    pub fn check_found(&self, key: Id, found: Option<Label>, expected: Option<Label>) {
        if let Some(label) = found {
            self.check_owner(key, label);
        }
        let may_be_gone = self.may_have_evicted_unheard() || self.was_evicted_in_lookup(expected);
        ensure!(
            self.report,
            Answer,
            found == expected || (found.is_none() && may_be_gone),
            "key {key} has {found:?}, and not {expected:?}"
        );
    }

    pub fn record_use(&mut self, key: Id) {
        if self.live(key).is_some() {
            let now = self.now;
            self.entries.entry(key).and_modify(|entry| entry.used = now);
            self.maybe_used.remove(&key);
        }
    }

    pub fn record_possible_use(&mut self, key: Id) {
        if self.settings.time_to_idle.is_some() && self.live(key).is_some() {
            self.maybe_used.insert(key);
        }
    }

    /// These keys must be used for certain before the clock moves, so that their idle time is known.
    pub fn take_possible_use(&mut self) -> Option<Id> {
        self.maybe_used.pop_first()
    }

    /// The least and the most that `remaining_ttl` may return.
    pub fn remaining(&self, key: Id) -> Option<[u64; 2]> {
        let entry = *self.live(key)?;
        let mut renewed = entry;
        if self.maybe_used.contains(&key) {
            renewed.used = self.now;
        }
        Some([entry, renewed].map(|entry| match self.expiry(&entry) {
            NEVER => NEVER,
            expiry => expiry - self.now,
        }))
    }

    /// A write that is no part of a load, and so wins against any.
    pub fn insert(&mut self, label: Label, lifetime: Lifetime) {
        self.void_loads(label.key);
        self.store(label, lifetime);
    }

    pub fn remove(&mut self, key: Id) {
        self.void_loads(key);
        self.erase(key);
    }

    fn store(&mut self, label: Label, lifetime: Lifetime) {
        let (now, old) = (self.now, self.live(label.key).copied());
        let deadline = match (lifetime, old) {
            (Lifetime::Of(millis), _) => now.saturating_add(millis),
            (Lifetime::Kept, Some(old)) => old.deadline,
            _ => {
                let own = label.lifetime().filter(|_| self.settings.expire_after);
                let shared = self.settings.time_to_live.unwrap_or(NEVER);
                now.saturating_add(shared.min(own.unwrap_or(NEVER)))
            }
        };
        if !self.can_fit(label) {
            // The docs do not say with which cause the old value leaves.
            self.displace(label.key, &[Replaced, Size]);
            self.stale_from[label.version] = self.next_tick();
            let is_dead = deadline <= now;
            self.owe(label, if is_dead { &[Size, Expired] } else { &[Size] });
            return;
        }
        self.add_pressure(label, old.map(|old| old.label));
        self.displace(label.key, &[Replaced]);
        self.stale_from[label.version] = Tick::MAX;
        self.weight += self.weight_of(label);
        let entry = Entry {
            label,
            written: now,
            used: now,
            deadline,
        };
        self.entries.insert(label.key, entry);
    }

    /// An expired entry stays in the map, since a removal need not be the call that reports it.
    fn erase(&mut self, key: Id) {
        if self.live(key).is_some() {
            self.displace(key, &[Explicit]);
        }
    }

    fn displace(&mut self, key: Id, causes: &'static [RemovalCause]) {
        if let Some(entry) = self.take(key) {
            let is_expired = self.is_expired(&entry);
            self.owe(entry.label, if is_expired { &[Expired] } else { causes });
        }
    }

    fn take(&mut self, key: Id) -> Option<Entry> {
        let entry = self.entries.remove(&key)?;
        self.weight -= self.weight_of(entry.label);
        self.maybe_used.remove(&key);
        self.make_stale(entry.label);
        Some(entry)
    }

    fn make_stale(&mut self, label: Label) {
        let tick = self.next_tick();
        let stale_from = &mut self.stale_from[label.version];
        *stale_from = tick.min(*stale_from);
    }

    pub fn set_ttl(&mut self, key: Id, millis: u64) {
        let deadline = self.now.saturating_add(millis);
        match self.live(key).copied() {
            None if RELEASED => self.doubt_loads(key),
            None => {}
            Some(entry) => {
                if RELEASED || deadline < self.expiry(&entry) {
                    self.void_loads(key);
                } else if deadline < entry.deadline {
                    // The deadline is earlier, but the time to idle ends the value's life sooner still.
                    self.doubt_loads(key);
                }
                self.entries.insert(key, Entry { deadline, ..entry });
            }
        }
    }

    /// Removes the live entries that are doomed, and returns their keys.
    pub fn sweep(&mut self, is_doomed: impl Fn(Label) -> bool) -> Vec<Id> {
        self.call.sweep_from = Some(self.next_version());
        let doomed = self
            .contents()
            .into_iter()
            .filter(|&label| is_doomed(label));
        let keys: Vec<Id> = doomed.map(|label| label.key).collect();
        keys.iter().for_each(|&key| self.erase(key));
        keys
    }

    /// The call that comes next must report every entry that has expired.
    pub fn expect_no_expired(&mut self) {
        let entries = self.entries.values();
        let expired = entries.filter(|entry| self.is_expired(entry));
        for key in Vec::from_iter(expired.map(|entry| entry.label.key)) {
            self.displace(key, &[Expired]);
        }
    }
}
