//! The caches whose heap is measured.

use std::fmt;

use waycache_benches::contender::{Contender, Visitor};
use waycache_benches::setup::Settings;

#[derive(Clone, Copy)]
pub enum Variant {
    Plain(Contender),
    /// waycache with a time to live.
    Expiring,
    /// quick_cache after `reserve`, which spares it the slack of growing by doubling.
    Reserved,
}

impl Variant {
    /// The contender as it comes, and then any other way to set it up.
    pub fn all_of(contender: Contender) -> impl Iterator<Item = Self> {
        let other = match contender {
            Contender::Waycache => Some(Self::Expiring),
            Contender::QuickCache => Some(Self::Reserved),
            _ => None,
        };
        [Self::Plain(contender)].into_iter().chain(other)
    }

    pub fn build<T: Visitor<u64, u64>>(self, capacity: usize, to: T) -> T::Output {
        match self {
            Self::Plain(contender) => contender.build(capacity, to),
            Self::Expiring => Settings::expiring(capacity)
                .build(Contender::Waycache, to)
                .expect("waycache has a time to live"),
            Self::Reserved => {
                let cache = quick_cache::sync::Cache::new(capacity);
                cache.reserve(capacity);
                to.visit(cache)
            }
        }
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Plain(contender) => contender.fmt(f),
            Self::Expiring => write!(f, "{} (time to live)", Contender::Waycache),
            Self::Reserved => write!(f, "{} (after reserve)", Contender::QuickCache),
        }
    }
}
