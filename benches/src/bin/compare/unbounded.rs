//! Ten million inserts of new keys into a cache with no bound, which has to grow all the while.
//!
//! Each fill has a process of its own. Otherwise the allocator would tidy up the last cache's
//! millions of freed entries during some insert of the next, and that would be its worst latency.

use std::process::{Command, Stdio};
use std::sync::Barrier;
use std::time::Instant;
use std::{env, thread};

use waycache_benches::contender::{Contender, Visitor};
use waycache_benches::setup::Settings;
use waycache_benches::subject::Subject;
use waycache_benches::summary::Spread;
use waycache_benches::table::{Table, thousands};
use waycache_benches::workload::Ranked;

use crate::Result;
use crate::latency::histogram;
use crate::options::{Options, entrants, flag_value};

fn inserts(options: &Options) -> usize {
    if options.smoke { 2000 } else { 10_000_000 }
}

/// What one fill came to. Latencies are in nanoseconds.
struct Outcome {
    lost: f64,
    millions_a_second: f64,
    tail: f64,
    worst: f64,
}

impl Outcome {
    fn print(&self) {
        println!(
            "{} {} {} {}",
            self.lost, self.millions_a_second, self.tail, self.worst
        );
    }

    fn parse(line: &str) -> Option<Self> {
        let mut figures = line.split_whitespace();
        let mut next = || figures.next()?.parse().ok();
        Some(Self {
            lost: next()?,
            millions_a_second: next()?,
            tail: next()?,
            worst: next()?,
        })
    }
}

struct Fill {
    inserts: usize,
    threads: usize,
}

impl Visitor<u64, u64> for Fill {
    type Output = Outcome;

    fn visit(self, cache: impl Subject<u64, u64>) -> Outcome {
        let barrier = Barrier::new(self.threads);
        let insert_share = |thread| {
            let mut times = histogram();
            barrier.wait();
            let start = Instant::now();
            let mut last = start;
            for key in (thread..self.inserts)
                .step_by(self.threads)
                .map(u64::of_rank)
            {
                cache.insert(key, key);
                let now = Instant::now();
                times.saturating_record((now - last).as_nanos() as u64);
                last = now;
            }
            (start, last, times)
        };
        let whole = thread::scope(|scope| {
            let crew: Vec<_> = (0..self.threads)
                .map(|thread| scope.spawn(move || insert_share(thread)))
                .collect();
            let shares = crew.into_iter().map(|one| one.join().unwrap());
            shares.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1), a.2 + b.2))
        });
        let (start, end, times) = whole.expect("there is a thread");
        cache.settle();
        let keys = (0..self.inserts).map(u64::of_rank);
        Outcome {
            lost: keys.filter(|&key| cache.get(&key) != Some(key)).count() as f64,
            millions_a_second: self.inserts as f64 / (end - start).as_secs_f64() / 1e6,
            tail: times.value_at_percentile(99.99) as f64,
            worst: times.max() as f64,
        }
    }
}

/// One fill, in this process.
pub fn fill(options: &Options, contender: Contender, threads: usize) -> Result {
    let fill = Fill {
        inserts: inserts(options),
        threads,
    };
    let outcome = Settings::default().build(contender, fill);
    outcome
        .ok_or_else(|| format!("{contender} cannot be unbounded"))?
        .print();
    Ok(())
}

fn fill_in_new_process(options: &Options, contender: Contender, threads: usize) -> Result<Outcome> {
    let output = Command::new(env::current_exe()?)
        .args(["fill", &flag_value(contender), &threads.to_string()])
        .args(options.smoke.then_some("--smoke"))
        .stderr(Stdio::inherit())
        .output()?;
    Outcome::parse(&String::from_utf8_lossy(&output.stdout))
        .ok_or_else(|| format!("the fill of {contender} failed: {}", output.status).into())
}

pub fn run(options: &Options) -> Result {
    let rounds = options.schedule().rounds.div_ceil(4);
    println!("## An unbounded cache\n");
    println!(
        "{} inserts of new keys into an empty cache, each with one reading of the clock.",
        thousands(inserts(options))
    );
    println!(
        "The rate and p99.99 are medians of {rounds} fills, and the rest their worst. With more threads"
    );
    println!("than cores, a latency includes the time for which its thread was descheduled.\n");
    let (contenders, _) = entrants(options.contenders_or(&[Contender::Moka]), |one| {
        one.numbers_with(Settings::default())
    });
    for threads in options.threads(&[16]) {
        let mut results: Vec<Vec<Outcome>> = contenders.iter().map(|_| Vec::new()).collect();
        for _ in 0..rounds {
            for (&contender, outcomes) in contenders.iter().zip(&mut results) {
                outcomes.push(fill_in_new_process(options, contender, threads)?);
            }
        }
        let mut table = Table::new(["Cache", "Keys lost", "M/s", "p99.99: us", "Worst: us"]);
        for (contender, outcomes) in contenders.iter().zip(results) {
            table.row(contender, cells(&outcomes));
        }
        println!("### {}\n\n{table}", crate::threads(threads));
    }
    Ok(())
}

fn cells(outcomes: &[Outcome]) -> [String; 4] {
    let all = |figure: fn(&Outcome) -> f64| outcomes.iter().map(figure);
    let median = |figure| Spread::of(all(figure).collect()).median;
    let worst = |figure| thousands(all(figure).fold(0.0, f64::max) as usize);
    [
        worst(|one| one.lost),
        format!("{:.2}", median(|one| one.millions_a_second)),
        format!("{:.1}", median(|one| one.tail / 1e3)),
        worst(|one| one.worst / 1e3),
    ]
}
