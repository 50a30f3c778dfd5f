//! The calls on one key that never wait.

use waycache::{Computed, Op};

use super::Checked;
use crate::keys::Id;
use crate::model::Lifetime;
use crate::report::ensure;
use crate::settings::{AnyPolicy, duration};
use crate::tracked::{Label, Value};

#[derive(Debug, Clone, Copy)]
pub enum Keyed {
    Get,
    Read,
    Peek,
    ContainsKey,
    RemainingTtl,
    Insert,
    InsertWithTtl(u64),
    InsertIfAbsent,
    Extend,
    Remove,
    Invalidate,
    /// Removes the value if its version is even.
    #[cfg(not(waycache_e0985c0))]
    RemoveIf,
    SetTtl(u64),
    ComputePut(Lifetime),
    ComputeRemove,
    ComputeKeep,
}

#[derive(Debug, Clone, Copy)]
pub enum Via {
    Cache,
    View,
}

/// Calls the method of that name on the cache or on a view of it.
macro_rules! on {
    ($cache:expr, $via:expr, $($call:tt)+) => {
        match $via {
            Via::Cache => $cache.$($call)+,
            Via::View => $cache.pin().$($call)+,
        }
    };
}

impl<P: AnyPolicy> Checked<P> {
    pub fn keyed(&self, call: Keyed, via: Via, id: Id) {
        use Keyed::*;
        let old = self.model().get(id);
        let version = old.map(|old| old.version);
        self.log(format_args!("{call:?} {id} on {via:?}, over {version:?}"));
        if matches!(via, Via::View) {
            self.seen().since_reader = Some(0);
        }
        match call {
            Get | Read | Peek | ContainsKey | RemainingTtl => self.look_up(call, via, id, old),
            Insert | InsertWithTtl(_) | InsertIfAbsent | Extend => self.put(call, via, id, old),
            ComputePut(_) | ComputeRemove | ComputeKeep => self.compute(call, via, id, old),
            Remove | Invalidate => self.remove(call, via, id, old),
            #[cfg(not(waycache_e0985c0))]
            RemoveIf => self.remove_if(id, old),
            SetTtl(millis) => {
                let key = self.mint.key(id);
                self.model().set_ttl(id, millis);
                let had_one = on!(self.cache(), via, set_ttl(&key, duration(millis)));
                self.check_presence(id, had_one, old);
            }
        }
        self.end_call();
    }

    /// Checks a call that only says whether the key had a value.
    fn check_presence(&self, id: Id, is_present: bool, old: Option<Label>) {
        ensure!(
            self.report,
            Answer,
            !is_present || old.is_some(),
            "key {id} should have no value"
        );
        self.model()
            .check_found(id, old.filter(|_| is_present), old);
    }

    fn look_up(&self, call: Keyed, via: Via, id: Id, old: Option<Label>) {
        let (cache, key) = (self.cache(), self.mint.key(id));
        self.begin_lookup(&[id]);
        let inspect = |value: &Value| self.inspect(value);
        let found = match (call, via) {
            (Keyed::Get, Via::Cache) => cache.get(&key).map(|value| value.label()),
            (Keyed::Read, Via::Cache) => cache.read(&key, inspect),
            (Keyed::Get | Keyed::Read, Via::View) => cache.pin().get(&key).map(inspect),
            (Keyed::Peek, Via::Cache) => cache.peek(&key).map(|value| value.label()),
            (Keyed::Peek, Via::View) => cache.pin().peek(&key).map(inspect),
            (Keyed::ContainsKey, _) => {
                return self.check_presence(id, on!(cache, via, contains_key(&key)), old);
            }
            _ => {
                let bounds = self.model().remaining(id);
                let left = on!(cache, via, remaining_ttl(&key));
                let is_right = match bounds {
                    Some(_) if left.is_none() => self.model().was_evicted_in_lookup(old),
                    Some(bounds) => bounds.iter().any(|&millis| left == Some(duration(millis))),
                    None => left.is_none(),
                };
                return ensure!(
                    self.report,
                    Answer,
                    is_right,
                    "key {id} has {left:?} left, and not one of {bounds:?} ms"
                );
            }
        };
        let mut model = self.model();
        model.check_found(id, found, old);
        if !matches!(call, Keyed::Peek) {
            model.count_lookup(found.is_some());
            model.record_use(id);
        }
    }

    pub(super) fn begin_lookup(&self, ids: &[Id]) {
        let call = &mut self.model().call;
        call.is_lookup |= call.listener_depth == 0;
        call.unsettled.extend(ids);
    }

    fn put(&self, call: Keyed, via: Via, id: Id, old: Option<Label>) {
        let (cache, label) = (self.cache(), self.model().new_label(id));
        let (key, value) = (self.mint.key(id), self.mint.value(label));
        match call {
            Keyed::InsertWithTtl(millis) => {
                self.model().insert(label, Lifetime::Of(millis));
                on!(cache, via, insert_with_ttl(key, value, duration(millis)));
            }
            Keyed::InsertIfAbsent => {
                match old {
                    Some(_) => self.model().record_possible_use(id),
                    None => self.model().insert(label, Lifetime::Usual),
                }
                // The docs do not say whether a value was added that could never stay.
                let is_specified = self.model().get(id).is_some();
                let has_added = on!(cache, via, insert_if_absent(key, value));
                if is_specified {
                    self.check_presence(id, !has_added, old);
                }
            }
            Keyed::Extend => {
                self.model().insert(label, Lifetime::Usual);
                (&**cache).extend([(key, value)]);
            }
            _ => {
                self.model().insert(label, Lifetime::Usual);
                on!(cache, via, insert(key, value));
            }
        }
    }

    fn remove(&self, call: Keyed, via: Via, id: Id, old: Option<Label>) {
        let (cache, key) = (self.cache(), self.mint.key(id));
        self.model().remove(id);
        if matches!(call, Keyed::Invalidate) {
            return self.check_presence(id, on!(cache, via, invalidate(&key)), old);
        }
        let found = on!(cache, via, remove(&key).map(|value| value.label()));
        self.model().check_found(id, found, old);
    }

    #[cfg(not(waycache_e0985c0))]
    fn remove_if(&self, id: Id, old: Option<Label>) {
        let is_doomed = |label: &Label| label.version % 2 == 0;
        let expected = old.filter(is_doomed);
        match expected {
            Some(_) => self.model().remove(id),
            None => self.model().record_possible_use(id),
        }
        let removed = self.cache().remove_if(&self.mint.key(id), |value: &Value| {
            self.model().check_found(id, Some(value.label()), old);
            is_doomed(&value.label())
        });
        let removed = removed.map(|value| value.label());
        self.model().check_found(id, removed, expected);
    }

    fn compute(&self, call: Keyed, via: Via, id: Id, old: Option<Label>) {
        let label = self.model().new_label(id);
        match call {
            Keyed::ComputePut(lifetime) => self.model().insert(label, lifetime),
            Keyed::ComputeRemove => self.model().remove(id),
            _ => self.model().record_use(id),
        }
        let decide = |shown: Option<&Value>| {
            let shown = shown.map(|value| self.inspect(value));
            self.model().check_found(id, shown, old);
            let value = self.mint.value(label);
            match call {
                Keyed::ComputePut(Lifetime::Usual) => Op::Put(value),
                Keyed::ComputePut(Lifetime::Of(millis)) => Op::PutWithTtl(value, duration(millis)),
                Keyed::ComputePut(Lifetime::Kept) => Op::Update(value),
                Keyed::ComputeRemove => Op::Remove,
                _ => Op::Keep,
            }
        };
        let computed = on!(self.cache(), via, compute(self.mint.key(id), decide));
        let expected = match (call, old) {
            (Keyed::ComputePut(_), None) => Computed::Inserted,
            (Keyed::ComputePut(_), Some(_)) => Computed::Replaced,
            (Keyed::ComputeRemove, Some(_)) => Computed::Removed,
            _ => Computed::Unchanged,
        };
        ensure!(
            self.report,
            Answer,
            computed == expected,
            "compute says {computed:?}, and not {expected:?}"
        );
    }
}
