//! Checking the settings, and putting an engine together.

use std::any::type_name;

use super::Engine;
use super::hooks::{ExpireAfter, Hooks, Listener, Weigher};
use super::parts::{Parts, Upper, feature};
use super::profile::{self, Blueprint};
use crate::policy::{BuiltIn, Policy};
use crate::services::budget::{Budget, NO_LIMIT};
use crate::services::expiry::{Expiry, ExpirySettings};
use crate::services::profile::sample::Sample;
use crate::support::error::{BuildError, Problem, Rigidity};
use crate::support::sync::Tally;
use crate::table::{Format, Geometry, Owner, StampWidth, Tables};

/// No address space has room for the table of a larger cache, at 16 bytes an entry.
const LARGEST_CAPACITY: u64 = if usize::BITS < 64 { 1 << 27 } else { 1 << 44 };

/// The settings that do not show in the cache's type.
pub(crate) struct Settings<K, V> {
    pub(crate) options: Options,
    pub(crate) weigher: Option<Weigher<K, V>>,
    pub(crate) expire_after: Option<ExpireAfter<K, V>>,
    pub(crate) listener: Option<Listener<K, V>>,
}

impl<K, V> Default for Settings<K, V> {
    fn default() -> Self {
        Self {
            options: Options::default(),
            weigher: None,
            expire_after: None,
            listener: None,
        }
    }
}

/// Those that do not depend on the key and value types either.
#[derive(Default)]
pub(crate) struct Options {
    pub(crate) capacity: Option<usize>,
    /// A weight budget if there is a weigher, and otherwise a capacity.
    pub(crate) max_capacity: Option<u64>,
    pub(crate) initial_capacity: usize,
    pub(crate) is_unbounded: bool,
    pub(crate) sets: Option<usize>,
    pub(crate) ways: Option<usize>,
    pub(crate) has_mapper: bool,
    pub(crate) expiry: ExpirySettings,
    pub(crate) max_weight: Option<u64>,
    pub(crate) record_stats: bool,
    pub(crate) profile: Option<profile::Start>,
    pub(crate) release_promptly: bool,
    pub(crate) avoids_huge_pages: bool,
}

pub(super) fn check_capacity(capacity: usize) -> Result<usize, BuildError> {
    let fits = (capacity as u64) < LARGEST_CAPACITY;
    fits.then_some(capacity)
        .ok_or(Problem::OutOfMemory { capacity }.into())
}

/// What the plan must know of the user's code.
struct Traits {
    policy: &'static str,
    built_in: Option<BuiltIn>,
    can_grow: bool,
    shares_capacity: bool,
    is_native: bool,
    has_weigher: bool,
    has_listener: bool,
}

/// Settings that have been checked.
struct Plan {
    geometry: Geometry,
    format: Format,
    /// Why the table is strict, if it is.
    rigidity: Option<Rigidity>,
    expiry: Expiry,
    blueprint: Option<Blueprint>,
    options: Options,
    traits: Traits,
}

impl Options {
    fn resolve_max_capacity(&mut self, has_weigher: bool) -> Result<(), BuildError> {
        let Some(limit) = self.max_capacity else {
            return Ok(());
        };
        let (is_given_twice, other) = match usize::try_from(limit) {
            _ if has_weigher => (self.max_weight.replace(limit).is_some(), "max_weight"),
            Ok(capacity) if limit < 1 << 44 && capacity < usize::MAX => {
                (self.capacity.replace(capacity).is_some(), "capacity")
            }
            // No memory could hold that many, so it is how moka's users say "no bound".
            _ => {
                self.is_unbounded = true;
                (self.capacity.is_some(), "capacity")
            }
        };
        if is_given_twice {
            Err(Problem::GivenTwice(other).into())
        } else {
            Ok(())
        }
    }

    fn rigidity(&self, traits: &Traits) -> Option<Rigidity> {
        if self.sets.is_some() || self.ways.is_some() {
            Some(Rigidity::Geometry)
        } else if self.has_mapper {
            Some(Rigidity::Mapper)
        } else {
            let grows = traits.can_grow && (traits.shares_capacity || self.capacity.is_none());
            (!grows).then_some(Rigidity::Policy(traits.policy))
        }
    }

    fn plan(mut self, traits: Traits) -> Result<Plan, BuildError> {
        self.resolve_max_capacity(traits.has_weigher)?;
        if self.is_unbounded && self.capacity.is_some() {
            return Err(Problem::BoundedAndUnbounded.into());
        }
        let rigidity = self.rigidity(&traits);
        let has_count = self.capacity.is_some() || self.sets.zip(self.ways).is_some();
        let needs_growth = self.is_unbounded || (self.max_weight.is_some() && !has_count);
        let geometry = match rigidity {
            Some(why) if needs_growth => return Err(Problem::CannotGrow(why).into()),
            Some(_) => Geometry::strict(self.capacity, self.sets, self.ways)?,
            None if !needs_growth && !has_count => return Err(Problem::NoCapacity.into()),
            None => {
                let capacity = self.capacity.map_or(Ok(usize::MAX), check_capacity)?;
                self.initial_capacity = self.initial_capacity.min(capacity);
                if self.initial_capacity as u64 >= LARGEST_CAPACITY {
                    return Err(Problem::NoRoom {
                        entries: self.initial_capacity,
                    }
                    .into());
                }
                Geometry::initial(capacity, self.initial_capacity)
            }
        };
        if self.max_weight.is_some() && !traits.has_weigher {
            return Err(Problem::NoWeigher.into());
        }
        let format = Format {
            stamp_width: if traits.is_native {
                StampWidth::Short
            } else {
                StampWidth::Full
            },
            has_weight_classes: traits.is_native && traits.has_weigher,
            may_use_huge_pages: !self.avoids_huge_pages,
        };
        let blueprint = (self.profile)
            .map(|_| Blueprint::new(&mut self, traits.built_in, traits.policy))
            .transpose()?;
        let expiry = Expiry::new(std::mem::take(&mut self.expiry))?;
        Ok(Plan {
            geometry,
            format,
            rigidity,
            expiry,
            blueprint,
            options: self,
            traits,
        })
    }
}

impl Plan {
    fn out_of_memory(&self) -> BuildError {
        match self.rigidity {
            Some(_) => self.geometry.too_large(),
            None => Problem::NoRoom {
                entries: self.options.initial_capacity,
            }
            .into(),
        }
    }

    fn into_parts(self, tables: Tables<Upper>) -> Result<Parts, BuildError> {
        let Self {
            geometry,
            rigidity,
            expiry,
            blueprint,
            options,
            traits,
            ..
        } = self;
        let shared_capacity = options.capacity.filter(|_| rigidity.is_none());
        let max_weight = traits
            .has_weigher
            .then(|| options.max_weight.unwrap_or(NO_LIMIT));
        let features = (u8::from(options.record_stats) * feature::STATS)
            | (u8::from(options.release_promptly) * feature::PROMPT_RELEASE)
            | (u8::from(geometry.is_strict()) * feature::STRICT)
            | (u8::from(traits.has_weigher || expiry.usual_times() > 0) * feature::EXTRAS)
            | (u8::from(traits.has_listener) * feature::LISTENER);
        let mut parts = Parts {
            tables,
            features: features.into(),
            fixed_sets: if geometry.is_strict() {
                geometry.sets()
            } else {
                0
            },
            strictness: rigidity.map(|why| (why, geometry.capacity())),
            reserved: options.initial_capacity,

            budget: Budget::new(
                shared_capacity.map_or(NO_LIMIT, |capacity| capacity as u64),
                max_weight,
            ),
            expiry,
            next_due: Tally::default(),
            sample: Sample::none(),
            profiler: None,
            sweep_hand: Default::default(),
        };
        parts.tables.reclaimer.set_allowance(&parts.allowance(|| 0));
        if let Some((start, blueprint)) = options.profile.zip(blueprint) {
            parts.profiler = Some(start(blueprint, &parts)?);
        }
        Ok(parts)
    }
}

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    pub(crate) fn new(
        settings: Settings<K, V>,
        mut policy: P,
        mapper: M,
        hasher: S,
    ) -> Result<Self, BuildError> {
        let Settings {
            mut options,
            weigher,
            expire_after,
            listener,
        } = settings;
        options.expiry.has_expire_after = expire_after.is_some();
        let (sizing, is_native) = (policy.sizing(), policy.native().is_some());
        let plan = options.plan(Traits {
            policy: type_name::<P>(),
            built_in: policy.built_in(),
            can_grow: sizing.growth.is_some(),
            shares_capacity: sizing.shares_capacity,
            is_native,
            has_weigher: weigher.is_some(),
            has_listener: listener.is_some(),
        })?;
        let Some((owner, tables)) =
            Owner::with_tables(plan.geometry, plan.format, !is_native, sizing.growth)
        else {
            return Err(plan.out_of_memory());
        };
        if plan.geometry.is_strict()
            && policy
                .prepare(plan.geometry.sets(), plan.geometry.ways())
                .is_err()
        {
            return Err(plan.out_of_memory());
        }
        let hooks = Hooks {
            policy,
            weigher,
            expire_after,
            listener,
            owner,
        };
        Ok(Self {
            parts: plan.into_parts(tables)?,
            hooks,
            hasher,
            mapper,
        })
    }
}
