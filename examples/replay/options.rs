//! The command line.

use std::fmt;
use std::path::PathBuf;

use clap::{ArgGroup, Args, Parser, ValueEnum};

use crate::column::Column;
use crate::delimiter::Delimiter;
use crate::shape::Shape;
use crate::table::Table;
use crate::{bytes, curve};

const MAX_THREADS: usize = 1024;

/// The sizes to try when none is given, in percent of what holds every key.
const DEFAULT_PERCENTAGES: [u128; 3] = [1, 5, 25];

/// Replays a key log, and prints the hit ratio and throughput of each policy and capacity.
///
/// Each request is a `get`, and an `insert` if that misses, on a cache that starts empty. Keys are
/// numbered first, so the throughput is that of integer keys. On one thread, a log gives the same
/// hits on every run.
#[derive(Parser)]
#[command(name = "replay", allow_negative_numbers = true)]
#[command(group = ArgGroup::new("size").multiple(true))]
pub struct Options {
    /// A file with one request a line, or - for standard input [default: a generated workload]
    ///
    /// An access log of Apache or nginx is keyed by URL, with sizes. In any other log, the whole line
    /// is the key, spaces included, unless --key-column is given. Blank lines are skipped. The log
    /// may be UTF-8, UTF-16, UTF-32 or plain bytes, with any line ends, and packed by gzip or xz.
    pub log: Option<PathBuf>,

    /// Entries in the cache; repeat it to compare sizes [default: 1, 5 and 25% of the distinct keys]
    #[arg(long, value_name = "N", value_parser = count, group = "size")]
    capacity: Vec<usize>,

    /// A byte budget, such as 64MiB; repeat it to compare budgets
    ///
    /// It needs sizes, from --size-column or an access log. With sizes and no other bound, the
    /// budgets are 1, 5 and 25% of the distinct keys' bytes.
    #[arg(long, value_name = "BYTES", value_parser = bytes::parse_budget)]
    pub max_bytes: Vec<u64>,

    /// Sets in the cache; needs --capacity or --ways
    #[arg(long, value_name = "N", value_parser = count, requires = "size")]
    sets: Option<usize>,

    /// Entries in each set, from 1 to 1024 [default: as `Cache::new` chooses]
    #[arg(long, value_name = "N", value_parser = count, group = "size")]
    ways: Option<usize>,

    /// The policies to compare, separated by commas
    #[arg(long, value_delimiter = ',', ignore_case = true)]
    #[arg(default_values_t = PolicyName::value_variants().to_vec())]
    #[arg(default_value_if("curve", "true", "adaptive"))]
    pub policy: Vec<PolicyName>,

    /// Draw the hit ratio over a range of sizes, to see where more memory stops paying
    ///
    /// Unless they are given, the sizes double until every key fits, and the policy is adaptive.
    #[arg(long, conflicts_with = "sets")]
    pub curve: bool,

    /// Threads that share the cache, and take the requests in turn
    #[arg(long, value_name = "N", value_parser = threads, default_value_t = 1)]
    pub threads: usize,

    #[command(flatten)]
    pub layout: Layout,
}

#[derive(Args)]
#[command(next_help_heading = "Reading the log")]
pub struct Layout {
    /// The column of the keys: its number, from 1, or its name in the header
    #[arg(long, value_name = "COLUMN", requires = "log")]
    pub key_column: Option<Column>,

    /// The column of the sizes in bytes; a key weighs the largest that it has
    #[arg(long, value_name = "COLUMN", requires = "key_column")]
    pub size_column: Option<Column>,

    /// What separates the columns [default: told from the first lines]
    #[arg(long, ignore_case = true, requires = "key_column")]
    pub delimiter: Option<Delimiter>,

    /// The first row is a header; a named column finds its header by itself
    #[arg(long, requires = "log")]
    pub header: bool,

    /// Lines to ignore at the start, such as a title above numbered columns
    #[arg(long, value_name = "N", default_value_t = 0, requires = "log")]
    pub skip_lines: u64,

    /// Skip and count the lines that cannot be read, instead of stopping at the first
    #[arg(long, requires = "log")]
    pub skip_bad_lines: bool,

    /// Take each whole line for a key, even in an access log
    #[arg(long, requires = "log", conflicts_with = "key_column")]
    pub whole_lines: bool,
}

impl Layout {
    pub fn table(&self) -> Option<Table<'_>> {
        let key = self.key_column.as_ref()?;
        let size = self.size_column.as_ref();
        Some(Table {
            key,
            size,
            delimiter: self.delimiter,
            has_header: self.header || key.is_named() || size.is_some_and(Column::is_named),
        })
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub enum PolicyName {
    Adaptive,
    Lru,
    Lfu,
    Fifo,
    Mru,
}

impl fmt::Display for PolicyName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

impl Options {
    /// Whether the flags leave room for sizes. Only its first lines tell whether a log is an access
    /// log.
    pub fn may_have_sizes(&self) -> bool {
        let layout = &self.layout;
        let may_be_access_log =
            self.log.is_some() && layout.key_column.is_none() && !layout.whole_lines;
        may_be_access_log || layout.size_column.is_some()
    }

    /// The caches to try on a log with this many keys, and bytes if it has sizes.
    pub fn shapes(&self, distinct_keys: usize, distinct_bytes: Option<u64>) -> Vec<Shape> {
        let (mut capacities, mut budgets) = (self.capacity.clone(), self.max_bytes.clone());
        if capacities.is_empty() && self.sets.is_none() {
            match distinct_bytes.filter(|_| self.ways.is_none()) {
                None => {
                    capacities = self
                        .default_sizes(distinct_keys as u64)
                        .into_iter()
                        .map(|size| size as usize)
                        .collect()
                }
                Some(bytes) if budgets.is_empty() => budgets = self.default_sizes(bytes),
                Some(_) => {}
            }
        }
        let mut shapes = Vec::new();
        for max_bytes in each_or_none(&budgets) {
            shapes.extend(each_or_none(&capacities).map(|capacity| Shape {
                max_bytes,
                capacity,
                sets: self.sets,
                ways: self.ways,
            }));
        }
        shapes.dedup();
        shapes
    }

    fn default_sizes(&self, everything: u64) -> Vec<u64> {
        if self.curve {
            return curve::sizes(everything);
        }
        let share = |percent: u128| (u128::from(everything) * percent).div_ceil(100) as u64;
        DEFAULT_PERCENTAGES.map(share).to_vec()
    }
}

fn each_or_none<T: Copy>(values: &[T]) -> impl Iterator<Item = Option<T>> {
    values
        .iter()
        .copied()
        .map(Some)
        .chain(values.is_empty().then_some(None))
}

fn count(text: &str) -> Result<usize, &'static str> {
    // No commas: "100,200" could be one number or two.
    (text.replace('_', "").parse()).map_err(|_| "give one whole number, such as 50000 or 50_000")
}

fn threads(text: &str) -> Result<usize, String> {
    (text.parse().ok())
        .filter(|threads| (1..=MAX_THREADS).contains(threads))
        .ok_or_else(|| format!("give a whole number from 1 to {MAX_THREADS}"))
}

/// The first paragraph of clap's message, without the usage and tips that follow it.
pub fn in_one_line(error: &clap::Error) -> String {
    let message = error.to_string();
    let lines = message.trim_start_matches("error: ").lines().map(str::trim);
    let paragraph: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    paragraph.join(" ")
}
