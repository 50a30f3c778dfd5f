//! The table of each policy's hits and throughput at one size.

use crate::options::Options;
use crate::shape::Shape;
use crate::terminal::{grouped, percent};
use crate::trace::Trace;
use crate::{Failure, run};

pub fn print(
    trace: &Trace,
    shape: Shape,
    options: &Options,
    mut print: impl FnMut(String) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let requests = trace.requests.len();
    let (total, requested_bytes) = (grouped(requests), trace.requested_bytes());
    print(format!("\n{}", shape.check()?))?;
    for &policy in &options.policy {
        let run::Outcome { hits, elapsed } = run::replay(trace, shape, policy, options.threads)?;
        let share = format!("({:.2}%)", percent(hits.requests as u128, requests as u128));
        let byte_share = requested_bytes.map_or_else(String::new, |bytes| {
            format!(" {:>6.2}% of bytes", percent(hits.bytes, bytes))
        });
        print(format!(
            "  {policy:<8}  {:>width$} hits of {total} {share:<9}{byte_share} {:>11} requests/s",
            grouped(hits.requests),
            grouped((requests as f64 / elapsed.as_secs_f64()) as usize),
            width = total.len(),
        ))?;
    }
    Ok(())
}
