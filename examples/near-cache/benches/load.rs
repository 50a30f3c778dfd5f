//! Requests per second on loopback, with and without the cache. It starts a Redis of its own.

#[path = "../tests/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use support::{Instance, ReservedPort, start_redis};

const KEYS: usize = 1_000;
const VALUE_BYTES: usize = 256;
const CONNECTIONS: [usize; 2] = [1, 64];

/// The two routes alternate in short slices, so that a busy spell of the machine hits both.
const SLICE: Duration = Duration::from_millis(500);
const PAIRS: usize = 9;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let (_redis, redis_address) = start_redis(ReservedPort::new(0)).await;
    let instance = Instance::start(redis_address, &["--timeout-ms", "60000"]).await;
    let mut client = instance.connect().await;
    let value = "x".repeat(VALUE_BYTES);
    for key in 0..KEYS {
        let path = format!("/keys/{key}");
        assert_eq!(client.send("PUT", &path, &value).await.0, 204);
        assert_eq!(client.send("GET", &path, "").await.0, 200);
    }

    println!("{KEYS} keys of {VALUE_BYTES} bytes; medians of {PAIRS} pairs of {SLICE:?} slices");
    println!("connections  cached requests/s  uncached requests/s  ratio (least to most)");
    for connections in CONNECTIONS {
        let (mut cached, mut uncached, mut ratios) = ([0.0; PAIRS], [0.0; PAIRS], [0.0; PAIRS]);
        for pair in 0..PAIRS {
            cached[pair] = rate(&instance, "keys", connections).await;
            uncached[pair] = rate(&instance, "uncached", connections).await;
            ratios[pair] = cached[pair] / uncached[pair];
        }
        for samples in [&mut cached, &mut uncached, &mut ratios] {
            samples.sort_by(f64::total_cmp);
        }
        let median = PAIRS / 2;
        println!(
            "{connections:>11}  {:>17.0}  {:>19.0}  {:>5.2} ({:.2} to {:.2})",
            cached[median],
            uncached[median],
            ratios[median],
            ratios[0],
            ratios[PAIRS - 1],
        );
    }
    print!("{}", client.send("GET", "/stats", "").await.1);
}

/// Requests per second over one slice. Each connection has one request in flight.
async fn rate(instance: &Instance, route: &'static str, connections: usize) -> f64 {
    let mut clients = Vec::new();
    for _ in 0..connections {
        clients.push(instance.connect().await);
    }
    let start = Instant::now();
    let mut counts = JoinSet::new();
    for (index, mut client) in clients.into_iter().enumerate() {
        counts.spawn(async move {
            let mut count = 0;
            while start.elapsed() < SLICE {
                let key = (index * KEYS / connections + count) % KEYS;
                let (status, value) = client.send("GET", &format!("/{route}/{key}"), "").await;
                assert_eq!((status, value.len()), (200, VALUE_BYTES));
                count += 1;
            }
            count
        });
    }
    counts.join_all().await.iter().sum::<usize>() as f64 / start.elapsed().as_secs_f64()
}
