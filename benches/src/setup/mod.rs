//! Caches with settings other than a capacity. Not every contender has each of them.

mod settings;
mod weighted;

use quick_cache::{OptionsBuilder, Weighter};

use crate::contender::Contender;
use crate::subject::{Key, Value};

pub use settings::{Settings, TIME_TO_LIVE};
pub use weighted::{Budget, ByValue, Weighed};

/// What quick_cache would choose on a machine with 64 cores.
const MANY_SHARDS: usize = 256;

/// As `Cache::with_weighter`, but for the shards of [`Contender::QuickCache256`].
fn quick_cache<K: Key, V: Value, W: Weighter<K, V> + Clone>(
    contender: Contender,
    estimated_entries: usize,
    max_weight: u64,
    weighter: W,
) -> quick_cache::sync::Cache<K, V, W> {
    let mut options = OptionsBuilder::new();
    options
        .estimated_items_capacity(estimated_entries)
        .weight_capacity(max_weight);
    if contender == Contender::QuickCache256 {
        options.shards(MANY_SHARDS);
    }
    let options = options.build().expect("the options are complete");
    quick_cache::sync::Cache::with_options(
        options,
        weighter,
        Default::default(),
        Default::default(),
    )
}
