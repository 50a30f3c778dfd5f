//! The caches whose heap is measured.

use std::fmt;
use std::time::Duration;

use waycache_benches::contender::{Contender, Visitor};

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
        // A table on huge pages is mapped past the allocator, and would not be counted.
        let ours = waycache::Cache::builder()
            .capacity(capacity)
            .huge_pages(false);
        let time_to_live = Duration::from_secs(3600);
        match self {
            Self::Plain(Contender::Waycache) => to.visit(ours.build().expect("it is valid")),
            Self::Plain(contender) => contender.build(capacity, to),
            Self::Expiring => to.visit(
                ours.time_to_live(time_to_live)
                    .build()
                    .expect("it is valid"),
            ),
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
