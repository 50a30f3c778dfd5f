//! A mutex per set on each row that needs no weights.

use foldhash::fast::RandomState;

use super::{Server, load_arc, load_number};
use crate::locked::MutexPerSet;
use crate::rows::{Row, Setup};

pub fn build(row: &Row) -> Option<Server> {
    Some(match row.setup {
        Setup::Plain | Setup::Profiled | Setup::TimeToIdle => get_or_insert!(built(row)),
        Setup::ByteBudget => return None,
        Setup::LoadsNumbers => get_or_insert!(built(row), |_| load_number()),
        Setup::LoadsArcs => get_or_insert!(built(row), |_| load_arc()),
        Setup::Sessions => insert_or!(remove, built(row)),
    })
}

fn built<V>(row: &Row) -> MutexPerSet<u64, V, RandomState> {
    MutexPerSet::new(row.entries)
}
