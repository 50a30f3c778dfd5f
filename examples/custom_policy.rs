//! A policy of your own: keep what is dear to compute again, in a table that can grow.
//!
//! ```text
//! cargo run --example custom_policy
//! ```

use waycache::policy::{Lru, Policy, Set, Sizing, Way};
use waycache::{BuildError, Cache};

#[derive(Clone)]
struct Report {
    millis_to_build: u64,
}

/// Every tenth is dear.
fn build_report(id: u64) -> Report {
    let millis_to_build = if id % 10 == 0 { 500 } else { 5 };
    Report { millis_to_build }
}

/// Evicts the report that has been idle longest for its cost. A dear report that nobody asks for
/// still leaves in the end.
struct IdleForItsCost;

impl IdleForItsCost {
    fn worth<K>(way: &Way<'_, K, Report>) -> u64 {
        (way.value().millis_to_build << 16) / (way.age() + 1)
    }
}

impl<K> Policy<K, Report> for IdleForItsCost {
    type SetState = ();
    type SlotState = ();

    fn victim(&self, set: Set<'_, K, Report>, _incoming: Option<u64>) -> Option<usize> {
        set.iter().min_by_key(Self::worth).map(|way| way.index())
    }

    /// Opts in to growth: the table follows the entries, the capacity can change, and a weight
    /// budget needs none. That is safe because this policy keeps nothing by the number of a set. One
    /// with a `SlotState` would also copy it in `on_move`.
    fn sizing(&self) -> Sizing {
        Sizing::shared()
    }

    /// The sets now share the capacity, and this decides whose victim goes.
    fn rank(&self, way: Way<'_, K, Report>) -> Option<u64> {
        Some(Self::worth(&way))
    }
}

/// Asks in turn for 100 reports, with room for 32.
fn millis_spent_building(policy: impl Policy<u64, Report>) -> Result<u64, BuildError> {
    let reports = Cache::builder().capacity(32).policy(policy).build()?;
    let mut spent = 0;
    for id in (0..100).cycle().take(10_000) {
        reports.get_or_insert_with(&id, || {
            let report = build_report(id);
            spent += report.millis_to_build;
            report
        });
    }
    Ok(spent)
}

/// Grows to 10,000 reports, and then shrinks to a fifth.
fn dear_reports_left_after_shrinking() -> Result<usize, BuildError> {
    let mut reports = Cache::builder()
        .unbounded()
        .policy(IdleForItsCost)
        .build()?;
    reports.extend((0..10_000).map(|id| (id, build_report(id))));
    assert_eq!(reports.len(), 10_000);
    reports.set_capacity(2_000)?;
    Ok(reports
        .iter()
        .filter(|(_, report)| report.millis_to_build == 500)
        .count())
}

fn main() -> Result<(), BuildError> {
    let by_recency = millis_spent_building(Lru)?;
    let by_cost = millis_spent_building(IdleForItsCost)?;
    println!("Lru spends {by_recency} ms on building reports, IdleForItsCost {by_cost} ms");
    assert!(by_cost * 10 < by_recency);

    let dear = dear_reports_left_after_shrinking()?;
    println!("Shrinking to a fifth keeps {dear} of the 1000 dear reports");
    assert!(dear >= 900);
    Ok(())
}
