//! Criterion groups for following a change over time. To compare caches on a noisy machine, use
//! the `compare` command, which pairs its samples.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use waycache_benches::contender::Contender;
use waycache_benches::driver::{Access, NumberCache};
use waycache_benches::workload::{BATCH, Stream, Workload};

const CONTENDERS: [Contender; 5] = [
    Contender::Waycache,
    Contender::QuickCache,
    Contender::OneMutex,
    Contender::MutexPerSet,
    Contender::RwlockPerSet,
];

/// The wall time that one thread per stream takes to serve `batches` each.
fn time(cache: &NumberCache, streams: &[Stream<u64>], batches: u64) -> Duration {
    let barrier = &Barrier::new(streams.len());
    let spans: Vec<_> = thread::scope(|scope| {
        let serve = |stream: &Stream<u64>| {
            barrier.wait();
            let start = Instant::now();
            for number in 0..batches as usize {
                cache.serve(Access::Mixed, stream.batch(number));
            }
            (start, Instant::now())
        };
        let crew: Vec<_> = streams
            .iter()
            .map(|stream| scope.spawn(move || serve(stream)))
            .collect();
        crew.into_iter().map(|one| one.join().unwrap()).collect()
    });
    let whole = spans
        .into_iter()
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    whole
        .map(|(start, end)| end - start)
        .expect("there is a stream")
}

fn group(criterion: &mut Criterion, name: &str, workload: Workload) {
    let caches = CONTENDERS.map(|contender| contender.numbers(workload.capacity));
    workload.warm(caches.iter().map(|cache| (&**cache, Access::Mixed)));
    let mut group = criterion.benchmark_group(name);
    for threads in [1, 2] {
        let streams = workload.streams(threads);
        group.throughput(Throughput::Elements((threads * BATCH) as u64));
        for (contender, cache) in CONTENDERS.iter().zip(&caches) {
            group.bench_function(BenchmarkId::new(contender.name(), threads), |bencher| {
                bencher.iter_custom(|batches| time(cache, &streams, batches));
            });
        }
    }
    group.finish();
}

fn workloads(criterion: &mut Criterion) {
    group(criterion, "reads", Workload::resident(0));
    group(criterion, "25% writes", Workload::resident(25));
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2));
    targets = workloads
}
criterion_main!(benches);
