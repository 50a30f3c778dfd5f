//! waycache on each row.

use std::hint::black_box;

use waycache::{Builder, Cache};

use super::{HOUR, Server, budget_of, load_arc, load_number, serving, weight_of};
use crate::rows::{Row, Setup};

pub fn build(row: &Row) -> Server {
    let builder = Cache::<u64, u64>::builder();
    match row.setup {
        Setup::Plain | Setup::TimeToIdle => {
            let mut builder = builder.capacity(row.entries);
            if row.setup == Setup::TimeToIdle {
                builder = builder.time_to_idle(HOUR);
            }
            get_or_insert!(built(builder))
        }
        Setup::Profiled => get_or_insert!(built(builder.capacity(row.entries).record_profile())),
        Setup::ByteBudget => {
            let builder = builder.max_weight(budget_of(row));
            get_or_insert!(built(builder.weigher(|_, &value| value)), weight_of)
        }
        Setup::LoadsNumbers => loading(row, load_number),
        Setup::LoadsArcs => loading(row, load_arc),
        Setup::Sessions => insert_or!(invalidate, built(builder.unbounded().time_to_live(HOUR))),
    }
}

fn loading<V: Clone + Send + Sync + 'static>(row: &Row, load: fn() -> V) -> Server {
    let builder = Cache::builder().capacity(row.entries);
    let cache = built(builder.time_to_live(HOUR).record_stats());
    serving(cache, move |cache, request| {
        black_box(cache.get_or_insert_with(&request.key, load));
    })
}

fn built<V: Send + Sync + 'static>(builder: Builder<u64, V>) -> Cache<u64, V> {
    builder.build().expect("the settings combine")
}
