//! Follows each loading call from its start to its answer.
//!
//! A call that has waited may return any value that was current at some time since it began. One
//! that has loaded returns what it loaded.

use std::collections::{BTreeMap, BTreeSet};

use super::loads::Load;
use super::{Lifetime, Model, Tick};
use crate::keys::Id;
use crate::report::{Event, ensure};
use crate::settings::RELEASED;
use crate::tracked::{Label, Version};

pub type CallerId = usize;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// `get_or_insert_with`
    Infallible,
    /// `try_get_or_insert_with`
    OwnError,
    /// `get_or_load`
    SharedError,
    /// `get_or_load_many`
    Many,
    /// `get_or_load_all`
    #[cfg_attr(waycache_e0985c0, expect(dead_code))]
    All,
    /// A claim that accepts values from this version on.
    Claim(Version),
    /// `get_and_refresh`
    Refresh,
}

impl Kind {
    pub fn is_bulk(self) -> bool {
        matches!(self, Self::Many | Self::All)
    }

    fn is_single(self) -> bool {
        matches!(self, Self::Infallible | Self::OwnError | Self::SharedError)
    }

    pub fn accepts(self, label: Label) -> bool {
        !matches!(self, Self::Claim(oldest) if label.version < oldest)
    }
}

pub(super) struct Caller {
    pub kind: Kind,
    keys: Vec<Id>,
    began: Tick,
    /// By when it has surely joined the loads that it waits for. Its own listener may write before that.
    joined: Tick,
    /// Keys that were written while nobody was seen to hold them. The call may have had the key by
    /// then, for a waiter can be given it before it is polled.
    pub unsettled: BTreeSet<Id>,
    /// Keys that were free and needed a value when the call began.
    must_load: Vec<Id>,
    /// Keys that another call had or wanted when this one began.
    contested: Vec<Id>,
    may_wait: bool,
    has_waited: bool,
    /// Whether a load that it waited for has ended with a result that it must take.
    is_served: bool,
    /// The keys that its loader is working on.
    loading: Vec<Id>,
    rounds: usize,
    loaded: BTreeMap<Id, Option<Label>>,
    /// Keys that another call's loader has left out.
    absent: Vec<Id>,
    /// The calls whose error it may return.
    errors: Vec<CallerId>,
}

#[derive(Default)]
pub(super) struct Callers {
    open: BTreeMap<CallerId, Caller>,
    by_key: BTreeMap<Id, Vec<CallerId>>,
    next: CallerId,
    /// The blocking calls whose loaders are on the stack.
    pub blocking: Vec<CallerId>,
}

impl Callers {
    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub fn wanted(&self) -> impl Iterator<Item = Id> {
        self.by_key.keys().copied()
    }

    pub fn get(&mut self, id: CallerId) -> &mut Caller {
        self.open.get_mut(&id).expect("the call is open")
    }

    fn for_each_of(&mut self, key: Id, mut visit: impl FnMut(&mut Caller)) {
        for id in self.by_key.get(&key).into_iter().flatten() {
            visit(self.open.get_mut(id).expect("the call is open"));
        }
    }
}

impl Model {
    /// Whether the key has a value that this kind of call returns at once.
    fn is_hit(&self, kind: Kind, key: Id) -> bool {
        let is_refreshed_by_another = !kind.is_bulk() && self.timely_holder(key).is_some();
        self.get(key).is_some_and(|label| kind.accepts(label))
            && (!self.is_due(key) || is_refreshed_by_another)
    }

    fn is_free(&self, key: Id) -> bool {
        match self.holder(key) {
            Some(holder) => self.is_late(&holder),
            None => !self.callers.by_key.contains_key(&key),
        }
    }

    /// Whether a blocking call is certain to return, with no other thread to end a load.
    pub fn cannot_block(&self, kind: Kind, key: Id) -> bool {
        if self.report.has_failed() || self.report.has_ignored() {
            return !self.is_loading(key) && self.is_free(key);
        }
        let is_own = |load: Load| self.callers.blocking.contains(&load.caller);
        // A listener could remove a value between this look and the call's. It may run when the call tries for
        // the permit to refresh that value.
        let may_notify =
            self.settings.release_promptly || (self.settings.listener_calls && self.is_due(key));
        let stays = !kind.is_bulk() && !may_notify;
        self.is_free(key)
            || (stays && self.is_hit(kind, key))
            || (!kind.is_bulk() && self.holder(key).is_some_and(is_own))
    }

    pub fn open(&mut self, kind: Kind, keys: &[Id]) -> CallerId {
        let distinct = BTreeSet::from_iter(keys.iter().copied());
        for _ in distinct.len()..keys.len() {
            self.counts.hits.add_maybe();
            self.counts.misses.add_maybe();
        }
        let (mut must_load, mut contested, mut may_wait) = (Vec::new(), Vec::new(), false);
        for &key in &distinct {
            let (value, is_hit) = (self.get(key), self.is_hit(kind, key));
            if value.is_none() || (is_hit && !self.is_due(key)) {
                self.count_lookup(is_hit);
            } else {
                // The docs do not say how a value counts that is due or turned down.
                self.counts.hits.add_maybe();
                self.counts.misses.add_maybe();
            }
            if let (None, Some(expired)) = (value, self.entries.get(&key)) {
                self.make_stale(expired.label);
            }
            match is_hit && !self.is_due(key) && !kind.is_bulk() {
                true => self.record_use(key),
                false => self.record_possible_use(key),
            }
            if !self.is_free(key) {
                contested.push(key);
                may_wait |= !is_hit;
            } else if !is_hit && (kind != Kind::Refresh || value.is_some()) {
                must_load.push(key);
            }
        }
        let id = self.callers.next;
        self.callers.next += 1;
        for key in distinct {
            self.callers.by_key.entry(key).or_default().push(id);
        }
        let began = self.next_tick();
        let caller = Caller {
            kind,
            keys: keys.to_vec(),
            began,
            joined: began,
            unsettled: BTreeSet::new(),
            must_load,
            contested,
            may_wait,
            has_waited: false,
            is_served: false,
            loading: Vec::new(),
            rounds: 0,
            loaded: BTreeMap::new(),
            absent: Vec::new(),
            errors: Vec::new(),
        };
        self.callers.open.insert(id, caller);
        id
    }

    pub(super) fn unsettle_callers(&mut self, key: Id) {
        if self.timely_holder(key).is_none() {
            self.callers.for_each_of(key, |caller| {
                caller.unsettled.insert(key);
            });
        }
    }

    /// The listener is about to write. That can change what a call finds that has only just begun.
    pub fn disturb(&mut self) {
        let newest = self.callers.open.values_mut().next_back();
        if let Some(caller) = newest.filter(|caller| !caller.has_waited && caller.rounds == 0) {
            caller.may_wait = true;
            caller.must_load.clear();
            self.counts.hits.widen(caller.keys.len() as u64);
            self.counts.misses.widen(caller.keys.len() as u64);
        }
    }

    pub fn enter_blocking_loader(&mut self, id: CallerId) {
        self.callers.blocking.push(id);
    }

    pub fn leave_blocking_loader(&mut self) {
        self.callers.blocking.pop();
    }

    /// The call's loader has started on these keys.
    pub fn start_loader(&mut self, id: CallerId, keys: &[Id]) {
        let caller = self.callers.get(id);
        let mut asked = BTreeSet::from_iter(caller.keys.iter().copied());
        asked.retain(|key| !caller.loaded.contains_key(key));
        let are_asked = !keys.is_empty() && keys.iter().all(|key| asked.remove(key));
        caller.loading = keys.to_vec();
        caller.must_load.retain(|key| !keys.contains(key));
        caller.rounds += 1;
        let (is_served, has_waited, rounds) = (caller.is_served, caller.has_waited, caller.rounds);
        ensure!(
            self.report,
            Loading,
            are_asked,
            "the loader of call {id} is given {keys:?}"
        );
        ensure!(
            self.report,
            Loading,
            !is_served,
            "call {id} loads, though the load that it waited for had a result"
        );
        if has_waited {
            self.report.reach(Event::HandOver);
        }
        if rounds > 1 {
            self.report.reach(Event::SecondRound);
        }
        keys.iter().for_each(|&key| self.begin_load(id, key));
    }

    /// The call's loader has returned these values, and left out its other keys.
    pub fn finish_loader(&mut self, id: CallerId, labels: &[Label]) {
        let caller = self.callers.get(id);
        let keys = std::mem::take(&mut caller.loading);
        if caller.kind.is_bulk() {
            self.call.is_compound = true;
            self.call.unsettled.extend(&keys);
        }
        let labels = BTreeMap::from_iter(labels.iter().map(|label| (label.key, *label)));
        for key in keys {
            let label = labels.get(&key).copied();
            self.callers.get(id).loaded.insert(key, label);
            if let Some(label) = label {
                let (load, _) = self.store_loaded(id, label, Lifetime::Usual);
                self.serve_waiters(key, load, Kind::is_single);
                continue;
            }
            if RELEASED {
                self.abandon_load(id, key, false);
            } else {
                self.counts.load_failures.add_maybe();
                self.remove_loaded(id, key);
            }
            self.callers
                .for_each_of(key, |caller| caller.absent.push(key));
        }
    }

    /// The call's loader has returned an error.
    pub fn fail_loader(&mut self, id: CallerId) {
        let caller = self.callers.get(id);
        let (kind, keys) = (caller.kind, std::mem::take(&mut caller.loading));
        let mut has_all_old_values = !(RELEASED && kind.is_bulk());
        for key in keys {
            let load = self.abandon_load(id, key, true);
            has_all_old_values &= load.old.is_some() && load.old == self.get(key);
            has_all_old_values &= load.holds && load.voided.is_none();
            self.record_possible_use(key);
            if kind == Kind::SharedError {
                let shares = |kind| kind == Kind::SharedError;
                self.callers.for_each_of(key, |waiter| {
                    if shares(waiter.kind) && waiter.loading.is_empty() {
                        waiter.errors.push(id);
                    }
                });
                if load.old.is_none() && load.voided.is_none() {
                    self.serve_waiters(key, load, shares);
                }
            }
        }
        let errors = &mut self.callers.get(id).errors;
        errors.clear();
        errors.extend((!has_all_old_values).then_some(id));
    }

    /// Those who came while the load ran, and before any write, must not load again.
    fn serve_waiters(&mut self, key: Id, load: Load, takes_it: impl Fn(Kind) -> bool) {
        if load.holds && !self.is_late(&load) {
            let in_time = load.began..load.voided.unwrap_or(Tick::MAX);
            self.callers.for_each_of(key, |waiter| {
                waiter.is_served |= takes_it(waiter.kind)
                    && in_time.contains(&waiter.began)
                    && in_time.contains(&waiter.joined);
            });
        }
    }

    /// The call has returned `Pending`, or has given up without a value.
    pub fn check_wait(&mut self, id: CallerId) {
        // Any poll may have looked at the keys again.
        for key in self.callers.get(id).keys.clone() {
            self.record_possible_use(key);
        }
        let now = self.next_tick();
        let caller = self.callers.get(id);
        if caller.loading.is_empty() {
            if !caller.has_waited {
                caller.joined = now;
            }
            caller.has_waited = true;
            let may_wait = caller.may_wait;
            self.report.reach(Event::Wait);
            ensure!(self.report, Loading, may_wait, "call {id} need not wait");
        }
    }

    /// No task has a wake-up pending, so each must be in its loader or behind somebody's load.
    pub fn check_no_lost_wake_up(&self) {
        for (id, caller) in &self.callers.open {
            let is_held = |&key| self.holder(key).is_some();
            ensure!(
                self.report,
                Loading,
                !caller.loading.is_empty() || caller.keys.iter().any(is_held),
                "call {id} waits for nobody, and has not been woken"
            );
        }
    }

    /// The call has returned, panicked or been dropped.
    fn close(&mut self, id: CallerId) -> Caller {
        let caller = self.callers.open.remove(&id).expect("the call is open");
        for key in &caller.keys {
            if let Some(ids) = self.callers.by_key.get_mut(key) {
                ids.retain(|&other| other != id);
                if ids.is_empty() {
                    self.callers.by_key.remove(key);
                }
            }
            self.record_possible_use(*key);
        }
        caller
    }

    pub fn cancel(&mut self, id: CallerId) {
        for key in self.close(id).loading {
            self.abandon(id, key);
        }
    }

    /// The call has been granted a permit, which shows this old value.
    pub fn grant(&mut self, id: CallerId, key: Id, old: Option<Label>) {
        self.start_loader(id, &[key]);
        let expected = self.get(key);
        let is_sure = self.holder(key).is_some_and(|load| load.caller == id);
        if !self.close(id).unsettled.contains(&key) && is_sure {
            self.check_found(key, old, expected);
        }
    }

    pub fn answer_error(&mut self, id: CallerId, of: CallerId) {
        let is_right = self.close(id).errors.contains(&of);
        ensure!(
            self.report,
            Answer,
            is_right,
            "call {id} returns the error of call {of}"
        );
    }

    pub fn answer(&mut self, id: CallerId, values: &[Option<Label>]) {
        let caller = self.close(id);
        ensure!(
            self.report,
            Answer,
            values.len() == caller.keys.len(),
            "call {id} returns {} values",
            values.len()
        );
        for (&key, &value) in caller.keys.iter().zip(values) {
            if let Some(label) = value {
                self.check_owner(key, label);
            }
            let is_right = match (caller.loaded.get(&key), value) {
                (Some(&loaded), _) => value == loaded,
                (None, Some(label)) => {
                    caller.kind.accepts(label) && self.stale_from[label.version] > caller.began
                }
                (None, None) => match caller.kind {
                    Kind::Many if caller.rounds > 0 && caller.contested.contains(&key) => true,
                    Kind::Many | Kind::All => caller.absent.contains(&key),
                    _ => caller.kind == Kind::Refresh,
                },
            };
            ensure!(
                self.report,
                Answer,
                is_right,
                "call {id} returns {value:?} for key {key}"
            );
        }
        ensure!(
            self.report,
            Loading,
            caller.must_load.is_empty(),
            "call {id} did not load {:?}",
            caller.must_load
        );
    }
}
