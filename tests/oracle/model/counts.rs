//! The statistics. Each has a least and a most, which differ where the docs leave a case open.

use waycache::{RemovalCause, Stats};

use super::Model;
use crate::report::ensure;

#[derive(Debug, Default, Clone, Copy)]
pub struct Bounds {
    least: u64,
    most: u64,
}

impl Bounds {
    pub fn add(&mut self) {
        self.least += 1;
        self.most += 1;
    }

    pub fn add_maybe(&mut self) {
        self.most += 1;
    }

    pub fn add_if_sure(&mut self, is_sure: bool) {
        self.least += u64::from(is_sure);
        self.most += 1;
    }

    pub fn widen(&mut self, by: u64) {
        self.least = self.least.saturating_sub(by);
        self.most += by;
    }
}

#[derive(Default)]
pub struct Counts {
    pub hits: Bounds,
    pub misses: Bounds,
    pub loads: Bounds,
    pub load_failures: Bounds,
    evictions: Bounds,
    expirations: Bounds,
}

impl Model {
    pub fn count_lookup(&mut self, is_hit: bool) {
        match is_hit {
            true => self.counts.hits.add(),
            false => self.counts.misses.add(),
        }
    }

    pub(super) fn count_notice(&mut self, cause: RemovalCause) {
        match cause {
            RemovalCause::Size => self.counts.evictions.add(),
            RemovalCause::Expired => self.counts.expirations.add(),
            _ => {}
        }
    }

    /// A call that is still open may not have been counted yet. When there is none, the figures
    /// become the new baseline, so that the bounds do not drift apart.
    pub fn check_stats(&mut self, stats: Stats) {
        let is_quiet = self.is_quiet();
        let counts = &mut self.counts;
        for (name, count, bounds) in [
            ("hits", stats.hits, &mut counts.hits),
            ("misses", stats.misses, &mut counts.misses),
            ("loads", stats.loads, &mut counts.loads),
            ("failures", stats.load_failures, &mut counts.load_failures),
            ("evictions", stats.evictions, &mut counts.evictions),
            ("expirations", stats.expirations, &mut counts.expirations),
        ] {
            ensure!(
                self.report,
                Count,
                count <= bounds.most && (count >= bounds.least || !is_quiet),
                "{count} {name} are outside {bounds:?}"
            );
            if is_quiet {
                (bounds.least, bounds.most) = (count, count);
            }
        }
    }
}
