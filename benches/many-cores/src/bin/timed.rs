//! Times the rows of the model for real, on all cores of this machine.

use std::array;
use std::num::{NonZeroU64, NonZeroUsize};
use std::process::ExitCode;
use std::time::Duration;

use pico_args::Arguments;
use waycache_bench_common::table::{Table, or_dash};
use waycache_bench_common::{Result, exit_code};
use waycache_benches::driver::Tally;
use waycache_benches::race::{Lane, Schedule, cores, exit_on_any_panic, machine};
use waycache_benches::summary::Series;
use waycache_benches::workload::BATCH;
use waycache_many_cores::arguments;
use waycache_many_cores::caches::{CONTENDERS, NOTES, Server};
use waycache_many_cores::requests::{OPEN_SESSIONS, Request, Traffic};
use waycache_many_cores::rows::Row;

const USAGE: &str = "\
Times the rows of the model of many cores on this machine, in alternating slices.

Usage: scripts/time-cores [OPTIONS] [ROW]...

  ROW             Only the row of this name, or else those whose names contain it
  --threads LIST  The numbers of threads, such as 4,16,64 [default: one for each core]
  --rounds N      Slices for each cache [default: 11]
  --slice-ms N    Milliseconds of a slice [default: 100]";

/// As many requests as the model makes, to fill a cache before it is timed.
const FILLING: u64 = 1 << 20;

/// Each thread goes round a stream of its own. Together they are several times as long as there
/// are keys, or the keys that they leave out would shrink the working set.
const ALL_STREAMS: usize = 1 << 22;
const SHORTEST_STREAM: usize = 1 << 17;

fn main() -> ExitCode {
    exit_on_any_panic();
    exit_code(run(Arguments::from_env()))
}

fn run(mut arguments: Arguments) -> Result {
    if arguments.contains(["-h", "--help"]) {
        println!("{USAGE}");
        return Ok(());
    }
    let thread_counts = arguments::counts(&mut arguments, "--threads", cores())?;
    let rounds = arguments.opt_value_from_str("--rounds")?;
    let slice = arguments.opt_value_from_str("--slice-ms")?;
    let schedule = Schedule::new(
        rounds.map_or(11, NonZeroUsize::get),
        Duration::from_millis(slice.map_or(100, NonZeroU64::get)),
    );
    let rows = arguments::rows(arguments)?;

    println!(
        "Measured on {}.\n\n\
         M/s is waycache's millions of requests a second. A ratio is its rate over the peer's in the\n\
         same round: the median, with the quartiles in brackets.\n{NOTES}\n",
        machine()
    );
    for threads in thread_counts {
        let headings = [format!("Threads: {threads}"), "M/s".into()];
        let peers = CONTENDERS[1..].iter().map(|peer| peer.name.into());
        let mut table = Table::new(headings.into_iter().chain(peers));
        for row in &rows {
            let results = race(schedule, row, threads);
            let ours = results[0].as_ref().expect("waycache serves every row");
            let ratio = |peer: &Option<Series>| or_dash(peer.as_ref().map(|peer| ours.over(peer)));
            let rate = format!("{:.1}", ours.rate());
            let ratios = results[1..].iter().map(ratio);
            table.row(row.name, [rate].into_iter().chain(ratios));
        }
        println!("{table}");
    }
    Ok(())
}

/// The results of each contender that can serve the row.
fn race(schedule: Schedule<'_>, row: &Row, threads: usize) -> Vec<Option<Series>> {
    let servers: Vec<_> = (CONTENDERS.iter())
        .map(|contender| (contender.build)(row, cores()))
        .collect();
    let entrants = servers.iter().flatten();
    let mut results = match row.traffic {
        Traffic::Sessions => {
            let lanes = entrants.map(|server| sessions_lane(server, threads as u64));
            schedule.race(threads, &lanes.collect::<Vec<_>>())
        }
        Traffic::Zipf { .. } => {
            let length = (ALL_STREAMS / threads).max(SHORTEST_STREAM);
            let length = length.next_multiple_of(BATCH) as u64;
            let starts = (0..threads as u64).map(|thread| FILLING + thread * length);
            let ranges = starts.map(|start| start..start + length);
            let mut streams = row.traffic.stretches(ranges.chain(Some(0..FILLING)));
            let filling = streams.pop().expect("it is the last stretch");
            entrants.clone().for_each(|server| server(&filling));
            let lanes = entrants.map(|server| streams_lane(server, &streams));
            schedule.race(threads, &lanes.collect::<Vec<_>>())
        }
    }
    .into_iter();
    let result = |server: &Option<Server>| server.as_ref().and_then(|_| results.next());
    servers.iter().map(result).collect()
}

fn streams_lane<'a>(server: &'a Server, streams: &'a [Vec<Request>]) -> Lane<'a> {
    Lane::from_fn(move |thread, batch| {
        let stream = &streams[thread];
        server(&stream[batch * BATCH % stream.len()..][..BATCH]);
        Tally::of_requests(BATCH)
    })
}

/// Each thread opens and closes its own share of the sessions. In the model another thread closes
/// them, but threads that run freely would drift apart, and close sessions that are not yet open.
fn sessions_lane(server: &Server, threads: u64) -> Lane<'_> {
    let open = OPEN_SESSIONS.div_ceil(threads);
    Lane::from_fn(move |thread, batch| {
        let requests: [_; BATCH] = array::from_fn(|place| {
            let request = Request::of_sessions((batch * BATCH + place) as u64, open);
            let key = request.key * threads + thread as u64;
            Request { key, ..request }
        });
        server(&requests);
        Tally::of_requests(BATCH)
    })
}
