//! Medians and spreads of what a race measured.

use std::fmt;
use std::time::Duration;

use crate::driver::Tally;

/// One lane's slices, in the order of the rounds.
#[derive(Clone, Default)]
pub struct Series {
    /// Millions of requests a second.
    rates: Vec<f64>,
    total: Tally,
}

impl Series {
    /// Records the next round's slice.
    pub fn push(&mut self, tally: Tally, window: Duration) {
        self.rates
            .push(tally.requests as f64 / window.as_secs_f64() / 1e6);
        self.total += tally;
    }

    /// Adds the rounds of another series.
    pub fn extend(&mut self, later: &Self) {
        self.rates.extend(&later.rates);
        self.total += later.total;
    }

    /// The median rate, in millions of requests a second.
    pub fn rate(&self) -> f64 {
        Spread::of(self.rates.clone()).median
    }

    /// The wall time of a request at the median rate.
    pub fn nanoseconds(&self) -> f64 {
        1e3 / self.rate()
    }

    /// The share of the lookups that hit, if there were any.
    pub fn hit_ratio(&self) -> Option<f64> {
        let Tally { hits, lookups, .. } = self.total;
        (lookups > 0).then(|| hits as f64 / lookups as f64)
    }

    /// The hit ratio as a table cell.
    pub fn hits(&self) -> String {
        self.hit_ratio()
            .map_or("-".into(), |ratio| format!("{:.1}%", 100.0 * ratio))
    }

    /// This lane's rate over the other's, paired round by round.
    pub fn over(&self, other: &Self) -> Spread {
        let pairs = self.rates.iter().zip(&other.rates);
        Spread::of(pairs.map(|(ours, theirs)| ours / theirs).collect())
    }
}

/// A median with its quartiles.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spread {
    /// The first quartile.
    pub low: f64,
    /// The median.
    pub median: f64,
    /// The third quartile.
    pub high: f64,
}

impl Spread {
    /// The spread of one or more samples.
    pub fn of(mut samples: Vec<f64>) -> Self {
        samples.sort_by(f64::total_cmp);
        let quantile = |share: f64| {
            let place = share * (samples.len() - 1) as f64;
            let (below, above) = (samples[place as usize], samples[place.ceil() as usize]);
            below + (above - below) * place.fract()
        };
        Self {
            low: quantile(0.25),
            median: quantile(0.5),
            high: quantile(0.75),
        }
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.2} ({:.2}-{:.2})", self.median, self.low, self.high)
    }
}
