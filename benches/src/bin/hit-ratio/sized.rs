//! The requests and the bytes that hit in caches that are bounded by weight.

use std::fmt;
use std::io::Write;
use std::iter::Sum;
use std::path::Path;

use waycache::BuildError;
use waycache_benches::subject::Subject;

use crate::replay::{MOKA_UPKEEP_PERIOD, Threads, deal};
use crate::sized_cells::{self, Cell, MIB, Object};
use crate::{Failure, Options, report};

/// A generous capacity is this many times the entries that fit.
const GENEROSITY: usize = 100;

#[derive(Clone, Copy)]
enum Column {
    OnlyWeight,
    Generous,
    QuickCache,
    Moka,
}

impl Column {
    const OURS: [Self; 2] = [Self::OnlyWeight, Self::Generous];
    const PEERS: [Self; 2] = [Self::QuickCache, Self::Moka];

    fn name(self) -> &'static str {
        match self {
            Self::OnlyWeight => "only max_weight",
            Self::Generous => "capacity 100x fit",
            Self::QuickCache => "quick_cache",
            Self::Moka => "moka",
        }
    }

    fn hits(self, cell: &Cell, threads: Threads) -> Result<Hits, BuildError> {
        let budget = cell.budget;
        Ok(match self {
            Self::OnlyWeight => replay(budget.waycache().build()?, cell, threads, None),
            Self::Generous => {
                let cache = budget.waycache().capacity(GENEROSITY * budget.fit);
                replay(cache.build()?, cell, threads, None)
            }
            Self::QuickCache => replay(budget.quick_cache(), cell, threads, None),
            Self::Moka => replay(budget.moka(), cell, threads, Some(MOKA_UPKEEP_PERIOD)),
        })
    }
}

/// Percentages of a whole trace.
#[derive(Clone, Copy, Default)]
struct Hits {
    requests: f64,
    bytes: f64,
}

impl Hits {
    fn mean(all: &[Self]) -> Self {
        Self {
            requests: report::mean(all.iter().map(|hits| hits.requests)),
            bytes: report::mean(all.iter().map(|hits| hits.bytes)),
        }
    }
}

impl Sum for Hits {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, part| Self {
            requests: sum.requests + part.requests,
            bytes: sum.bytes + part.bytes,
        })
    }
}

impl fmt::Display for Hits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.2} / {:.2}", self.requests, self.bytes)
    }
}

pub fn print(
    sized_trace: &Path,
    folder: &Path,
    options: &Options,
    out: &mut impl Write,
) -> Result<(), Failure> {
    let cells = sized_cells::read(sized_trace, folder)?;
    let mut columns = Column::OURS.to_vec();
    if !options.only_default {
        columns.extend(Column::PEERS);
    }

    writeln!(
        out,
        "Percent of requests / of bytes that hit. All traces but {} have made-up sizes.\n",
        cells[0].trace
    )?;
    let names = columns.iter().map(|column| column.name());
    report::header(out, ["trace", "budget, MiB"].into_iter().chain(names))?;
    let mut results = vec![Vec::new(); columns.len()];
    for cell in &cells {
        for (column, results) in columns.iter().zip(&mut results) {
            let runs = (0..options.runs.get()).map(|_| column.hits(cell, options.replaying()));
            results.push(Hits::mean(&runs.collect::<Result<Vec<_>, _>>()?));
        }
        let latest = results.iter().filter_map(|column| column.last());
        report::row(out, &cell.trace, cell.budget.bytes / MIB, latest)?;
    }
    let means: Vec<_> = results.iter().map(|column| Hits::mean(column)).collect();
    report::row(out, format!("mean of {}", cells.len()), "", &means)?;

    for (column, mean) in Column::OURS.iter().zip(means) {
        let what = |unit| format!("the mean of {unit} with {}", column.name());
        report::check_floor(&what("requests"), mean.requests, options.floor)?;
        report::check_floor(&what("bytes"), mean.bytes, options.byte_floor)?;
    }
    Ok(())
}

fn replay(
    cache: impl Subject<Object, Object>,
    cell: &Cell,
    threads: Threads,
    upkeep_period: Option<usize>,
) -> Hits {
    let per_request = 100.0 / cell.requests.len() as f64;
    let per_byte = 100.0 / sized_cells::total_bytes(&cell.requests) as f64;
    deal(&cell.requests, threads, |position, object| {
        if upkeep_period.is_some_and(|period| position.is_multiple_of(period)) {
            cache.settle();
        }
        if cache.get(&object).is_none() {
            cache.insert(object, object);
            return Hits::default();
        }
        Hits {
            requests: per_request,
            bytes: per_byte * f64::from(object.bytes),
        }
    })
}
