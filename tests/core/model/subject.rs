//! Runs a script on the real cache and on the model, side by side.

use std::collections::TryReserveError;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver};

use waycache::policy::{Policy, Set, Way};
use waycache::{Builder, Cache, FnMapper, ManualClock, Op, RemovalCause};

use super::reference::{Model, Notice, Rule};
use super::script::{Services, Setup, StampClock, Step, Value};
use crate::common::{IdentityHasher, Tracked, Tracker, check_invariants};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Key {
    id: u64,
    hash_mask: u64,
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.id & self.hash_mask);
    }
}

type Stored = (Value, Tracked);

/// A policy that leaves every decision to `inner`, and only pushes the sets' clocks on.
struct Hurried<P> {
    inner: P,
    stamps: StampClock,
    started: Vec<AtomicBool>,
}

type WayOf<'a, P> = Way<'a, Key, Stored, (), <P as Policy<Key, Stored>>::SlotState>;

impl<P: Policy<Key, Stored, SetState = ()>> Policy<Key, Stored> for Hurried<P> {
    type SetState = ();
    type SlotState = P::SlotState;

    fn prepare(&mut self, sets: usize, ways: usize) -> Result<(), TryReserveError> {
        self.started.resize_with(sets, AtomicBool::default);
        self.inner.prepare(sets, ways)
    }

    fn on_insert(&self, way: WayOf<'_, P>, hash: u64) {
        if !self.started[way.set().index()].swap(true, Ordering::Relaxed) {
            let ticks_left = self.stamps.wraps_after * (self.stamps.stride + 1);
            way.set().advance(ticks_left.wrapping_neg());
        }
        way.set().advance(self.stamps.stride);
        self.inner.on_insert(way, hash);
    }

    fn on_update(&self, way: WayOf<'_, P>, hash: u64) {
        self.inner.on_update(way, hash);
    }

    fn on_hit(&self, way: WayOf<'_, P>, hash: u64) {
        way.set().advance(self.stamps.stride);
        self.inner.on_hit(way, hash);
    }

    fn on_remove(&self, way: WayOf<'_, P>, cause: RemovalCause) {
        self.inner.on_remove(way, cause);
    }

    fn victim(&self, set: Set<Key, Stored, (), P::SlotState>, hash: Option<u64>) -> Option<usize> {
        self.inner.victim(set, hash)
    }
}

/// The ways that each set uses. The contract does not say which sets are the smaller ones.
fn ways_by_set(setup: Setup) -> Vec<usize> {
    let builder = Cache::builder().capacity(setup.capacity).ways(setup.ways);
    let twin = crate::mappers::by_tenant(builder);
    (0..twin.sets() as u32)
        .map(|set| crate::mappers::flood(&twin, set))
        .collect()
}

fn with_services(
    mut builder: Builder<Key, Stored>,
    services: Services,
) -> (Builder<Key, Stored>, Receiver<Notice>) {
    if let Some(ttl) = services.time_to_live {
        builder = builder.time_to_live(ttl);
    }
    if let Some(tti) = services.time_to_idle {
        builder = builder.time_to_idle(tti);
    }
    if let Some(age) = services.refresh_after {
        builder = builder.refresh_after(age);
    }
    if services.own_lifetimes {
        builder = builder.expire_after(|_, stored| stored.0.lifetime);
    }
    if let Some(limit) = services.max_weight {
        builder = (builder.max_weight(limit)).weigher(|_, stored| stored.0.weight);
    }
    let (sender, notices) = mpsc::channel();
    let builder = (builder.record_stats()).eviction_listener(move |key, stored, cause| {
        sender.send((key.id, stored.0, cause)).unwrap()
    });
    (builder, notices)
}

struct Subject<P: Policy<Key, Stored, SetState = ()>> {
    cache: Cache<Key, Stored, Hurried<P>, FnMapper<Key>, IdentityHasher>,
    model: Model,
    setup: Setup,
    clock: ManualClock,
    tracker: Tracker,
    notices: Option<Receiver<Notice>>,
}

pub fn run<P>(inner: P, rule: Rule, setup: Setup, steps: &[(Step, bool)])
where
    P: Policy<Key, Stored, SetState = ()>,
{
    let (clock, tracker) = (ManualClock::new(), Tracker::new());
    let mut builder = Cache::builder().clock(clock.clone());
    let mut notices = None;
    if let Some(services) = setup.services {
        let receiver;
        (builder, receiver) = with_services(builder, services);
        notices = Some(receiver);
    }
    let policy = Hurried {
        inner,
        stamps: setup.stamps,
        started: Vec::new(),
    };
    let builder = (builder.capacity(setup.capacity).ways(setup.ways))
        .policy(policy)
        .hasher(IdentityHasher::default())
        .set_mapper(|key, sets| key.id as usize % sets);
    let mut subject = Subject {
        cache: builder.build().unwrap(),
        model: Model::new(rule, setup.services.unwrap_or_default(), ways_by_set(setup)),
        setup,
        clock,
        tracker: tracker.clone(),
        notices,
    };
    for (step, pinned) in steps {
        subject.take(step, *pinned);
        subject.compare(*pinned);
    }
    check_invariants(&subject.cache);
    drop(subject);
    tracker.assert_all_dropped();
}

impl<P: Policy<Key, Stored, SetState = ()>> Subject<P> {
    fn take(&mut self, step: &Step, pinned: bool) {
        let (cache, model, setup) = (&self.cache, &mut self.model, self.setup);
        let id = |raw: u64| raw % (setup.capacity as u64 * 3 / 2 + 2);
        let key = |raw: u64| Key {
            id: id(raw),
            hash_mask: setup.hash_mask,
        };
        let store = |value: Value| (value, self.tracker.track(value.id.into()));
        let heard = || (self.notices.as_ref()).map(|notices| notices.try_iter().collect());
        // The same call on the cache or on its pinned view, with its result put in one form.
        macro_rules! call {
            ($method:ident $arguments:tt $($then:tt)*) => {
                if pinned { cache.pin().$method $arguments $($then)* }
                else { cache.$method $arguments $($then)* }
            };
        }
        match *step {
            Step::Get(k) => assert_eq!(call!(get(&key(k)).map(|v| v.0)), model.get(id(k))),
            Step::Read(k) => assert_eq!(cache.read(&key(k), |v| v.0), model.get(id(k))),
            Step::GetMany(ref raw) => {
                let keys: Vec<_> = raw.iter().map(|k| key(*k)).collect();
                let expected: Vec<_> = keys.iter().map(|key| model.get(key.id)).collect();
                let view = cache.pin();
                let found = view.get_many(&keys).map(|found| found.map(|v| v.0));
                assert_eq!(found.collect::<Vec<_>>(), expected);
            }
            Step::Peek(k) => assert_eq!(call!(peek(&key(k)).map(|v| v.0)), model.peek(id(k))),
            Step::ContainsKey(k) => {
                assert_eq!(call!(contains_key(&key(k))), model.peek(id(k)).is_some());
            }
            Step::Insert(k, value) => {
                call!(insert(key(k), store(value)));
                model.insert(id(k), value, None);
            }
            Step::InsertWithTtl(k, value, ttl) => {
                call!(insert_with_ttl(key(k), store(value), ttl));
                model.insert(id(k), value, Some(ttl));
            }
            Step::InsertIfAbsent(k, value) => {
                let absent = model.peek(id(k)).is_none();
                assert_eq!(call!(insert_if_absent(key(k), store(value))), absent);
                if absent {
                    model.insert(id(k), value, None);
                }
            }
            Step::Fill(first, value) => {
                for k in (first..).take(setup.capacity) {
                    (&mut &*cache).extend([(key(k), store(value))]);
                    model.insert(id(k), value, None);
                    model.settle(heard());
                }
            }
            Step::Remove(k) => {
                let expected = model.remove(id(k), RemovalCause::Explicit);
                assert_eq!(call!(remove(&key(k)).map(|v| v.0)), expected);
            }
            Step::Invalidate(k) => {
                let expected = model.remove(id(k), RemovalCause::Explicit);
                assert_eq!(call!(invalidate(&key(k))), expected.is_some());
            }
            Step::Compute(k, op) => {
                let mut shown = Vec::new();
                let decide = |old: Option<&Stored>| {
                    shown.push(old.map(|v| v.0));
                    match op {
                        Op::Put(value) => Op::Put(store(value)),
                        Op::PutWithTtl(value, ttl) => Op::PutWithTtl(store(value), ttl),
                        Op::Update(value) => Op::Update(store(value)),
                        Op::Remove => Op::Remove,
                        _ => Op::Keep,
                    }
                };
                let computed = call!(compute(key(k), decide));
                assert_eq!(shown, [model.peek(id(k))]);
                assert_eq!(computed, model.compute(id(k), op));
            }
            Step::SetTtl(k, ttl) => {
                assert_eq!(call!(set_ttl(&key(k), ttl)), model.set_ttl(id(k), ttl));
            }
            Step::RemainingTtl(k) => {
                assert_eq!(call!(remaining_ttl(&key(k))), model.remaining_ttl(id(k)));
            }
            Step::Load(k, loaded) => {
                let result = cache.try_get_or_insert_with(&key(k), || loaded.map(store).ok_or(()));
                assert_eq!(result.ok().map(|v| v.0), model.load(id(k), loaded));
            }
            Step::Retain(divisor) => {
                let mut shown = Vec::new();
                cache.retain(|key, stored| {
                    shown.push((key.id, stored.0));
                    key.id % divisor != 0
                });
                shown.sort_unstable_by_key(|(id, _)| *id);
                assert_eq!(shown, model.contents());
                for (id, _) in shown.iter().filter(|(id, _)| id % divisor == 0) {
                    model.remove(*id, RemovalCause::Explicit);
                }
            }
            Step::Clear => {
                cache.clear();
                for (id, _) in model.contents() {
                    model.remove(id, RemovalCause::Explicit);
                }
            }
            Step::RunPendingTasks => {
                cache.run_pending_tasks();
                assert_eq!(self.tracker.live(), model.contents().len());
            }
            Step::Advance(time) => {
                self.clock.advance(time);
                model.advance(time);
            }
            Step::SetMaxWeight(limit) => {
                if setup.services.is_some_and(|on| on.max_weight.is_some()) {
                    cache.set_max_weight(limit);
                    model.set_max_weight(limit);
                }
            }
        }
        model.settle(heard());
        if matches!(step, Step::Clear | Step::RunPendingTasks) {
            assert_eq!(cache.len(), model.contents().len());
            model.lapsed.retain(|_| self.notices.is_some());
        }
    }

    fn compare(&self, pinned: bool) {
        let (cache, model) = (&self.cache, &self.model);
        let mut contents: Vec<_> = match pinned {
            true => cache.pin().iter().map(|(k, v)| (k.id, v.0)).collect(),
            false => cache.iter().map(|(k, v)| (k.id, v.0)).collect(),
        };
        contents.sort_unstable_by_key(|(id, _)| *id);
        assert_eq!(contents, model.contents());
        assert_eq!(u128::from(cache.weight()), model.weight());

        let with_lapsed = contents.len() + model.lapsed.len();
        if self.notices.is_some() {
            assert_eq!((cache.len(), cache.stats()), (with_lapsed, model.stats));
        } else {
            assert!((contents.len()..=with_lapsed).contains(&cache.len()));
            assert_eq!(cache.stats(), Default::default());
        }
    }
}
