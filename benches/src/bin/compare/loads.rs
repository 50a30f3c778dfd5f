//! The cost of a load, and of a write beside it, as more loads are in flight.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Mutex;
use std::task::{Context, Poll, Waker};

use waycache_benches::contender::Contender;
use waycache_benches::driver::Tally;
use waycache_benches::race::Lane;
use waycache_benches::subject::Subject;
use waycache_benches::table::{Table, thousands};
use waycache_benches::workload::{CAPACITY, Ranked};

use crate::options::Options;

const IN_FLIGHT: [usize; 6] = [1, 10, 100, 1000, 10_000, 100_000];
const SMOKE_IN_FLIGHT: [usize; 2] = [1, 100];
const CONTENDERS: [Contender; 2] = [Contender::Waycache, Contender::QuickCache];

/// Small, so that a batch of slow loads still fits a slice many times.
const CALLS_IN_A_BATCH: usize = 32;

/// Loads and writes never meet on a key: those of even rank are loaded, and the others written.
fn loaded_key(number: usize) -> u64 {
    u64::of_rank(2 * number)
}

fn written_key(number: usize) -> u64 {
    u64::of_rank(2 * number + 1)
}

/// A back end that answers at the second poll. The benchmark polls without being woken.
async fn fetch(key: u64) -> u64 {
    let mut asked = false;
    poll_fn(|_| match std::mem::replace(&mut asked, true) {
        true => Poll::Ready(key),
        false => Poll::Pending,
    })
    .await
}

/// A constant number of loads that wait for the back end.
struct Window<F> {
    loads: Vec<Pin<Box<F>>>,
    started: usize,
}

impl<F: Future> Window<F> {
    fn open(width: usize, load: impl Fn(u64) -> F) -> Self {
        let mut loads: Vec<_> = (0..width).map(loaded_key).map(load).map(Box::pin).collect();
        loads.iter_mut().for_each(|one| assert!(!finishes(one)));
        Self {
            loads,
            started: width,
        }
    }

    /// Finishes the oldest load, and starts a new one in its place.
    fn slide(&mut self, load: impl Fn(u64) -> F) {
        let place = self.started % self.loads.len();
        let oldest = &mut self.loads[place];
        assert!(finishes(oldest), "the back end has answered");
        oldest.set(load(loaded_key(self.started)));
        assert!(!finishes(oldest), "a new key has to be loaded");
        self.started += 1;
    }
}

fn finishes(load: &mut Pin<Box<impl Future>>) -> bool {
    let context = &mut Context::from_waker(Waker::noop());
    load.as_mut().poll(context).is_ready()
}

/// A lane of loads and a lane of writes, on a full cache with `in_flight` loads under way.
fn lanes<'a, F: Future + Send + 'a>(
    cache: &'a impl Subject<u64, u64>,
    capacity: usize,
    in_flight: usize,
    load: impl Fn(u64) -> F + Sync + 'a,
) -> [Lane<'a>; 2] {
    let write = |number| cache.insert(written_key(number), 0);
    let filled = 4 * capacity;
    (0..filled).for_each(write);
    let window = Mutex::new(Window::open(in_flight, &load));
    let loads = Lane::from_fn(move |_, _| {
        let mut window = window.lock().unwrap();
        (0..CALLS_IN_A_BATCH).for_each(|_| window.slide(&load));
        Tally::of_requests(CALLS_IN_A_BATCH)
    });
    let writes = Lane::from_fn(move |_, batch| {
        let first = filled + batch * CALLS_IN_A_BATCH;
        (first..first + CALLS_IN_A_BATCH).for_each(write);
        Tally::of_requests(CALLS_IN_A_BATCH)
    });
    [loads, writes]
}

pub fn run(options: &Options) {
    println!("## Loads in flight\n");
    println!(
        "Nanoseconds on one thread, in a full cache, to start and later finish one async load, and"
    );
    println!("to insert another new key meanwhile. moka's sync cache has no async loader.\n");
    let columns = CONTENDERS
        .iter()
        .flat_map(|one| [format!("{one}: load"), "write".into()]);
    let mut table = Table::new(["In flight".into()].into_iter().chain(columns));
    let capacity = options.entries(CAPACITY);
    let steps: &[_] = if options.smoke {
        &SMOKE_IN_FLIGHT
    } else {
        &IN_FLIGHT
    };
    for &in_flight in steps {
        let ours = &waycache::Cache::<u64, u64>::new(capacity);
        let theirs = &quick_cache::sync::Cache::<u64, u64>::new(capacity);
        let pairs = [
            lanes(ours, capacity, in_flight, |key| async move {
                ours.get_or_insert_async(&key, fetch(key)).await
            }),
            lanes(theirs, capacity, in_flight, |key| async move {
                let load = async { Ok::<_, Infallible>(fetch(key).await) };
                theirs.get_or_insert_async(&key, load).await
            }),
        ];
        let results = options.schedule().race(1, pairs.as_flattened());
        let times = results
            .iter()
            .map(|series| thousands(series.nanoseconds().round() as usize));
        table.row(thousands(in_flight), times);
    }
    println!("{table}");
}
