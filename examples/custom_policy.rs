//! A policy of your own: keep what is dear to compute again.
//!
//! ```text
//! cargo run --example custom_policy
//! ```

use waycache::policy::{Lru, Policy, Set};
use waycache::{BuildError, Cache};

#[derive(Clone)]
struct Report {
    millis_to_build: u64,
}

/// Evicts the report that has been idle longest for its cost. A dear report that nobody asks for
/// still leaves in the end.
struct IdleForItsCost;

impl<K> Policy<K, Report> for IdleForItsCost {
    type SetState = ();
    type SlotState = ();

    fn victim(&self, set: Set<'_, K, Report>, _incoming: Option<u64>) -> Option<usize> {
        set.iter()
            .min_by_key(|way| (way.value().millis_to_build << 16) / (way.age() + 1))
            .map(|way| way.index())
    }
}

/// Asks in turn for 100 reports, of which every tenth is dear, with room for 32.
fn millis_spent_building(policy: impl Policy<u64, Report>) -> Result<u64, BuildError> {
    let reports = Cache::builder().capacity(32).policy(policy).build()?;
    let mut spent = 0;
    for id in (0..100).cycle().take(10_000) {
        reports.get_or_insert_with(&id, || {
            let millis_to_build = if id % 10 == 0 { 500 } else { 5 };
            spent += millis_to_build;
            Report { millis_to_build }
        });
    }
    Ok(spent)
}

fn main() -> Result<(), BuildError> {
    let by_recency = millis_spent_building(Lru)?;
    let by_cost = millis_spent_building(IdleForItsCost)?;
    println!("Lru spends {by_recency} ms on building reports, IdleForItsCost {by_cost} ms");
    assert!(by_cost * 10 < by_recency);
    Ok(())
}
