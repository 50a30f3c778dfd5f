//! Who is loading which key, and what becomes of the result.
//!
//! The model does not predict which waiter goes next. It is told when a loader starts or a permit is
//! granted, and checks that the key was free and needed a value. [`callers`](super::callers) judges
//! what each call returns.

use std::collections::BTreeMap;

use waycache::RemovalCause::{Expired, Explicit, Replaced, Size};

use super::callers::{CallerId, Kind};
use super::{Lifetime, Model, Tick};
use crate::keys::Id;
use crate::report::{Event, ensure};
use crate::settings::{NEVER, RELEASED};
use crate::tracked::Label;

#[derive(Debug, Clone, Copy)]
pub(super) struct Load {
    pub caller: CallerId,
    pub began: Tick,
    deadline: u64,
    /// When a write won against it.
    pub voided: Option<Tick>,
    /// It is false for a load that has lost its key to a timeout, or that runs beside the holder's.
    pub holds: bool,
    /// The value that it is to replace.
    pub old: Option<Label>,
}

#[derive(Default)]
pub(super) struct Loads {
    running: BTreeMap<Id, Vec<Load>>,
    /// Keys whose load may or may not be void. A removal must settle that before the load ends.
    doubtful: Vec<Id>,
}

impl Model {
    /// Whether no loading call or permit is open.
    pub fn is_quiet(&self) -> bool {
        self.loads.running.is_empty() && self.callers.is_empty()
    }

    /// The keys that are being loaded or waited for.
    pub fn busy_keys(&self) -> Vec<Id> {
        let loading = self.loads.running.keys().copied();
        loading.chain(self.callers.wanted()).collect()
    }

    pub(super) fn is_loading(&self, key: Id) -> bool {
        self.loads.running.contains_key(&key)
    }

    /// The load that has the key, even if it has timed out.
    pub(super) fn holder(&self, key: Id) -> Option<Load> {
        let loads = self.loads.running.get(&key)?;
        loads.iter().find(|load| load.holds).copied()
    }

    pub(super) fn timely_holder(&self, key: Id) -> Option<Load> {
        self.holder(key).filter(|load| !self.is_late(load))
    }

    pub(super) fn is_late(&self, load: &Load) -> bool {
        load.deadline <= self.now
    }

    pub(super) fn is_due(&self, key: Id) -> bool {
        let age = self.settings.refresh_after.unwrap_or(NEVER);
        let entry = self.live(key);
        entry.is_some_and(|entry| self.now - entry.written >= age)
    }

    pub fn void_loads(&mut self, key: Id) {
        let tick = self.next_tick();
        for load in self.loads.running.get_mut(&key).into_iter().flatten() {
            load.voided.get_or_insert(tick);
        }
        self.unsettle_callers(key);
    }

    pub(super) fn doubt_loads(&mut self, key: Id) {
        if self.holder(key).is_some() {
            self.loads.doubtful.push(key);
        }
        self.unsettle_callers(key);
    }

    pub fn take_doubtful(&mut self) -> Option<Id> {
        self.loads.doubtful.pop()
    }

    /// A loader has been given this key, or a permit for it has been granted.
    pub(super) fn begin_load(&mut self, id: CallerId, key: Id) {
        let caller = self.callers.get(id);
        let (kind, is_unsettled) = (caller.kind, caller.unsettled.contains(&key));
        let old = self.get(key);
        let holds = self.take_key(id, kind, key);
        let is_needed = self.is_due(key) || !old.is_some_and(|old| kind.accepts(old));
        ensure!(
            self.report,
            Loading,
            is_needed || is_unsettled || !holds,
            "call {id} loads key {key}, which has {old:?}"
        );
        if self.is_due(key) {
            self.report.reach(Event::Refresh);
        }

        ensure!(
            self.report,
            Notice,
            RELEASED || is_unsettled || !holds || old.is_some() || !self.entries.contains_key(&key),
            "call {id} loads key {key} before the listener has heard that it expired"
        );
        if is_unsettled && holds {
            self.loads.doubtful.push(key);
        }
        self.counts.loads.add_if_sure(holds);
        let timeout = self.settings.load_timeout.unwrap_or(NEVER);
        let load = Load {
            caller: id,
            began: self.next_tick(),
            deadline: self.now.saturating_add(timeout),
            voided: None,
            holds,
            old,
        };
        self.loads.running.entry(key).or_default().push(load);
    }

    /// Returns whether the new load holds the key.
    fn take_key(&mut self, id: CallerId, kind: Kind, key: Id) -> bool {
        let Some(holder) = self.holder(key) else {
            return true;
        };
        if self.is_late(&holder) {
            self.report.reach(Event::Timeout);
            for load in self.loads.running.get_mut(&key).into_iter().flatten() {
                load.holds = false;
            }
            return true;
        }
        if self.callers.blocking.contains(&holder.caller) {
            self.report.reach(Event::Cycle);
        } else {
            // A bulk call does not wait for a load that is void.
            ensure!(
                self.report,
                SecondPermit,
                kind.is_bulk() && holder.voided.is_some(),
                "call {id} loads key {key}, which call {} holds",
                holder.caller
            );
        }
        false
    }

    /// Returns the load, and whether it may write.
    fn end_load(&mut self, id: CallerId, key: Id) -> (Load, bool) {
        let loads = self.loads.running.get_mut(&key).expect("it has begun");
        let index = loads.iter().position(|load| load.caller == id);
        let load = loads.swap_remove(index.expect("it has begun"));
        if loads.is_empty() {
            self.loads.running.remove(&key);
        }
        let may_write = load.holds && load.voided.is_none() && !self.is_late(&load);
        if !may_write {
            self.report.reach(Event::VoidLoad);
            // The docs do not say whether a load that comes to nothing has failed.
            self.counts.load_failures.add_maybe();
        }
        (load, may_write)
    }

    /// Returns the load, and whether its value is stored.
    pub(super) fn store_loaded(
        &mut self,
        id: CallerId,
        label: Label,
        lifetime: Lifetime,
    ) -> (Load, bool) {
        let (load, may_write) = self.end_load(id, label.key);
        if may_write {
            self.store(label, lifetime);
            return (load, true);
        }
        if load.holds {
            self.stale_from[label.version] = load.voided.unwrap_or(self.next_tick());
        }
        match (self.settings.release_promptly, self.can_fit(label)) {
            (true, true) => self.owe(label, &[Explicit, Replaced]),
            (true, false) => self.owe(label, &[Explicit, Replaced, Size, Expired]),
            (false, true) => {}
            (false, false) => self.allow_notice(label),
        }
        (load, false)
    }

    /// Returns what `Permit::insert` should, or `None` for a value that expires at once.
    pub fn permit_insert(&mut self, id: CallerId, label: Label, life: Lifetime) -> Option<bool> {
        let (_, is_stored) = self.store_loaded(id, label, life);
        match is_stored && self.can_fit(label) {
            true => self.get(label.key).map(|_| true),
            false => Some(false),
        }
    }

    /// The load has found that the key has no value. Returns whether it may write that.
    pub fn remove_loaded(&mut self, id: CallerId, key: Id) -> bool {
        let (_, may_write) = self.end_load(id, key);
        if may_write {
            self.erase(key);
        }
        may_write
    }

    /// The load has failed, panicked or been cancelled, or its permit has been dropped.
    pub fn abandon(&mut self, id: CallerId, key: Id) {
        self.abandon_load(id, key, true);
    }

    pub(super) fn abandon_load(&mut self, id: CallerId, key: Id, is_failure: bool) -> Load {
        self.report.reach(Event::FailedLoad);
        let (load, _) = self.end_load(id, key);
        let is_sure = is_failure && load.holds && !self.is_late(&load);
        self.counts.load_failures.add_if_sure(is_sure);
        load
    }
}
