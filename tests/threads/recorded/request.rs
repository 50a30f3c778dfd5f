//! The calls that a test can make, and what the result of each says about the keys.

use std::collections::HashMap;
use std::time::Duration;

use waycache::{Computed, Op, RemovalCause};

use super::history::{Event, Kind, Saw};
use super::loading::Loader;
use super::shape::{Services, Size};
use super::subject::{LIFETIME, Subject, TOO_HEAVY};
use super::witness::{Change, Observed, take_notices};
use crate::common::Tracked;
use crate::in_user_code;

/// A call, with its key if it takes one. Each value that it writes is new.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Request {
    Get(u64),
    Contains(u64),
    Iterate,
    Insert(u64),
    /// A plain insert, unless the cache has a weight budget.
    InsertTooHeavy(u64),
    InsertIfAbsent(u64),
    Remove(u64),
    ComputePut(u64),
    ComputeRemove(u64),
    ComputeKeep(u64),
    ComputeUpdate(u64),
    ComputePutWithTtl(u64, Duration),
    SetTtl(u64, Duration),
    RemainingTtl(u64),
    Load(u64),
    /// `get_or_load`, which shares an error.
    LoadOrShareError(u64),
    FailToLoad(u64),
    /// Takes the key's permit, whatever its value.
    PermitInsert(u64),
    PermitRemove(u64),
    /// `invalidate_keys` of this one.
    InvalidateKeys(u64),
    /// `retain` of all other keys.
    Reject(u64),
    Clear,
    RunPendingTasks,
    /// Does nothing, unless the cache has a weight budget.
    SetMaxWeight(u64),
    /// Does nothing, unless the sets share a capacity.
    SetCapacity(usize),
}

pub(super) type Finding = (u64, Saw, Kind);

impl<P: Observed> Subject<P> {
    /// Makes the call, and adds it to the history.
    pub fn perform(&self, request: Request) {
        let start = self.tick();
        let mut loader = None;
        let mut findings = self.call(request, &mut loader);
        let end = self.tick();

        let is_sweep = matches!(
            request,
            Request::Reject(_) | Request::InvalidateKeys(_) | Request::Clear
        );
        let notices = take_notices();
        let mut record = self.record.lock().unwrap();
        for notice in &notices {
            if let Change::Left(cause) = notice.change {
                record.departed.push(notice.value);
                let (key, saw) = (notice.key, Saw::Value(notice.value));
                if cause == RemovalCause::Size {
                    findings.push((key, saw, Kind::Eviction));
                } else if cause == RemovalCause::Explicit && is_sweep {
                    findings.push((key, saw, Kind::Write(None)));
                }
            }
        }
        if let Some(loader) = loader {
            if let Some(event) = loader.publication(&notices, end, P::NOTICES_STORES) {
                record.history.add(loader.key, event);
            } else if !P::NOTICES_STORES {
                record.unconfirmed.push(loader.unconfirmed(&notices, end));
            }
        }
        for (key, saw, kind) in findings {
            let during = start..end;
            record.history.add(key, Event { during, saw, kind });
        }
    }

    fn call(&self, request: Request, loader: &mut Option<Loader>) -> Vec<Finding> {
        let cache = &self.cache;
        let id = |value: Option<Tracked>| value.map(|value| value.id());
        let emptied = |key| (key, Saw::Nothing, Kind::Write(None));
        match request {
            Request::Get(key) => vec![(key, id(cache.get(&self.key(key))).into(), Kind::Read)],
            Request::Contains(key) => vec![(key, cache.contains_key(&key).into(), Kind::Read)],
            Request::Iterate => self.iterate(),
            Request::Insert(key) => self.insert(key, 0),
            Request::InsertTooHeavy(key) => self.insert(key, TOO_HEAVY),
            Request::InsertIfAbsent(key) => {
                let value = self.new_value(key, 0);
                let stored = Kind::Write(Some(value.id()));
                match cache.insert_if_absent(self.key(key), value) {
                    true => vec![(key, Saw::Nothing, stored)],
                    false => vec![(key, Saw::Something, Kind::Read)],
                }
            }
            Request::Remove(key) => vec![(key, id(cache.remove(&key)).into(), Kind::Write(None))],
            Request::ComputePut(key) => self.compute(key, || Op::Put(self.new_value(key, 0))),
            Request::ComputeRemove(key) => self.compute(key, || Op::Remove),
            Request::ComputeKeep(key) => self.compute(key, || Op::Keep),
            Request::ComputeUpdate(key) => self.compute(key, || Op::Update(self.new_value(key, 0))),
            Request::ComputePutWithTtl(key, ttl) => {
                self.compute(key, || Op::PutWithTtl(self.new_value(key, 0), ttl))
            }
            Request::SetTtl(key, ttl) => match cache.set_ttl(&key, ttl) {
                true => vec![(key, Saw::Something, Kind::SetTtl(ttl))],
                false => vec![(key, Saw::Nothing, Kind::Read)],
            },
            Request::RemainingTtl(key) => vec![(key, self.remaining_ttl(key), Kind::Read)],
            Request::Load(key) => self.load(key, loader),
            Request::LoadOrShareError(key) => self.load_fallibly(key, true, loader),
            Request::FailToLoad(key) => self.load_fallibly(key, false, loader),
            Request::PermitInsert(key) => self.use_permit(key, true, loader),
            Request::PermitRemove(key) => self.use_permit(key, false, loader),
            Request::InvalidateKeys(key) => {
                cache.invalidate_keys(|stored| {
                    in_user_code("closure");
                    stored.id() == key
                });
                vec![emptied(key)]
            }
            Request::Reject(key) => {
                cache.retain(|stored, _| {
                    in_user_code("closure");
                    stored.id() != key
                });
                vec![emptied(key)]
            }
            Request::Clear => {
                cache.clear();
                self.keys().map(emptied).collect()
            }
            Request::RunPendingTasks => {
                cache.run_pending_tasks();
                Vec::new()
            }
            Request::SetMaxWeight(limit) => {
                if cache.max_weight().is_some() {
                    cache.set_max_weight(limit);
                }
                Vec::new()
            }
            Request::SetCapacity(capacity) => {
                if let Size::Shared(_) = self.shape.size {
                    cache.set_capacity(capacity).unwrap();
                }
                Vec::new()
            }
        }
    }

    /// A key that is not yielded must have been absent at some instant.
    fn iterate(&self) -> Vec<Finding> {
        let mut yielded = HashMap::new();
        for (key, value) in &self.cache {
            let earlier = yielded.insert(key.id(), value.id());
            assert_eq!(earlier, None, "{key:?} was yielded twice");
        }
        let finding = |key| (key, yielded.get(&key).copied().into(), Kind::Read);
        self.keys().map(finding).collect()
    }

    fn insert(&self, key: u64, flags: u64) -> Vec<Finding> {
        let value = self.new_value(key, flags);
        let stored = Kind::Write(Some(value.id()));
        self.cache.insert(self.key(key), value);
        vec![(key, Saw::Anything, stored)]
    }

    fn compute(&self, key: u64, decide: impl Fn() -> Op<Tracked>) -> Vec<Finding> {
        let mut last_run = None;
        let computed = self.cache.compute(self.key(key), |old| {
            in_user_code("closure");
            let op = decide();
            let kind = match &op {
                Op::Put(value) => Kind::Write(Some(value.id())),
                Op::PutWithTtl(value, ttl) => Kind::WriteWithTtl(value.id(), *ttl),
                Op::Update(value) => Kind::Update(value.id()),
                Op::Remove => Kind::Write(None),
                _ => Kind::Read,
            };
            last_run = Some((old.map(Tracked::id), kind));
            op
        });
        let (old, kind) = last_run.expect("compute runs its closure");
        let expected = match (old, kind) {
            (_, Kind::Read) | (None, Kind::Write(None)) => Computed::Unchanged,
            (Some(_), Kind::Write(None)) => Computed::Removed,
            (None, _) => Computed::Inserted,
            (Some(_), _) => Computed::Replaced,
        };
        assert_eq!(computed, expected);
        vec![(key, old.into(), kind)]
    }

    fn remaining_ttl(&self, key: u64) -> Saw {
        match self.cache.remaining_ttl(&key) {
            None => Saw::Nothing,
            Some(_) if self.has_aged() => Saw::Something,
            // The cache's own limits stand in for no deadline. Those of requests are shorter.
            Some(LIFETIME) if self.shape.services == Services::All => Saw::Ttl(Duration::MAX),
            Some(ttl) => Saw::Ttl(ttl),
        }
    }
}
