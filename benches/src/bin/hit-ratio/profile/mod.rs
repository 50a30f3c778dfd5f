//! How far the estimates of `record_profile` are from the truth.

mod truth;

use std::io::Write;
use std::path::Path;

use waycache::Profile;

use crate::sized_cells::{self, MIB, Object};
use crate::{Failure, Options, cells, report, trace};
use truth::{Replay, Truth};

/// The index of the cache's own size on the curve. The profile counts that point exactly, so it would only
/// flatter the mean, and is left out.
const OWN: usize = 2;

/// Estimates less the truth, in points.
#[derive(Default)]
struct Errors {
    curve: Vec<f64>,
    causes: Vec<f64>,
}

pub fn print(path: &Path, options: &Options, out: &mut impl Write) -> Result<(), Failure> {
    let mut errors = Errors::default();
    let (unit, causes) = match options.sized {
        Some(_) => ("budget, MiB", &[][..]),
        None => ("capacity", &["new", "evicted", "expired", "removed"][..]),
    };
    writeln!(
        out,
        "The profile's estimate less the truth, in points of hit ratio and of the misses.\n"
    )?;
    let titles = ["trace", unit, "1/4", "1/2", "2x", "4x"];
    report::header(out, titles.iter().chain(causes))?;
    let mut measure = |name: &str, label: u64, requests: &[Object], bound: u64| {
        let replay = Replay::new(requests, bound, options);
        errors.measure(&replay, (name, label), options, out)
    };
    if let Some(sized_trace) = &options.sized {
        for cell in sized_cells::read(sized_trace, path)? {
            let bytes = cell.budget.bytes;
            measure(&cell.trace, bytes / MIB, &cell.requests, bytes)?;
        }
    } else {
        for trace in trace::read_all(path)? {
            let objects = trace.keys.iter().map(|&id| Object { id, bytes: 1 });
            let requests: Vec<_> = objects.collect();
            for capacity in cells::capacities(&trace, &options.capacity) {
                measure(&trace.name, capacity as u64, &requests, capacity as u64)?;
            }
        }
    }
    errors.judge(options, out)
}

impl Errors {
    fn measure(
        &mut self,
        replay: &Replay<'_>,
        (name, label): (&str, u64),
        options: &Options,
        out: &mut impl Write,
    ) -> Result<(), Failure> {
        let truth = Truth::of(replay)?;
        for _ in 0..options.runs.get() {
            let (profile, causes) = truth.profile(replay)?;
            let curve = curve_errors(&profile, &truth);
            let misses = profile.misses;
            let estimates = [misses.new, misses.evicted, misses.expired, misses.removed];
            let causes = (estimates.iter().zip(causes.iter().flatten()))
                .map(|(estimate, truth)| 100.0 * (estimate - truth))
                .collect::<Vec<_>>();
            report::row(out, name, label, curve.iter().chain(&causes))?;
            if options.show {
                writeln!(out, "\n{profile}\n")?;
            }
            self.curve.extend(curve);
            self.causes.extend(causes);
        }
        Ok(())
    }

    fn judge(&self, options: &Options, out: &mut impl Write) -> Result<(), Failure> {
        writeln!(out)?;
        let mut figures = Vec::new();
        for (what, errors, limits) in [
            (
                "curve",
                &self.curve,
                [options.mean_error, options.worst_error],
            ),
            ("causes", &self.causes, [None, options.cause_error]),
        ] {
            if !errors.is_empty() {
                let sizes = || errors.iter().map(|error| error.abs());
                let (mean, worst) = (report::mean(sizes()), sizes().fold(0.0, f64::max));
                let count = errors.len();
                writeln!(
                    out,
                    "Error of the {what}, over {count} figures: mean {mean:.2}, worst {worst:.2}"
                )?;
                figures.extend([
                    ("mean", what, mean, limits[0]),
                    ("worst", what, worst, limits[1]),
                ]);
            }
        }
        for (kind, what, error, limit) in figures {
            if let Some(limit) = limit.filter(|limit| error > *limit) {
                return Err(format!(
                    "the {kind} error of the {what}, {error:.2}, is above {limit}"
                )
                .into());
            }
        }
        Ok(())
    }
}

fn curve_errors(profile: &Profile, truth: &Truth) -> Vec<f64> {
    let others = (profile.curve.iter().enumerate()).filter(|(index, _)| *index != OWN);
    (others.zip(truth.hit_ratios))
        .map(|((_, point), truth)| 100.0 * (point.hit_ratio - truth))
        .collect()
}
