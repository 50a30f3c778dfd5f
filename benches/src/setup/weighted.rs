//! Caches that are bounded by the weight of their values.

use crate::contender::{Contender, Visitor};
use crate::subject::{FastHash, Key, Value};

/// A value that knows its weight.
pub trait Weighed: Value {
    /// Its size in bytes.
    fn weight(&self) -> u32;
}

/// Makes quick_cache ask each value for its weight.
#[derive(Clone)]
pub struct ByValue;

impl<K, V: Weighed> quick_cache::Weighter<K, V> for ByValue {
    fn weight(&self, _: &K, value: &V) -> u64 {
        value.weight().into()
    }
}

/// A bound on the total weight.
#[derive(Clone, Copy)]
pub struct Budget {
    /// The bound.
    pub bytes: u64,
    /// How many values of the mean weight fit. quick_cache asks for this estimate.
    pub fit: usize,
}

macro_rules! ours {
    ($name:ident, $budget:expr) => {
        $name::Cache::<K, V>::builder()
            .max_weight($budget.bytes)
            .weigher(|_, value| value.weight().into())
    };
}

impl Budget {
    /// Builds an empty cache and hands it to `to`, if the contender can weigh its values.
    pub fn build<K: Key, V: Weighed, T: Visitor<K, V>>(
        self,
        contender: Contender,
        to: T,
    ) -> Option<T::Output> {
        const VALID: &str = "a budget and a weigher are enough";
        Some(match contender {
            Contender::Waycache => to.visit(self.waycache().build().expect(VALID)),
            Contender::Seize => to.visit(ours!(waycache_seize, self).build().expect(VALID)),
            #[cfg(feature = "released")]
            Contender::Released => to.visit(ours!(waycache_released, self).build().expect(VALID)),
            Contender::QuickCache | Contender::QuickCache256 => {
                to.visit(super::quick_cache(contender, self.fit, self.bytes, ByValue))
            }
            Contender::Moka => to.visit(self.moka()),
            _ => return None,
        })
    }

    /// The settings of a waycache that knows only the budget.
    pub fn waycache<K: Key, V: Weighed>(self) -> waycache::Builder<K, V> {
        ours!(waycache, self)
    }

    /// A quick_cache that is told the fit.
    pub fn quick_cache<K: Key, V: Weighed>(self) -> quick_cache::sync::Cache<K, V, ByValue> {
        super::quick_cache(Contender::QuickCache, self.fit, self.bytes, ByValue)
    }

    /// A moka that knows only the budget.
    pub fn moka<K: Key, V: Weighed>(self) -> moka::sync::Cache<K, V, FastHash> {
        moka::sync::CacheBuilder::new(self.bytes)
            .weigher(|_, value: &V| value.weight())
            .build_with_hasher(FastHash::default())
    }
}
