//! Checking the settings, and putting an engine together.

use std::any::type_name;

use super::{Engine, StatesOf};
use crate::policy::{Policy, States};
use crate::services::budget::{Budget, UNBOUNDED, Weigher};
use crate::services::expiry::{Expiry, ExpirySettings};
use crate::services::flights::Flights;
use crate::services::listener::Listener;
use crate::support::error::{BuildError, Problem, Rigidity};
use crate::table::{Geometry, SendProof, Table};

/// No address space has room for the table of a larger cache, at 16 bytes an entry.
const LARGEST_CAPACITY: u64 = if usize::BITS < 64 { 1 << 27 } else { 1 << 44 };

/// The settings that do not show in the cache's type.
pub(crate) struct Settings<K, V> {
    pub(crate) capacity: Option<usize>,
    /// A weight budget if there is a weigher, and otherwise a capacity.
    pub(crate) max_capacity: Option<u64>,
    pub(crate) is_unbounded: bool,
    pub(crate) sets: Option<usize>,
    pub(crate) ways: Option<usize>,
    pub(crate) has_mapper: bool,
    pub(crate) expiry: ExpirySettings<K, V>,
    pub(crate) max_weight: Option<u64>,
    pub(crate) weigher: Option<Weigher<K, V>>,
    pub(crate) listener: Option<Listener<K, V>>,
    pub(crate) record_stats: bool,
}

impl<K, V> Default for Settings<K, V> {
    fn default() -> Self {
        Self {
            capacity: None,
            max_capacity: None,
            is_unbounded: false,
            sets: None,
            ways: None,
            has_mapper: false,
            expiry: ExpirySettings::default(),
            max_weight: None,
            weigher: None,
            listener: None,
            record_stats: false,
        }
    }
}

pub(super) fn check_capacity(capacity: usize) -> Result<usize, BuildError> {
    let fits = (capacity as u64) < LARGEST_CAPACITY;
    fits.then_some(capacity)
        .ok_or(Problem::OutOfMemory { capacity }.into())
}

/// How the table starts, the capacity, and whether the table may grow.
type Size<T> = (Geometry, usize, Result<SendProof<T>, Rigidity>);

impl<K, V> Settings<K, V> {
    fn resolve_max_capacity(&mut self) -> Result<(), BuildError> {
        let Some(limit) = self.max_capacity else {
            return Ok(());
        };
        let (earlier, other) = match self.weigher {
            Some(_) => (self.max_weight.replace(limit).is_some(), "max_weight"),
            None => (
                self.capacity
                    .replace(limit.try_into().unwrap_or(usize::MAX))
                    .is_some(),
                "capacity",
            ),
        };
        if earlier {
            Err(Problem::GivenTwice(other).into())
        } else {
            Ok(())
        }
    }

    fn size<P: Policy<K, V>>(&self, policy: &P) -> Result<Size<StatesOf<K, V, P>>, BuildError> {
        if self.is_unbounded && self.capacity.is_some() {
            return Err(Problem::BoundedAndUnbounded.into());
        }
        let sizing = policy.sizing();
        let growth = match sizing.growth {
            _ if self.sets.is_some() || self.ways.is_some() => Err(Rigidity::Geometry),
            _ if self.has_mapper => Err(Rigidity::Mapper),
            Some(proof) if sizing.shares_capacity || self.capacity.is_none() => Ok(proof),
            _ => Err(Rigidity::Policy(type_name::<P>())),
        };
        let has_count = self.capacity.is_some() || self.sets.zip(self.ways).is_some();
        let needs_growth = self.is_unbounded || (self.max_weight.is_some() && !has_count);
        match growth {
            Err(why) if needs_growth => Err(Problem::CannotGrow(why).into()),
            Err(_) => {
                let geometry = Geometry::strict(self.capacity, self.sets, self.ways)?;
                Ok((geometry, geometry.capacity(), growth))
            }
            Ok(_) if !needs_growth && !has_count => Err(Problem::NoCapacity.into()),
            Ok(_) => {
                let capacity = self.capacity.map_or(Ok(UNBOUNDED), check_capacity)?;
                Ok((Geometry::first_stage(capacity), capacity, growth))
            }
        }
    }
}

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    pub(crate) fn new(
        mut settings: Settings<K, V>,
        mut policy: P,
        mapper: M,
        hasher: S,
    ) -> Result<Self, BuildError> {
        settings.resolve_max_capacity()?;
        let (geometry, capacity, growth) = settings.size(&policy)?;
        let is_weighted = settings.weigher.is_some();
        if settings.max_weight.is_some() && !is_weighted {
            return Err(Problem::NoWeigher.into());
        }
        let expiry = Expiry::new(settings.expiry)?;

        let stamp_width = policy.stamp_width(is_weighted);
        let table = Table::new(geometry, stamp_width, || States::new(&geometry));
        let table = table.ok_or_else(|| geometry.too_large())?;
        if geometry.is_strict() {
            (policy.prepare(geometry.sets(), geometry.ways())).map_err(|_| geometry.too_large())?;
        }
        let max_weight = settings.max_weight.unwrap_or(u64::MAX);
        Ok(Self {
            table,
            hasher,
            mapper,
            policy,
            fixed_sets: if geometry.is_strict() {
                geometry.sets()
            } else {
                0
            },
            has_services: expiry.is_configured() || is_weighted || settings.listener.is_some(),
            records_stats: settings.record_stats,
            budget: Budget::new(capacity, growth.is_ok(), settings.weigher, max_weight),
            growth,
            expiry,
            listener: settings.listener,
            flights: Flights::new(),
        })
    }
}
