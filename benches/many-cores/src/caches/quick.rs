//! quick_cache on each row, with the shards that it would choose on a given machine.

use std::hint::black_box;

use quick_cache::sync::Cache;
use quick_cache::{OptionsBuilder, UnitWeighter, Weighter};

use super::{Server, budget_of, load_arc, load_number, serving, weight_of};
use crate::rows::{Row, Setup};

const SHARDS_TO_A_CORE: usize = 4;

#[derive(Clone)]
struct OwnWeight;

impl Weighter<u64, u64> for OwnWeight {
    fn weight(&self, _: &u64, value: &u64) -> u64 {
        *value
    }
}

pub fn build(row: &Row, cores: usize) -> Server {
    match row.setup {
        Setup::Plain | Setup::Profiled | Setup::TimeToIdle => get_or_insert!(counted(row, cores)),
        Setup::ByteBudget => {
            get_or_insert!(weighted(row, cores, budget_of(row), OwnWeight), weight_of)
        }
        Setup::LoadsNumbers => loading(counted(row, cores), load_number),
        Setup::LoadsArcs => loading(counted(row, cores), load_arc),
        Setup::Sessions => insert_or!(remove, counted(row, cores)),
    }
}

fn loading<V: Clone + Send + Sync + 'static>(cache: Cache<u64, V>, load: fn() -> V) -> Server {
    serving(cache, move |cache, request| {
        _ = black_box(cache.get_or_insert_with(&request.key, || Ok::<_, ()>(load())));
    })
}

fn counted<V: Clone>(row: &Row, cores: usize) -> Cache<u64, V> {
    weighted(row, cores, row.entries as u64, UnitWeighter)
}

fn weighted<V: Clone, W: Weighter<u64, V> + Clone>(
    row: &Row,
    cores: usize,
    budget: u64,
    weighter: W,
) -> Cache<u64, V, W> {
    let options = OptionsBuilder::new()
        .shards(SHARDS_TO_A_CORE * cores)
        .estimated_items_capacity(row.entries)
        .weight_capacity(budget)
        .build()
        .expect("the options are complete");
    Cache::with_options(options, weighter, Default::default(), Default::default())
}
