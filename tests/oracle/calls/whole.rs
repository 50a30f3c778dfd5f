//! The calls on the whole cache, and the clock.

use std::collections::BTreeMap;

use super::{Checked, Keyed, Via};
use crate::keys::Id;
use crate::report::ensure;
use crate::settings::{AnyPolicy, duration};
use crate::tracked::{Key, Label, Value};

#[derive(Debug, Clone, Copy)]
pub enum Sweep {
    Clear,
    Retain,
    InvalidateKeys,
    #[cfg(not(waycache_e0985c0))]
    InvalidateIf,
}

impl<P: AnyPolicy> Checked<P> {
    /// Spares one key or value in `spared`, unless it clears the cache.
    pub fn sweep(&self, sweep: Sweep, spared: usize) {
        self.log(format_args!("{sweep:?}, but for one in {spared}"));
        let is_doomed = |label: Label| match sweep {
            Sweep::Clear => true,
            Sweep::InvalidateKeys => label.key % spared != 0,
            _ => label.version % spared != 0,
        };
        let mut model = self.model();
        let removed = model.sweep(is_doomed);
        let mut voided = model.busy_keys();
        match sweep {
            Sweep::Clear | Sweep::Retain => model.expect_no_expired(),
            Sweep::InvalidateKeys => voided.retain(|key| key % spared != 0),
            #[cfg(not(waycache_e0985c0))]
            Sweep::InvalidateIf => {
                voided.clear();
                model.call.voids_what_it_finds = true;
            }
        }
        for key in voided.into_iter().chain(removed) {
            model.void_loads(key);
        }
        drop(model);

        let judge = |key: &Key, value: &Value| {
            self.model().check_owner(key.id(), value.label());
            is_doomed(value.label())
        };
        match sweep {
            Sweep::Clear => self.cache().clear(),
            Sweep::Retain => self.cache().retain(|key, value| !judge(key, value)),
            Sweep::InvalidateKeys => self.cache().invalidate_keys(|key| key.id() % spared != 0),
            #[cfg(not(waycache_e0985c0))]
            Sweep::InvalidateIf => self.cache().invalidate_if(judge),
        }
        self.end_call();
    }

    pub fn run_pending_tasks(&self) {
        self.log(format_args!("run_pending_tasks"));
        self.model().expect_no_expired();
        self.cache().run_pending_tasks();
        let is_alone = self.model().call.listener_calls == 0 && self.seen().readers == 0;
        self.end_call();
        if is_alone && self.model().is_quiet() {
            let len = self.cache.len() as i64;
            let live = (self.mint.keys.live(), self.mint.values.live());
            ensure!(
                self.report,
                Drops,
                live == (len, len),
                "{live:?} keys and values are alive for {len} entries"
            );
        }
    }

    pub fn set_capacity(&self, capacity: usize) {
        self.log(format_args!("set_capacity {capacity}"));
        let is_strict = self.settings.is_strict();
        if !is_strict {
            self.model().capacity = capacity;
        }
        let result = self.cache().set_capacity(capacity);
        ensure!(
            self.report,
            Answer,
            result.is_err() == is_strict,
            "set_capacity returns {result:?}"
        );
        self.end_call();
    }

    pub fn set_max_weight(&self, budget: u64) {
        self.log(format_args!("set_max_weight {budget}"));
        self.model().budget = Some(budget);
        self.cache().set_max_weight(budget);
        self.end_call();
    }

    pub fn advance(&self, millis: u64) {
        // The lock must be free during the call, which `while let` would not allow.
        let next = || self.model().take_possible_use();
        for key in std::iter::from_fn(next) {
            self.keyed(Keyed::Get, Via::Cache, key);
        }
        self.model().now += millis;
        self.clock.advance(duration(millis));
        let now = self.model().now;
        self.log(format_args!("the clock moves to {now}"));
    }

    /// Borrows the values of `ids` from a view, which must keep them alive during `meanwhile`.
    pub fn view(&self, ids: &[Id], meanwhile: impl FnOnce()) {
        self.log(format_args!("get_many {ids:?}, and the view stays"));
        self.seen().readers += 1;
        let (keys, view) = (self.mint.keys(ids), self.cache().pin());
        let (mut values, mut borrowed) = (view.get_many(&keys), Vec::new());
        for &id in ids {
            let expected = self.model().get(id);
            self.begin_lookup(ids);
            let value = values.next().expect("each key has a result");
            let found = value.map(|value| self.inspect(value));
            let mut model = self.model();
            model.check_found(id, found, expected);
            model.count_lookup(found.is_some());
            model.record_use(id);
            drop(model);
            borrowed.extend(value.zip(found));
            self.end_call();
        }
        meanwhile();
        for (value, label) in borrowed {
            let is_intact = value.label() == label;
            ensure!(self.report, Drops, is_intact, "{label:?} went under a view");
        }
        self.log(format_args!("the view is dropped"));
        drop(values);
        drop(view);
        self.seen().readers -= 1;
    }

    /// Compares all entries and bounds with the model, and returns the keys in the order of `iter`.
    /// `meanwhile` runs while the iterator is halfway.
    pub fn iterate(&self, via: Via, meanwhile: impl FnOnce()) -> Vec<Id> {
        self.log(format_args!("iter on {via:?}"));
        self.seen().readers += 1;
        let (cache, before) = (self.cache(), self.model().contents());
        let first_new = self.model().next_version();
        let view = matches!(via, Via::View).then(|| cache.pin());
        let mut entries: Box<dyn Iterator<Item = (Id, Label)>> = match &view {
            Some(view) => Box::new(view.iter().map(|(k, v)| (k.id(), self.inspect(v)))),
            None => Box::new(cache.iter().map(|(k, v)| (k.id(), v.label()))),
        };
        let mut yielded = Vec::from_iter(entries.by_ref().take(before.len() / 2));
        self.end_call();
        meanwhile();
        self.log(format_args!("the iterator goes on"));
        yielded.extend(entries);
        drop(view);
        self.end_call();
        self.seen().readers -= 1;

        let model = self.model();
        let mut by_key = BTreeMap::new();
        for &(id, label) in &yielded {
            model.check_owner(id, label);
            let was_there = before.binary_search_by_key(&id, |label| label.key);
            let is_known = was_there.is_ok_and(|at| before[at] == label);
            ensure!(
                self.report,
                Answer,
                by_key.insert(id, label).is_none() && (is_known || label.version >= first_new),
                "iter yields {label:?}, which is stale or whose key came before"
            );
        }
        for label in before {
            ensure!(
                self.report,
                Answer,
                by_key.contains_key(&label.key) || model.get(label.key) != Some(label),
                "iter leaves out {label:?}"
            );
        }
        let bounds = (cache.capacity(), cache.max_weight());
        ensure!(
            self.report,
            Count,
            bounds == (model.capacity, model.budget) && cache.is_empty() == model.is_empty(),
            "the bounds are {bounds:?}, or is_empty is wrong"
        );
        yielded.into_iter().map(|(id, _)| id).collect()
    }
}
