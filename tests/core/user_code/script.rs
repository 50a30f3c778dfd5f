//! A fixed run of calls that takes every operation through each of its outcomes.

use std::time::Duration;

use futures::executor::block_on;
use waycache::{Claim, Op};

use super::rig::{MAX_WEIGHT, REFRESH_AFTER, Rig, Site, TIME_TO_LIVE, assert_belongs};
use crate::common::Tracked;

/// An operation, and the keys to call it with in turn.
pub type Step = (fn(&Rig, u64), &'static [u64]);

pub const SCRIPT: &[Step] = &[
    (insert, &[0, 1, 2, 3, 4, 5, 0, 6, 7, 9]),
    (get, &[7, 8]),
    (read, &[7]),
    (get_many, &[6]),
    (insert_if_absent, &[7, 8]),
    (put, &[8, 2]),
    (set_ttl, &[2, 2, 9]),
    (update, &[2, 1]),
    (set_ttl, &[2]),
    (put_with_ttl, &[1]),
    (remaining_ttl, &[1, 9]),
    (keep, &[2]),
    (compute_remove, &[2, 2]),
    (remove, &[8, 8]),
    (load, &[0, 0, 2, 4, 6, 9]),
    (load_async, &[1, 1]),
    (fail_to_load, &[3]),
    (|rig, _| rig.clock.advance(REFRESH_AFTER), &[0]),
    (fail_to_load, &[1]),
    (load, &[1]),
    (insert_with_ttl, &[3, 8, 0]),
    (iterate, &[0]),
    (|rig, _| rig.clock.advance(TIME_TO_LIVE), &[0]),
    (load, &[3]),
    (insert, &[2, 4, 5]),
    (retain, &[4]),
    (load_sharing_errors, &[4]),
    (load_many, &[0]),
    (claim, &[0, 6]),
    (invalidate_keys, &[0]),
    (set_max_weight, &[3, MAX_WEIGHT]),
    (|rig, _| rig.cache.run_pending_tasks(), &[0]),
    (|rig, _| rig.cache.clear(), &[0]),
    (insert, &[0, 1]),
];

/// Enough overwrites that later ones drop the values of earlier ones.
pub const OVERWRITES: &[Step] = &[(insert, &[0; 140])];

pub fn insert(rig: &Rig, id: u64) {
    rig.cache.insert(rig.key(id), rig.value(id));
}

fn insert_with_ttl(rig: &Rig, id: u64) {
    (rig.cache).insert_with_ttl(rig.key(id), rig.value(id), Duration::from_secs(id));
}

fn insert_if_absent(rig: &Rig, id: u64) {
    rig.cache.insert_if_absent(rig.key(id), rig.value(id));
}

pub fn get(rig: &Rig, id: u64) {
    if let Some(value) = rig.cache.get(&rig.key(id)) {
        assert_belongs(id, &value);
    }
}

fn inspect(rig: &Rig, id: u64, value: &Tracked) {
    rig.pass(Site::Closure);
    assert_belongs(id, value);
}

fn read(rig: &Rig, id: u64) {
    (rig.cache).read(&rig.key(id), |value| inspect(rig, id, value));
}

fn get_many(rig: &Rig, first: u64) {
    let (keys, pinned) = ([rig.key(first), rig.key(first + 1)], rig.cache.pin());
    let feed = keys.iter().inspect(|_| rig.pass(Site::Closure));
    for (value, id) in pinned.get_many(feed).zip(first..) {
        value.inspect(|value| inspect(rig, id, value));
    }
}

fn compute(rig: &Rig, id: u64, op: impl Fn() -> Op<Tracked>) {
    rig.cache.compute(rig.key(id), |old| {
        rig.pass(Site::Closure);
        old.inspect(|old| assert_belongs(id, old));
        op()
    });
}

fn put(rig: &Rig, id: u64) {
    compute(rig, id, || Op::Put(rig.value(id)));
}

fn update(rig: &Rig, id: u64) {
    compute(rig, id, || Op::Update(rig.value(id)));
}

fn put_with_ttl(rig: &Rig, id: u64) {
    compute(rig, id, || Op::PutWithTtl(rig.value(id), TIME_TO_LIVE));
}

fn set_ttl(rig: &Rig, id: u64) {
    rig.cache.set_ttl(&rig.key(id), TIME_TO_LIVE);
}

fn remaining_ttl(rig: &Rig, id: u64) {
    assert_ne!(rig.cache.remaining_ttl(&rig.key(id)), Some(Duration::ZERO));
}

fn keep(rig: &Rig, id: u64) {
    compute(rig, id, || Op::Keep);
}

fn compute_remove(rig: &Rig, id: u64) {
    compute(rig, id, || Op::Remove);
}

pub fn remove(rig: &Rig, id: u64) {
    if let Some(value) = rig.cache.remove(&rig.key(id)) {
        assert_belongs(id, &value);
    }
}

fn loader(rig: &Rig, id: u64) -> Tracked {
    rig.pass(Site::Loader);
    rig.value(id)
}

pub fn load(rig: &Rig, id: u64) {
    let key = rig.key(id);
    assert_belongs(id, &rig.cache.get_or_insert_with(&key, || loader(rig, id)));
}

fn load_async(rig: &Rig, id: u64) {
    let key = rig.key(id);
    let load = (rig.cache).get_or_insert_async(&key, async { loader(rig, id) });
    assert_belongs(id, &block_on(load));
}

fn fail_to_load(rig: &Rig, id: u64) {
    let key = rig.key(id);
    let result = (rig.cache).try_get_or_insert_with(&key, || Err(loader(rig, id)));
    let (Ok(value) | Err(value)) = result;
    assert_belongs(id, &value);
}

fn load_sharing_errors(rig: &Rig, id: u64) {
    let loaded = (rig.cache).get_or_load(&rig.key(id), || Ok::<_, ()>(loader(rig, id)));
    assert_belongs(id, &loaded.unwrap());
}

fn load_many(rig: &Rig, first: u64) {
    let keys = [first, first + 1, first + 2].map(|id| rig.key(id));
    let loaded = rig.cache.get_or_load_many(&keys, |missing| {
        let pairs = missing.into_iter().map(|key| (loader(rig, key.id()), key));
        Ok::<Vec<_>, ()>(pairs.map(|(value, key)| (key, value)).collect())
    });
    for (value, id) in loaded.unwrap().iter().zip(first..) {
        assert_belongs(id, value.as_ref().unwrap());
    }
}

fn claim(rig: &Rig, id: u64) {
    let is_fresh = |old: &Tracked| {
        inspect(rig, id, old);
        false
    };
    if let Claim::Permit(permit) = rig.cache.claim(&rig.key(id), is_fresh) {
        permit.insert(rig.value(id));
    }
}

fn invalidate_keys(rig: &Rig, doomed: u64) {
    rig.cache.invalidate_keys(|key| {
        rig.pass(Site::Closure);
        key.id() == doomed
    });
}

fn iterate(rig: &Rig, _: u64) {
    for (key, value) in &rig.cache {
        inspect(rig, key.id(), &value);
    }
}

fn retain(rig: &Rig, doomed: u64) {
    rig.cache.retain(|key, value| {
        inspect(rig, key.id(), value);
        key.id() != doomed
    });
}

fn set_max_weight(rig: &Rig, limit: u64) {
    if rig.has_services {
        rig.cache.set_max_weight(limit);
    }
}
