//! The flags that all measurements share.

use std::num::{NonZeroU16, NonZeroUsize};
use std::time::Duration;

use clap::{Args, ValueEnum};
use waycache_benches::contender::Contender;
use waycache_benches::race::{Schedule, cores};
use waycache_benches::referee::Referee;
use waycache_benches::rows::Row;
use waycache_benches::workload::Workload;

const SMOKE_CAPACITY: usize = 256;

#[derive(Args)]
pub struct Options {
    /// Only these throughput workloads
    #[arg(long, global = true, value_delimiter = ',')]
    rows: Vec<Row>,

    /// Only these caches, beside waycache and quick_cache (growth, features and loads have their own)
    #[arg(long, global = true, value_delimiter = ',')]
    contenders: Vec<Contender>,

    /// Thread counts, instead of the measurement's own
    #[arg(long, global = true, value_delimiter = ',')]
    threads: Vec<NonZeroU16>,

    /// Only the thread counts for which a throughput workload has a target
    #[arg(long, global = true)]
    pub targets: bool,

    /// Milliseconds of a slice; it is that many times longer when threads share a core
    #[arg(long, global = true, default_value = "16")]
    slice_ms: NonZeroU16,

    /// Slices for each cache; the slowest measurements take a half or a third as many
    #[arg(long, global = true, default_value = "11")]
    rounds: NonZeroUsize,

    /// Repeat rounds in which two cores did not run together, up to this many times --rounds
    #[arg(long, global = true, default_value = "3")]
    patience: u8,

    #[arg(skip)]
    pub referee: Referee,

    /// Tiny caches for a moment, to check that all runs; the figures mean nothing
    #[arg(long, global = true, conflicts_with_all = ["slice_ms", "rounds", "patience"])]
    pub smoke: bool,
}

impl Options {
    pub fn rows(&self) -> Vec<Row> {
        chosen(&self.rows, &[])
    }

    /// Always starts with waycache.
    pub fn contenders(&self) -> Vec<Contender> {
        self.contenders_or(&[])
    }

    /// As [`contenders`](Self::contenders), with `usual` in place of a missing filter.
    pub fn contenders_or(&self, usual: &[Contender]) -> Vec<Contender> {
        let filter = if self.contenders.is_empty() {
            usual
        } else {
            &self.contenders
        };
        chosen(filter, &[Contender::Waycache, Contender::QuickCache])
    }

    /// The thread counts that were asked for, or else `usual`; ascending.
    pub fn threads(&self, usual: &[usize]) -> Vec<usize> {
        let mut counts = match &self.threads[..] {
            [] => usual.to_vec(),
            asked => asked.iter().map(|count| count.get().into()).collect(),
        };
        counts.sort_unstable();
        counts.dedup();
        counts
    }

    /// 1, 2 and 16 threads, and one for each core.
    pub fn thread_ladder(&self) -> Vec<usize> {
        self.threads(&[1, 2, 16, cores()])
    }

    pub fn schedule(&self) -> Schedule<'_> {
        let (rounds, slice) = match self.smoke {
            true => (1, Duration::from_micros(500)),
            false => (
                self.rounds.get(),
                Duration::from_millis(self.slice_ms.get().into()),
            ),
        };
        Schedule {
            rounds,
            slice,
            referee: Some(&self.referee),
            patience: if self.smoke { 1 } else { self.patience.into() },
        }
    }

    /// Ends a measurement with the rounds that it repeated.
    pub fn print_rulings(&self) {
        let rulings = self.referee.take_rulings();
        println!("Rounds repeated because two cores did not run together: {rulings}.\n");
    }

    /// The workload as it is to be run.
    pub fn sized(&self, workload: Workload) -> Workload {
        workload.limited_to(self.entries(usize::MAX))
    }

    /// A number of entries as it is to be run.
    pub fn entries(&self, usual: usize) -> usize {
        if self.smoke { SMOKE_CAPACITY } else { usual }
    }
}

/// The contenders for which `build` gives something, and what it gave.
pub fn entrants<T>(
    contenders: Vec<Contender>,
    build: impl Fn(Contender) -> Option<T>,
) -> (Vec<Contender>, Vec<T>) {
    let built = contenders
        .into_iter()
        .filter_map(|one| Some((one, build(one)?)));
    built.unzip()
}

/// The variants that a filter lets through, in the order of their declaration.
fn chosen<T: ValueEnum + PartialEq>(filter: &[T], always: &[T]) -> Vec<T> {
    let passes = |one: &&T| filter.is_empty() || filter.contains(one) || always.contains(one);
    T::value_variants().iter().filter(passes).cloned().collect()
}

/// How a variant is spelled on the command line.
pub fn flag_value(variant: impl ValueEnum) -> String {
    let value = variant.to_possible_value().expect("no variant is hidden");
    value.get_name().into()
}
