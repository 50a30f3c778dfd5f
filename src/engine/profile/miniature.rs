//! The small caches of hashes that stand for the sizes on the curve.

use std::hash::{BuildHasherDefault, Hasher};
use std::sync::Arc;
use std::time::Duration;

use super::review::Quota;
use crate::engine::lookup::is_key;
use crate::engine::settings::Options;
use crate::engine::{Access, Engine, Parts, Raw, Settings};
use crate::policy::mapper::{ByHash, SetMapper};
use crate::policy::{Adaptive, BuiltIn, Fifo, Lfu, Lru, Mru, Policy, RemovalCause};
use crate::services::clock::Clock;
use crate::services::expiry::{ExpirySettings, Lifetime};
use crate::services::profile::LARGEST;
use crate::services::profile::sample::KeyId;
use crate::support::error::{BuildError, Problem};
use crate::table::{Place, Typed};

/// The most that a miniature holds.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) entries: usize,
    pub(super) weight: u64,
}

/// What a miniature knows of a value.
#[derive(Clone, Copy)]
pub(super) struct Value {
    pub(super) weight: u64,
    pub(super) lifetime: Duration,
}

/// The engine mixes what its hasher gives, so with this one a key gets [`KeyId::hash`].
type Unhashed = BuildHasherDefault<Bits>;

#[derive(Default)]
struct Bits(u64);

impl Hasher for Bits {
    fn write(&mut self, _: &[u8]) {
        unreachable!("a key of a miniature is one number");
    }

    fn write_u64(&mut self, bits: u64) {
        self.0 = bits;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// An engine whose policy does not show. Only what needs the policy's type is compiled for each.
pub(super) trait Miniature: Send + Sync {
    fn untyped(&self) -> (Raw<'_>, Typed<KeyId, ()>);

    /// On a hit, returns whether the entry is due for a refresh. `hash` is the key's.
    fn look_up(&self, key: KeyId, hash: u64) -> Option<bool>;

    fn insert(&self, key: KeyId, value: Value);

    fn remove_all(&self, is_doomed: &dyn Fn(KeyId) -> bool);
}

impl<P: Policy<KeyId, ()>> Miniature for Engine<KeyId, (), P, ByHash, Unhashed>
where
    Self: Send + Sync,
{
    fn untyped(&self) -> (Raw<'_>, Typed<KeyId, ()>) {
        (self.raw(), self.typed())
    }

    fn look_up(&self, key: KeyId, hash: u64) -> Option<bool> {
        let place = place_of(&self.parts, hash);
        self.read_at(place, &key, Access::Use, |_, is_due| is_due)
    }

    fn insert(&self, key: KeyId, value: Value) {
        let is_plain = self.parts.features() == 0 && value.lifetime == Duration::MAX;
        match self.hooks.policy.native() {
            Some(_) if is_plain => self.insert(key, (), None),
            _ => insert_with_terms(self.untyped(), key, value),
        }
    }

    fn remove_all(&self, is_doomed: &dyn Fn(KeyId) -> bool) {
        self.invalidate_if(|key, ()| is_doomed(*key));
    }
}

#[inline]
pub(super) fn place_of(parts: &Parts, hash: u64) -> Place {
    match parts.fixed_sets {
        0 => Place::by_hash(hash),
        sets => Place {
            hash,
            position: ByHash.set_of(&(), hash, sets) as u64,
        },
    }
}

#[inline(never)]
fn insert_with_terms((raw, typed): (Raw<'_>, Typed<KeyId, ()>), key: KeyId, value: Value) {
    let verdict = raw.parts.judge(value.weight, Lifetime::Of(value.lifetime));
    let place = place_of(raw.parts, key.hash());
    let mut writer = raw.parts.tables.reclaimer.enter_writer();
    let fresh = typed.allocate(&writer, key, (), &verdict.extras);
    raw.insert(&mut writer, place, fresh, typed.equality(), &verdict);
}

impl dyn Miniature {
    pub(super) fn remove(&self, key: KeyId) {
        let (raw, typed) = self.untyped();
        raw.write(place_of(raw.parts, key.hash()), &mut |write| {
            loop {
                let probe = write.probe(&is_key(typed, &key));
                let old = probe.found.as_ref();
                if old.is_none_or(|old| write.remove(&probe, old, RemovalCause::Explicit)) {
                    return;
                }
            }
        })
        .resume();
    }

    /// Gives the key's entry a new lifetime, if it has an entry.
    pub(super) fn retime(&self, key: KeyId, lifetime: Duration) {
        let ((raw, typed), mut weight) = (self.untyped(), None);
        raw.read(
            place_of(raw.parts, key.hash()),
            &is_key(typed, &key),
            Access::Peek,
            &mut |entry, _| weight = Some(raw.parts.kind().weight(entry)),
        );
        if let Some(weight) = weight {
            self.insert(key, Value { weight, lifetime });
        }
    }

    /// A strict one keeps its capacity, as its cache does.
    pub(super) fn limit_to(&self, limits: Limits) {
        let raw = self.untyped().0;
        if raw.parts.capacity() != limits.entries {
            _ = raw.set_capacity(limits.entries);
        }
        if (raw.parts.max_weight()).is_some_and(|weight| weight != limits.weight) {
            raw.set_max_weight(limits.weight);
        }
    }
}

/// What the miniatures must know of a cache's settings, beyond what its parts show.
pub(crate) struct Blueprint {
    policy: BuiltIn,
    has_own_geometry: bool,
    clock: Option<Arc<dyn Clock>>,
}

impl Blueprint {
    /// It leaves in `options` a clock that it shares. `policy_name` is for the error.
    pub(in crate::engine) fn new(
        options: &mut Options,
        policy: Option<BuiltIn>,
        policy_name: &'static str,
    ) -> Result<Self, BuildError> {
        let policy = policy.ok_or(Problem::CannotProfilePolicy(policy_name))?;
        if options.has_mapper {
            return Err(Problem::CannotProfileMapper.into());
        }
        let blueprint = Self {
            policy,
            has_own_geometry: options.sets.or(options.ways).is_some(),
            clock: options.expiry.clock.take().map(Arc::from),
        };
        options.expiry.clock = blueprint.clock();
        Ok(blueprint)
    }

    fn clock(&self) -> Option<Box<dyn Clock>> {
        Some(Box::new(self.clock.clone()?))
    }

    pub(super) fn is_adaptive(&self) -> bool {
        matches!(self.policy, BuiltIn::Adaptive)
    }

    /// Costly entries are fewer, to keep the profile within 1 MiB.
    pub(super) fn quota(&self, cache: &Parts) -> Quota {
        let is_lean = self.is_adaptive() && cache.expiry.usual_times() <= 1;
        let most = match cache.budget.is_weighted {
            true if is_lean => 1024.0,
            true => 768.0,
            // Each set takes whole cache lines, however few its ways.
            false if self.has_own_geometry && cache.geometry().ways() < 8 => 512.0,
            false if is_lean => 1280.0,
            false => 1024.0,
        };
        Quota(most)
    }

    /// The miniature with the index `size`.
    pub(super) fn build(
        &self,
        cache: &Parts,
        size: usize,
        limits: Limits,
    ) -> Result<Box<dyn Miniature>, BuildError> {
        // Under a weight budget the rate of the sample follows the weights, so the capacity must be free
        // to change with it.
        let is_strict = cache.strictness.is_some() && !cache.budget.is_weighted;
        let mut settings = Settings::default();
        settings.options = Options {
            capacity: is_strict.then_some(limits.entries),
            ways: (is_strict && self.has_own_geometry).then(|| cache.geometry().ways()),
            is_unbounded: !is_strict,
            // Each value brings its own time to live.
            expiry: ExpirySettings {
                time_to_idle: cache.expiry.settings.time_to_idle,
                refresh_after: cache.expiry.settings.refresh_after,
                clock: self.clock(),
                ..ExpirySettings::default()
            },
            ..Options::default()
        };
        if cache.budget.is_weighted {
            // Each value brings its own weight too, so this only turns weights on.
            settings.weigher = Some(Box::new(|_, ()| 0));
        }
        let miniature: Box<dyn Miniature> = match self.policy {
            BuiltIn::Adaptive => {
                // Thrift changes which keys stay more than how many hit. The keys of the largest size
                // decide whether a miss is new, so that one learns as much as a real cache does.
                let policy = match size {
                    LARGEST => Adaptive::default(),
                    _ => Adaptive::thrifty(),
                };
                Box::new(Engine::new(settings, policy, ByHash, Unhashed::default())?)
            }
            BuiltIn::Fifo => Box::new(Engine::new(settings, Fifo, ByHash, Unhashed::default())?),
            BuiltIn::Lfu => Box::new(Engine::new(settings, Lfu, ByHash, Unhashed::default())?),
            BuiltIn::Lru => Box::new(Engine::new(settings, Lru, ByHash, Unhashed::default())?),
            BuiltIn::Mru => Box::new(Engine::new(settings, Mru, ByHash, Unhashed::default())?),
        };
        miniature.limit_to(limits);
        Ok(miniature)
    }
}
