//! The drawing of the hit ratio over sizes.

use super::{LOG, assert_fails, results};

fn labels(output: &str) -> Vec<&str> {
    let bars = output.lines().filter_map(|line| line.split_once('|'));
    bars.map(|(label, _)| label.trim()).collect()
}

#[test]
fn the_bars_show_where_more_memory_stops_paying() {
    // Four keys in a loop, and then twelve that never return.
    let keys = (0..28).map(|i| i % 4).chain(4..16);
    let log: String = keys.map(|key| format!("{key}\n")).collect();
    let output = results("- --curve --ways 16 --policy lru", log);
    let expected = "
lru: hit ratio by capacity
   1 |                                        |   0.00%
   2 |                                        |   0.00%   +0.00
   4 |########################                |  60.00%  +60.00
   8 |########################                |  60.00%   +0.00
  16 |########################                |  60.00%   +0.00
  4 is the smallest within one point of the best here.
No cache can exceed 60.00%: the first request for each key misses.";
    assert!(output.ends_with(expected), "{output}");
}

#[test]
fn sizes_double_until_everything_fits_and_only_the_default_policy_runs() {
    let log: String = (0..3000).map(|key| format!("{key}\n")).collect();
    let output = results("- --curve", log);
    assert_eq!(
        labels(&output).join(" "),
        "4 8 16 32 64 128 256 512 1,024 2,048 4,096"
    );
    assert!(output.contains("adaptive: hit ratio"), "{output}");
}

#[test]
fn given_sizes_are_drawn_in_order_for_each_policy() {
    let output = results(
        "- --curve --capacity 30 --capacity 2 --policy lru,fifo",
        LOG,
    );
    assert_eq!(labels(&output), ["2", "30", "2", "30"]);
    assert_fails("- --curve --sets 1 --ways 2", b"", 2, "cannot be used with");
}

#[test]
fn with_sizes_the_curve_is_over_bytes() {
    let output = results(
        "- --curve --key-column 1 --size-column 2",
        "a,1000000\na,1000000\n",
    );
    let labels = labels(&output);
    assert_eq!((labels[0], labels[10]), ("1 KiB", "1 MiB"));
    assert!(output.contains("1 MiB is the smallest"), "{output}");
}
