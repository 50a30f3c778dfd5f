//! The hit ratio over a range of sizes, as bars.

use crate::options::Options;
use crate::shape::Shape;
use crate::terminal::percent;
use crate::trace::Trace;
use crate::{Failure, run};

/// The length of a bar at 100%.
const BAR_COLUMNS: usize = 40;

/// The range is a thousandfold.
const DOUBLINGS: u32 = 10;

/// Powers of two, up to the first that holds everything. Equal steps make the gains comparable.
pub fn sizes(everything: u64) -> Vec<u64> {
    let largest = everything.checked_next_power_of_two().unwrap_or(u64::MAX);
    let halved = (0..=DOUBLINGS).rev().map(|halvings| largest >> halvings);
    halved.filter(|&size| size > 0).collect()
}

pub fn print(
    trace: &Trace,
    mut shapes: Vec<Shape>,
    options: &Options,
    mut print: impl FnMut(String) -> Result<(), Failure>,
) -> Result<(), Failure> {
    shapes.sort();
    shapes.dedup();
    let ratio = |hits: usize| percent(hits as u128, trace.requests.len() as u128);
    let width = shapes
        .iter()
        .map(|shape| shape.label().len())
        .max()
        .unwrap_or(0);
    let has_budget = shapes.iter().any(|shape| shape.max_bytes.is_some());
    let axis = if has_budget { "budget" } else { "capacity" };

    for &policy in &options.policy {
        print(format!("\n{policy}: hit ratio by {axis}"))?;
        let mut ratios = Vec::new();
        for &shape in &shapes {
            let ratio = ratio(
                run::replay(trace, shape, policy, options.threads)?
                    .hits
                    .requests,
            );
            print(format!(
                "  {:>width$} {}",
                shape.label(),
                bar(ratio, ratios.last().copied())
            ))?;
            ratios.push(ratio);
        }
        let best = ratios.iter().copied().fold(0.0, f64::max);
        if let Some(enough) = ratios.iter().position(|ratio| best - ratio <= 1.0) {
            let label = shapes[enough].label();
            print(format!(
                "  {label} is the smallest within one point of the best here."
            ))?;
        }
    }
    let ceiling = ratio(trace.requests.len() - trace.distinct_keys);
    print(format!(
        "\nNo cache can exceed {ceiling:.2}%: the first request for each key misses."
    ))
}

fn bar(ratio: f64, previous: Option<f64>) -> String {
    let filled = "#".repeat((ratio / 100.0 * BAR_COLUMNS as f64).round() as usize);
    let gain = previous.map_or_else(String::new, |previous| {
        format!(" {:>+7.2}", ratio - previous)
    });
    format!("|{filled:BAR_COLUMNS$}| {ratio:>6.2}%{gain}")
}
