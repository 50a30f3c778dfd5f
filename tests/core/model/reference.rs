//! The model: a list of entries for each set.
//!
//! The contract leaves two things open: when an expired entry is taken out, and which set pays for
//! the weight budget. There the model follows the cache's notices, and checks that each is allowed.

use std::mem;
use std::time::Duration;

use waycache::{Computed, Op, RemovalCause, Stats};

use super::script::{Services, Value};

pub type Notice = (u64, Value, RemovalCause);

#[derive(Debug, Clone, Copy)]
pub enum Rule {
    Lru,
    Mru,
    Fifo,
    Lfu,
}

struct Entry {
    key: u64,
    value: Value,
    entered: i64,
    last_use: i64,
    uses: i64,
    written_at: Duration,
    used_at: Duration,
    /// `Duration::MAX` if it has none.
    deadline: Duration,
}

impl Entry {
    fn end(&self, time_to_idle: Duration) -> Duration {
        self.deadline.min(self.used_at.saturating_add(time_to_idle))
    }
}

pub struct Model {
    rule: Rule,
    services: Services,
    ways: Vec<usize>,
    sets: Vec<Vec<Entry>>,
    tick: i64,
    now: Duration,
    /// Entries that have expired, and that the listener has yet to hear of.
    pub lapsed: Vec<(u64, Value)>,
    /// The notices that the current call must give.
    due: Vec<Notice>,
    /// The key that the current call wrote, which must not pay for its own weight.
    written: Option<u64>,
    pub stats: Stats,
}

impl Model {
    pub fn new(rule: Rule, services: Services, ways: Vec<usize>) -> Self {
        Self {
            rule,
            services,
            sets: ways.iter().map(|_| Vec::new()).collect(),
            ways,
            tick: 0,
            now: Duration::ZERO,
            lapsed: Vec::new(),
            due: Vec::new(),
            written: None,
            stats: Stats::default(),
        }
    }

    /// The live entries, in order of key.
    pub fn contents(&self) -> Vec<(u64, Value)> {
        let entries = self.sets.iter().flatten();
        let mut contents: Vec<_> = entries.map(|entry| (entry.key, entry.value)).collect();
        contents.sort_unstable_by_key(|(key, _)| *key);
        contents
    }

    pub fn weight(&self) -> u128 {
        if self.services.max_weight.is_none() {
            return 0;
        }
        let live = self.sets.iter().flatten().map(|entry| entry.value);
        let lapsed = self.lapsed.iter().map(|(_, value)| *value);
        (live.chain(lapsed).map(|value| u128::from(value.weight))).sum()
    }

    fn limit(&self) -> u64 {
        self.services.max_weight.unwrap_or(u64::MAX)
    }

    pub fn set_max_weight(&mut self, limit: u64) {
        self.services.max_weight = Some(limit);
    }

    fn set_of(&self, key: u64) -> usize {
        key as usize % self.sets.len()
    }

    fn entry(&mut self, key: u64) -> Option<&mut Entry> {
        let set = self.set_of(key);
        self.sets[set].iter_mut().find(|entry| entry.key == key)
    }

    pub fn peek(&mut self, key: u64) -> Option<Value> {
        self.entry(key).map(|entry| entry.value)
    }

    fn touch(&mut self, key: u64) -> Option<&mut Entry> {
        self.tick += 1;
        let (tick, now) = (self.tick, self.now);
        let entry = self.entry(key)?;
        (entry.last_use, entry.used_at) = (tick, now);
        entry.uses += 1;
        Some(entry)
    }

    pub fn get(&mut self, key: u64) -> Option<Value> {
        let found = self.touch(key).map(|entry| entry.value);
        match found {
            Some(_) => self.stats.hits += 1,
            None => self.stats.misses += 1,
        }
        found
    }

    pub fn insert(&mut self, key: u64, value: Value, ttl: Option<Duration>) {
        let own = value.lifetime.filter(|_| self.services.own_lifetimes);
        let shortest = own.into_iter().chain(self.services.time_to_live).min();
        let time_to_live = ttl.or(shortest).unwrap_or(Duration::MAX);
        let (set, now) = (self.set_of(key), self.now);

        let cannot_fit = self.ways[set] == 0 || value.weight > self.limit();
        if cannot_fit || time_to_live.min(self.time_to_idle()).is_zero() {
            self.remove(key, RemovalCause::Replaced);
            let cause = match cannot_fit {
                true => RemovalCause::Size,
                false => RemovalCause::Expired,
            };
            return self.due.push((key, value, cause));
        }

        self.written = Some(key);
        let deadline = now.saturating_add(time_to_live);
        if let Some(entry) = self.touch(key) {
            (entry.written_at, entry.deadline) = (now, deadline);
            let old = mem::replace(&mut entry.value, value);
            return self.due.push((key, old, RemovalCause::Replaced));
        }
        if self.sets[set].len() == self.ways[set] {
            let victim = self.victim(set, 0).expect("the set is full");
            self.remove(victim, RemovalCause::Size);
        }
        self.sets[set].push(Entry {
            key,
            value,
            entered: self.tick,
            last_use: self.tick,
            uses: 0,
            written_at: now,
            used_at: now,
            deadline,
        });
    }

    fn victim(&self, set: usize, least_weight: u64) -> Option<u64> {
        let rank = |entry: &&Entry| match self.rule {
            Rule::Lru => (0, entry.last_use),
            Rule::Mru => (0, -entry.last_use),
            Rule::Fifo => (0, entry.entered),
            Rule::Lfu => (entry.uses, entry.last_use),
        };
        let others = (self.sets[set].iter())
            .filter(|entry| Some(entry.key) != self.written && entry.value.weight >= least_weight);
        others.min_by_key(rank).map(|entry| entry.key)
    }

    pub fn remove(&mut self, key: u64, cause: RemovalCause) -> Option<Value> {
        let (set, value) = (self.set_of(key), self.peek(key)?);
        self.sets[set].retain(|entry| entry.key != key);
        self.due.push((key, value, cause));
        Some(value)
    }

    pub fn compute(&mut self, key: u64, op: Op<Value>) -> Computed {
        let (old, now) = (self.peek(key), self.now);
        let (value, ttl) = match op {
            Op::Put(value) => (value, None),
            Op::PutWithTtl(value, ttl) => (value, Some(ttl)),
            Op::Update(value) => (value, self.entry(key).map(|old| until(old.deadline, now))),
            Op::Remove => {
                let removed = self.remove(key, RemovalCause::Explicit);
                return removed.map_or(Computed::Unchanged, |_| Computed::Removed);
            }
            _ => {
                self.touch(key);
                return Computed::Unchanged;
            }
        };
        self.insert(key, value, ttl);
        old.map_or(Computed::Inserted, |_| Computed::Replaced)
    }

    pub fn set_ttl(&mut self, key: u64, ttl: Duration) -> bool {
        let deadline = self.now.saturating_add(ttl);
        let was_live = self
            .entry(key)
            .map(|entry| entry.deadline = deadline)
            .is_some();
        // A time to live of zero ends the entry now.
        self.advance(Duration::ZERO);
        was_live
    }

    pub fn remaining_ttl(&mut self, key: u64) -> Option<Duration> {
        let (now, time_to_idle) = (self.now, self.time_to_idle());
        Some(until(self.entry(key)?.end(time_to_idle), now))
    }

    pub fn load(&mut self, key: u64, loaded: Option<Value>) -> Option<Value> {
        let old = self.get(key);
        let now = self.now;
        let refresh_after = self.services.refresh_after.unwrap_or(Duration::MAX);
        if (self.entry(key)).is_some_and(|entry| now - entry.written_at < refresh_after) {
            return old;
        }
        self.stats.loads += 1;
        match loaded {
            Some(value) => self.insert(key, value, None),
            None => self.stats.load_failures += 1,
        }
        loaded.or(old)
    }

    fn time_to_idle(&self) -> Duration {
        self.services.time_to_idle.unwrap_or(Duration::MAX)
    }

    pub fn advance(&mut self, time: Duration) {
        self.now += time;
        let (now, time_to_idle) = (self.now, self.time_to_idle());
        for set in &mut self.sets {
            let expired: Vec<_>;
            (expired, *set) = (set.drain(..)).partition(|entry| entry.end(time_to_idle) <= now);
            (self.lapsed).extend(expired.into_iter().map(|entry| (entry.key, entry.value)));
        }
    }

    /// Ends a call, given what the listener heard during it, if there is a listener.
    pub fn settle(&mut self, heard: Option<Vec<Notice>>) {
        for notice in heard.unwrap_or_else(|| self.due.clone()) {
            let (key, value, cause) = notice;
            self.stats.evictions += u64::from(cause == RemovalCause::Size);
            self.stats.expirations += u64::from(cause == RemovalCause::Expired);
            if take(&mut self.due, &notice) {
                continue;
            }
            match cause {
                RemovalCause::Expired if take(&mut self.lapsed, &(key, value)) => {}
                RemovalCause::Size => self.evict_for_weight(notice),
                _ => panic!("a notice without a reason: {notice:?}"),
            }
        }
        assert_eq!(self.due, [], "notices that never came");
        assert!(self.weight() <= self.limit().into(), "over the budget");
        self.written = None;
    }

    fn evict_for_weight(&mut self, notice @ (key, ..): Notice) {
        let set = self.set_of(key);
        assert!(self.weight() > self.limit().into(), "needless: {notice:?}");
        assert_eq!(Some(key), self.victim(set, 1), "not the policy's victim");
        let has_expired = self.lapsed.iter().any(|(key, _)| self.set_of(*key) == set);
        assert!(!has_expired, "{notice:?} went before an expired entry");
        self.remove(key, RemovalCause::Size);
        assert_eq!(self.due.pop(), Some(notice));
    }
}

fn until(deadline: Duration, now: Duration) -> Duration {
    match deadline {
        Duration::MAX => Duration::MAX,
        _ => deadline - now,
    }
}

fn take<T: PartialEq>(items: &mut Vec<T>, wanted: &T) -> bool {
    let position = items.iter().position(|item| item == wanted);
    position.map(|position| items.remove(position)).is_some()
}
