//! The arithmetic between the slices and the printed table.

use std::time::Duration;

use waycache_benches::driver::Tally;
use waycache_benches::summary::Series;
use waycache_benches::table::{Table, thousands};

/// Slices of two seconds at these rates, in which a quarter of the lookups hit.
fn series(millions_a_second: [usize; 5]) -> Series {
    let mut series = Series::default();
    for rate in millions_a_second {
        let tally = Tally {
            requests: rate * 2_000_000,
            lookups: 8,
            hits: 2,
        };
        series.push(tally, Duration::from_secs(2));
    }
    series
}

#[test]
fn a_series_reports_its_median_rate_and_its_hit_ratio() {
    let series = series([4, 100, 1, 5, 2]);
    assert_eq!((series.rate(), series.nanoseconds()), (4.0, 250.0));
    assert_eq!(series.hits(), "25.0%");
}

#[test]
fn ratios_are_paired_by_round() {
    // The ratios are 5, 1, 4, 2 and 3, while the medians of the rates are 4 and 2.
    let (ours, theirs) = (series([5, 2, 4, 4, 30]), series([1, 2, 1, 2, 10]));
    assert_eq!(ours.over(&theirs).to_string(), "3.00 (2.00-4.00)");
}

#[test]
fn a_table_is_aligned_markdown() {
    let mut table = Table::new(["Cache", "n"]);
    table.row("a", [thousands(1_002_003)]);
    let lines = [
        "| Cache |         n |",
        "| ----- | --------: |",
        "| a     | 1,002,003 |",
    ];
    assert_eq!(table.to_string().lines().collect::<Vec<_>>(), lines);
}
