//! The cache as one thread would see it: the reference for every race.

use super::call::{Call, Reply};
use super::fixture::{Cause, Remains};
use super::{Key, Setup, Value, Victim};

#[derive(Clone, Copy)]
struct Entry {
    key: Key,
    value: Value,
    is_mortal: bool,
}

#[derive(Clone)]
pub struct Sequential {
    setup: Setup,
    /// The least recently used comes first.
    entries: Vec<Entry>,
    notices: Vec<(Key, Value, Cause)>,
    was_over_budget: bool,
}

impl Sequential {
    pub fn new(setup: Setup) -> Self {
        Self {
            setup,
            entries: Vec::new(),
            notices: Vec::new(),
            was_over_budget: false,
        }
    }

    /// One step exactly as a lone thread takes it.
    pub fn apply(&mut self, step: Call) -> Reply {
        let reply = self.apply_evicting(step, None);
        let spared = self.entries.last().map(|entry| entry.key);
        while self.is_over_budget() {
            let spared =
                spared.filter(|_| !matches!(step, Call::SetMaxWeight(_) | Call::SetCapacity(_)));
            self.take(self.victim(spared), Cause::Size);
        }
        reply
    }

    /// One step without its evictions for the budget. If it admits a key, `victim` goes, or else the
    /// policy's choice if the set is full.
    pub fn apply_evicting(&mut self, step: Call, victim: Option<Key>) -> Reply {
        let reply = match step {
            Call::Get(key) => Reply::Saw(self.touch(key)),
            Call::Insert(key, value) | Call::InsertMortal(key, value) => {
                self.put(key, value, matches!(step, Call::InsertMortal(..)), victim);
                Reply::Done
            }
            Call::InsertIfAbsent(key, value) => {
                let is_absent = self.keys().all(|present| present != key);
                if is_absent {
                    self.put(key, value, false, victim);
                }
                Reply::Inserted(is_absent)
            }
            Call::Remove(key) => Reply::Saw(self.take(key, Cause::Explicit)),
            Call::Invalidate(key) => {
                self.take(key, Cause::Explicit);
                Reply::Done
            }
            Call::Add(key, more) => {
                let old = self.touch(key);
                self.put(key, old.unwrap_or(0) + more, false, victim);
                Reply::Saw(old)
            }
            Call::Update(key, more) => {
                let is_mortal = self.entry(key).is_some_and(|entry| entry.is_mortal);
                let old = self.touch(key);
                self.put(key, old.unwrap_or(0) + more, is_mortal, victim);
                Reply::Saw(old)
            }
            Call::MakeMortal(key) | Call::MakeImmortal(key) => {
                let set = |entry: &mut Entry| entry.is_mortal = step == Call::MakeMortal(key);
                Reply::WasLive(self.entry(key).map(set).is_some())
            }
            Call::RemoveIf(key, value) => {
                let old = self.touch(key);
                if old == Some(value) {
                    self.take(key, Cause::Explicit);
                }
                Reply::Saw(old)
            }
            Call::Expire => {
                while let Some(mortal) = self.entries.iter().find(|entry| entry.is_mortal) {
                    self.take(mortal.key, Cause::Expired);
                }
                Reply::Done
            }
            Call::SetMaxWeight(max_weight) => {
                self.setup.max_weight = Some(max_weight);
                Reply::Done
            }
            Call::SetCapacity(capacity) => {
                self.setup.capacity = capacity;
                Reply::Done
            }
            Call::Mark(key) => {
                self.touch(key);
                Reply::Done
            }
            Call::RunPendingTasks => Reply::Done,
            Call::Clear | Call::Iterate => unreachable!("a sweep is applied in steps"),
        };
        self.was_over_budget |= self.is_over_budget();
        reply
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.entries.iter().map(|entry| entry.key)
    }

    pub fn is_full(&self) -> bool {
        self.entries.len() >= self.setup.capacity
    }

    pub fn is_over_budget(&self) -> bool {
        let weights = self.entries.iter().map(|entry| u64::from(entry.value));
        self.entries.len() > self.setup.capacity
            || (self.setup.max_weight).is_some_and(|limit| weights.sum::<u64>() > limit)
    }

    /// The states after one more eviction for the budget. Racing writes that all saw it
    /// exceeded may each evict, although fewer would have done.
    pub fn after_budget_evictions(&self) -> impl Iterator<Item = Self> {
        self.keys().filter(|_| self.was_over_budget).map(|key| {
            let mut next = self.clone();
            next.take(key, Cause::Size);
            next
        })
    }

    pub fn remains(&self) -> Remains {
        let mut remains = Remains {
            entries: (self.entries.iter().map(|entry| (entry.key, entry.value))).collect(),
            notices: self.notices.clone(),
        };
        remains.entries.sort_unstable();
        remains.notices.sort_unstable();
        remains
    }

    fn put(&mut self, key: Key, value: Value, is_mortal: bool, victim: Option<Key>) {
        let is_new = self.take(key, Cause::Replaced).is_none();
        if (self.setup.max_weight).is_some_and(|limit| u64::from(value) > limit) {
            return self.notify(key, value, Cause::Size);
        }
        // Where sets share the capacity, a key may enter before the victim leaves another set.
        let needs_way = self.is_full() && !self.setup.grows;
        if is_new && let Some(victim) = victim.or(needs_way.then(|| self.victim(None))) {
            self.take(victim, Cause::Size);
        }
        self.entries.push(Entry {
            key,
            value,
            is_mortal,
        });
    }

    fn victim(&self, spared: Option<Key>) -> Key {
        let mut keys = self.keys().filter(|key| Some(*key) != spared);
        let victim = match self.setup.victim {
            Victim::LowestKey => keys.min(),
            Victim::LeastRecent => keys.next(),
        };
        victim.expect("there is an entry to evict")
    }

    fn entry(&mut self, key: Key) -> Option<&mut Entry> {
        self.entries.iter_mut().find(|entry| entry.key == key)
    }

    fn touch(&mut self, key: Key) -> Option<Value> {
        let entry = self.unlink(key)?;
        self.entries.push(entry);
        Some(entry.value)
    }

    fn take(&mut self, key: Key, cause: Cause) -> Option<Value> {
        let value = self.unlink(key)?.value;
        self.notify(key, value, cause);
        Some(value)
    }

    fn unlink(&mut self, key: Key) -> Option<Entry> {
        let index = self.keys().position(|present| present == key)?;
        Some(self.entries.remove(index))
    }

    fn notify(&mut self, key: Key, value: Value, cause: Cause) {
        if !self.setup.lacks_listener {
            self.notices.push((key, value, cause));
        }
    }
}
