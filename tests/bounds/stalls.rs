//! A thread that stalls inside a keyed call holds back only what that call can reach.

use std::thread::{self, Scope};
use std::time::Duration;

use futures::executor::block_on;
use waycache::policy::Sizing;
use waycache::{Cache, Claim, Clock, Op};

use crate::common::{Call, Tracked, Tracker, check_invariants, on_threads};
use crate::fixture::{HOUR, PER_CALL, builder, most_alive};
use crate::spy::Spy;
use crate::stop::{Site, Stopped, pass, stop_at, unstopped};

const EQ: Site = Site::Trait(Call::Eq);
const CLONE: Site = Site::Trait(Call::Clone);
const DROP: Site = Site::Trait(Call::Drop);
const WRITERS: u64 = 2;

type KeyedCall = fn(&Rig, u64);

/// Each call, on a key that is present, and the sites at which it can stop.
const CALLS: &[(&str, KeyedCall, &[Site])] = {
    use Site::{Clock, Closure, Listener, Weigher};
    &[
        (
            "get",
            |rig, id| drop(rig.cache.get(&id)),
            &[EQ, CLONE, Clock],
        ),
        ("peek", |rig, id| drop(rig.cache.peek(&id)), &[EQ, CLONE]),
        ("read", Rig::read, &[EQ, Closure]),
        (
            "contains_key",
            |rig, id| _ = rig.cache.contains_key(&id),
            &[EQ],
        ),
        (
            "remaining_ttl",
            |rig, id| _ = rig.cache.remaining_ttl(&id),
            &[EQ, Clock],
        ),
        (
            "set_ttl",
            |rig, id| _ = rig.cache.set_ttl(&id, HOUR),
            &[EQ, Clock],
        ),
        ("insert", Rig::insert, &[EQ, DROP, Weigher, Clock, Listener]),
        (
            "insert_with_ttl",
            Rig::insert_with_ttl,
            &[EQ, DROP, Listener],
        ),
        ("insert_if_absent", Rig::insert_if_absent, &[EQ, DROP]),
        (
            "remove",
            |rig, id| drop(rig.cache.remove(&id)),
            &[EQ, CLONE, Listener],
        ),
        (
            "invalidate",
            |rig, id| _ = rig.cache.invalidate(&id),
            &[EQ, Listener],
        ),
        (
            "compute",
            Rig::compute,
            &[EQ, DROP, Closure, Weigher, Listener],
        ),
        ("a permit", Rig::claim, &[CLONE, Closure, Weigher, Listener]),
        ("a bulk load", Rig::reload_many, &[CLONE, Closure, Weigher]),
        ("a loader's hit", Rig::load, &[EQ, CLONE]),
        ("a load", Rig::reload, &[CLONE, Closure, Weigher]),
        (
            "an async load",
            Rig::reload_async,
            &[CLONE, Closure, Weigher],
        ),
    ]
};

struct StoppingClock;

impl Clock for StoppingClock {
    fn now(&self) -> Duration {
        pass(Site::Clock);
        Duration::ZERO
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    /// No service, so that calls take their short cuts.
    Plain,
    /// A weight budget alone, and every service.
    Weighted,
    Strict,
}

struct Rig {
    cache: Cache<Tracked, Tracked>,
    kind: Kind,
    size: usize,
    keys: Tracker,
    values: Tracker,
}

impl Rig {
    fn new(kind: Kind, size: usize) -> Self {
        let builder = Cache::<Tracked, Tracked>::builder();
        let builder = match kind {
            Kind::Plain => builder.capacity(size),
            Kind::Strict => builder.capacity(size).ways(16),
            Kind::Weighted => (builder.max_weight(size as u64).time_to_live(HOUR))
                .clock(StoppingClock)
                .weigher(|_, _| {
                    pass(Site::Weigher);
                    1
                })
                .eviction_listener(|_, value, _| inspect(Site::Listener, value)),
        };
        let [keys, values] = [(); 2].map(|()| Tracker::with_hook(|call| pass(Site::Trait(call))));
        let cache = builder.build().unwrap();
        Self {
            cache,
            kind,
            size,
            keys,
            values,
        }
    }

    fn stalls(kind: Kind) -> impl Iterator<Item = (&'static str, KeyedCall, Site)> {
        let is_service = |site: &Site| [Site::Clock, Site::Listener, Site::Weigher].contains(site);
        (CALLS.iter())
            .flat_map(|(name, call, sites)| sites.iter().map(|site| (*name, *call, *site)))
            .filter(move |(.., site)| kind == Kind::Weighted || !is_service(site))
    }

    fn stall<'s>(
        &'s self,
        scope: &'s Scope<'s, '_>,
        call: KeyedCall,
        site: Site,
        id: u64,
    ) -> Stopped {
        // For a stop in a destructor, the call's own writes must be the ones that drop.
        let mut is_first = true;
        stop_at(scope, site, move || {
            if std::mem::take(&mut is_first) || site != DROP {
                unstopped(|| self.insert(id));
            }
            call(self, id);
        })
    }

    /// Writes to new keys and to those of the stalled calls in turn, and checks the bound each time.
    fn write_beside(&self, stalled: u64, writes: u64, what: &str) {
        let bound = most_alive(self.size) + PER_CALL * (stalled + WRITERS) as usize;
        on_threads(WRITERS, |writer| {
            for n in 0..writes / WRITERS / 2 {
                self.insert(n % stalled);
                self.insert((writer + 1) << 32 | n);
                let alive = self.values.live();
                assert!(alive <= bound, "{what}, {:?}: {alive} alive", self.kind);
            }
        });
    }

    fn audit(self) {
        check_invariants(&self.cache);
        assert_eq!(self.values.live(), self.cache.len());
        drop(self.cache);
        self.keys.assert_all_dropped();
        self.values.assert_all_dropped();
    }

    fn pair(&self, id: u64) -> (Tracked, Tracked) {
        (self.keys.track(id), self.values.track(id))
    }

    fn read(&self, id: u64) {
        self.cache.read(&id, |value| inspect(Site::Closure, value));
    }

    fn insert(&self, id: u64) {
        let (key, value) = self.pair(id);
        self.cache.insert(key, value);
    }

    fn insert_with_ttl(&self, id: u64) {
        let (key, value) = self.pair(id);
        self.cache.insert_with_ttl(key, value, HOUR);
    }

    fn insert_if_absent(&self, id: u64) {
        let (key, value) = self.pair(id);
        self.cache.insert_if_absent(key, value);
    }

    fn compute(&self, id: u64) {
        self.cache.compute(self.keys.track(id), |old| {
            old.inspect(|old| inspect(Site::Closure, old));
            Op::Update(self.values.track(id))
        });
    }

    fn loader(&self, id: u64) -> Tracked {
        pass(Site::Closure);
        self.values.track(id)
    }

    fn load(&self, id: u64) {
        (self.cache).get_or_insert_with(&self.keys.track(id), || self.loader(id));
    }

    fn reload(&self, id: u64) {
        unstopped(|| _ = self.cache.invalidate(&id));
        self.load(id);
    }

    fn claim(&self, id: u64) {
        let is_fresh = |old: &Tracked| {
            inspect(Site::Closure, old);
            false
        };
        if let Claim::Permit(permit) = self.cache.claim(&self.keys.track(id), is_fresh) {
            permit.insert(self.values.track(id));
        }
    }

    fn reload_many(&self, id: u64) {
        unstopped(|| _ = self.cache.invalidate(&id));
        let load = |keys: Vec<Tracked>| Ok::<_, ()>(keys.into_iter().zip([self.loader(id)]));
        _ = self.cache.get_or_load_many([&self.keys.track(id)], load);
    }

    fn reload_async(&self, id: u64) {
        unstopped(|| _ = self.cache.invalidate(&id));
        let key = self.keys.track(id);
        block_on((self.cache).get_or_insert_async(&key, async { self.loader(id) }));
    }
}

fn inspect(site: Site, value: &Tracked) {
    let id = value.id();
    pass(site);
    assert_eq!(value.id(), id, "a value changed in a stalled call's hands");
}

/// A small cache, where a few values too many show. `WAYCACHE_WRITES` sets the writes beside each stop.
#[test]
fn one_thread_stopped_in_each_call_in_turn() {
    let writes = std::env::var("WAYCACHE_WRITES").map_or(4_000, |writes| writes.parse().unwrap());
    for kind in [Kind::Plain, Kind::Weighted, Kind::Strict] {
        for (name, call, site) in Rig::stalls(kind) {
            let rig = Rig::new(kind, 160);
            thread::scope(|scope| {
                let _stopped = rig.stall(scope, call, site, 0);
                rig.write_beside(1, writes, &format!("{name} at {site:?}"));
            });
            rig.audit();
        }
    }
}

#[test]
fn threads_stopped_in_every_call_at_once_during_a_million_writes() {
    for kind in [Kind::Plain, Kind::Weighted] {
        let rig = Rig::new(kind, 2_000);
        thread::scope(|scope| {
            let stopped: Vec<_> = (Rig::stalls(kind).zip(0..))
                .map(|((_, call, site), id)| rig.stall(scope, call, site, id))
                .collect();
            rig.write_beside(stopped.len() as u64, 1_000_000, "all calls");
        });
        rig.audit();
    }
}

/// A policy that reads its set's entries can reach all that passes through that set.
#[test]
fn a_policy_stopped_in_one_set_holds_back_nothing_of_the_others() {
    const SETS: u64 = 16;
    let values = Tracker::new();
    let cache = (builder().sets(SETS as usize).ways(8))
        .policy(Spy(Sizing::strict))
        .set_mapper(|key, sets| (key % sets as u64) as usize)
        .build()
        .unwrap();
    thread::scope(|scope| {
        let (cache, values) = (&cache, &values);
        let mut first_sets_keys = (0..).step_by(SETS as usize);
        let _stopped = stop_at(scope, Site::Victim, move || {
            cache.insert(first_sets_keys.next().unwrap(), values.track(1));
        });
        for key in (0..50_000).filter(|key| key % SETS != 0) {
            cache.insert(key, values.track(1));
            assert!(values.live() <= most_alive(cache.capacity()) + PER_CALL);
        }
    });
}
