//! The calls that a race is made of, on the real cache.

use std::time::Duration;

use waycache_loom::Op;

use super::{Fixture, KEYS, Key, LIFETIME, Tracked, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Call {
    Get(Key),
    Insert(Key, Value),
    /// Inserts a value that lives until [`Call::Expire`].
    InsertMortal(Key, Value),
    InsertIfAbsent(Key, Value),
    Remove(Key),
    Invalidate(Key),
    /// A `compute` that adds to the value, or to 0.
    Add(Key, Value),
    /// A `compute` that removes the key if it has this value.
    RemoveIf(Key, Value),
    /// A `compute` that adds to the value by `Op::Update`.
    Update(Key, Value),
    /// A `set_ttl` after which the value lives until [`Call::Expire`].
    MakeMortal(Key),
    /// A `set_ttl` that removes the deadline.
    MakeImmortal(Key),
    /// Takes the key's permit and gives it back, which leaves its entry marked.
    Mark(Key),
    Clear,
    Iterate,
    Expire,
    SetMaxWeight(u64),
    SetCapacity(usize),
    RunPendingTasks,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reply {
    Done,
    Saw(Option<Value>),
    Inserted(bool),
    WasLive(bool),
}

impl Call {
    /// The parts that each take effect at one instant. A sweep is atomic only key by key.
    pub fn steps(self) -> Vec<Self> {
        match self {
            Self::Clear => KEYS.map(Self::Invalidate).to_vec(),
            Self::Iterate => KEYS.map(Self::Get).to_vec(),
            call => vec![call],
        }
    }

    pub fn may_admit(self) -> bool {
        matches!(
            self,
            Self::Insert(..)
                | Self::InsertMortal(..)
                | Self::InsertIfAbsent(..)
                | Self::Add(..)
                | Self::Update(..)
        )
    }

    /// Makes the call, and returns the reply to each of its steps.
    pub fn perform(self, fixture: &Fixture) -> Vec<Reply> {
        let (cache, new) = (&fixture.cache, Tracked::new);
        let compute = |key: Key, decide: &dyn Fn(Option<Value>) -> Op<Tracked>| {
            let mut seen = None;
            cache.compute(new(key), |old| {
                seen = old.map(Tracked::number);
                decide(seen)
            });
            vec![Reply::Saw(seen)]
        };
        let set_ttl = |key, ttl| vec![Reply::WasLive(cache.set_ttl(&new(key), ttl))];
        match self {
            Self::Get(key) => return vec![Reply::Saw(fixture.get(key))],
            Self::Remove(key) => return vec![Reply::Saw(fixture.remove(key))],
            Self::InsertIfAbsent(key, value) => {
                let inserted = cache.insert_if_absent(new(key), new(value));
                return vec![Reply::Inserted(inserted)];
            }
            Self::Add(key, more) => {
                return compute(key, &|old| Op::Put(new(old.unwrap_or(0) + more)));
            }
            Self::Update(key, more) => {
                return compute(key, &|old| Op::Update(new(old.unwrap_or(0) + more)));
            }
            Self::MakeMortal(key) => return set_ttl(key, Duration::from_secs(LIFETIME)),
            Self::MakeImmortal(key) => return set_ttl(key, Duration::MAX),
            Self::RemoveIf(key, value) => {
                let decide = |old| {
                    if old == Some(value) {
                        Op::Remove
                    } else {
                        Op::Keep
                    }
                };
                return compute(key, &decide);
            }
            Self::Iterate => {
                let entries = fixture.entries();
                let entry_of = |key| entries.iter().find(|entry| entry.0 == key);
                return (KEYS.map(|key| Reply::Saw(entry_of(key).map(|entry| entry.1)))).to_vec();
            }
            Self::Insert(key, value) => fixture.insert(key, value),
            Self::InsertMortal(key, value) => {
                cache.insert_with_ttl(new(key), new(value), Duration::from_secs(LIFETIME));
            }
            Self::Invalidate(key) => _ = cache.invalidate(&new(key)),
            Self::Mark(key) => drop(fixture.permit(key)),
            Self::Clear => cache.clear(),
            Self::Expire => fixture.advance(LIFETIME),
            Self::SetMaxWeight(max_weight) => cache.set_max_weight(max_weight),
            Self::SetCapacity(capacity) => cache.set_capacity(capacity).unwrap(),
            Self::RunPendingTasks => cache.run_pending_tasks(),
        }
        vec![Reply::Done; self.steps().len()]
    }
}
