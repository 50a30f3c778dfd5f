//! moka on each row, with waycache's hasher.

use std::hint::black_box;

use foldhash::fast::RandomState;
use moka::sync::{Cache, CacheBuilder};

use super::{HOUR, Server, budget_of, load_arc, load_number, serving, weight_of};
use crate::rows::{Row, Setup};

pub fn build(row: &Row) -> Server {
    let counted = CacheBuilder::new(row.entries as u64);
    match row.setup {
        Setup::Plain | Setup::Profiled => get_or_insert!(built(counted)),
        Setup::TimeToIdle => get_or_insert!(built(counted.time_to_idle(HOUR))),
        Setup::ByteBudget => {
            let builder = CacheBuilder::new(budget_of(row)).weigher(|_, &value| value as u32);
            get_or_insert!(built(builder), weight_of)
        }
        Setup::LoadsNumbers => loading(row, load_number),
        Setup::LoadsArcs => loading(row, load_arc),
        Setup::Sessions => insert_or!(invalidate, built(Cache::builder().time_to_live(HOUR))),
    }
}

fn loading<V: Clone + Send + Sync + 'static>(row: &Row, load: fn() -> V) -> Server {
    let cache = built(CacheBuilder::new(row.entries as u64).time_to_live(HOUR));
    serving(cache, move |cache, request| {
        black_box(cache.get_with(request.key, load));
    })
}

fn built<V: Clone + Send + Sync + 'static>(
    builder: CacheBuilder<u64, V, Cache<u64, V>>,
) -> Cache<u64, V, RandomState> {
    builder.build_with_hasher(RandomState::default())
}
