//! A profile as a table for an operator.

use std::fmt;

use super::OWN;
use super::result::{ENOUGH_SAMPLES, Profile};

const MULTIPLES: [&str; super::POINTS] = ["1/4", "1/2", "now", "2x", "4x"];

/// The layout is for people, and may change between releases.
impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (samples, requests) = (thousands(self.samples), thousands(self.requests));
        write!(f, "Estimated from {samples} of {requests} lookups.")?;
        if !self.has_enough_samples() {
            let enough = thousands(ENOUGH_SAMPLES);
            write!(f, " That is too few samples to act on: wait for {enough}.")?;
        }
        self.write_curve(f)?;
        self.write_causes(f)
    }
}

impl Profile {
    fn write_curve(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(own) = self.curve.get(OWN) else {
            return write!(f, "\n\nThe cache has no bound, so no size would hit more.");
        };
        let unit = self.bounds.weight.map_or("Entries", |_| "Weight");
        let widths = self.curve.iter().map(|point| thousands(point.size).len());
        let width = widths.fold(unit.len(), usize::max);
        write!(f, "\n\nSize  {unit:>width$}  Hit ratio  Misses")?;
        for (index, point) in self.curve.iter().enumerate() {
            let (size, percent) = (thousands(point.size), 100.0 * point.hit_ratio);
            let multiple = MULTIPLES[index];
            write!(f, "\n{multiple:<4}  {size:>width$}  {percent:>8.1}%")?;
            // The load on whatever is behind the cache follows the misses, and not the hit ratio.
            let change = (own.hit_ratio - point.hit_ratio) / (1.0 - own.hit_ratio);
            if index != OWN && change.is_finite() {
                write!(f, "  {:>+5.0}%", 100.0 * change)?;
            }
        }
        if let (Some(entries), Some(_)) = (self.bounds.entries, self.bounds.weight) {
            let entries = thousands(entries);
            write!(f, "\nThe capacity, now {entries} entries, is scaled along.")?;
        }
        Ok(())
    }

    fn write_causes(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.has_sampled_misses {
            return write!(f, "\n\nNo miss has been sampled.");
        }
        write!(f, "\n\nCause    Misses  What would help")?;
        let misses = self.misses;
        for (cause, share, remedy) in [
            ("new", misses.new, "loading ahead of the first request"),
            ("evicted", misses.evicted, "a larger size"),
            ("expired", misses.expired, "a longer lifetime, or a refresh"),
            ("removed", misses.removed, "writing the new value instead"),
        ] {
            write!(f, "\n{cause:<7}  {:>5.1}%  {remedy}", 100.0 * share)?;
        }
        Ok(())
    }
}

fn thousands(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", thousands(number / 1000), number % 1000),
    }
}
