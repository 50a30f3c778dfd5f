//! The request streams have the shapes that the tables name.

use waycache_benches::workload::{BATCH, Popularity, Ranked, Stream, Workload};

const BATCHES: usize = 64;
const KEYS: usize = 4096;

fn streams(popularity: Popularity, write_percent: u32) -> Vec<Stream<u64>> {
    Workload {
        capacity: 2 * KEYS,
        keys: KEYS,
        popularity,
        write_percent,
    }
    .streams(2)
}

/// The share of a stream's requests, given as key and write flag, that pass `test`.
fn share(stream: &Stream<u64>, test: impl Fn(u64, bool) -> bool) -> f64 {
    let requests = (0..BATCHES).flat_map(|number| stream.batch(number).singly());
    let passed = requests.filter(|one| test(one.keys[0], one.writes[0]));
    passed.count() as f64 / (BATCHES * BATCH) as f64
}

#[test]
fn the_first_key_gets_its_share() {
    let harmonic: f64 = (1..=KEYS).map(|rank| (rank as f64).powf(-0.99)).sum();
    for (popularity, expected) in [
        (Popularity::Zipf, 1.0 / harmonic),
        (Popularity::Uniform, 1.0 / KEYS as f64),
        (Popularity::OneKey, 1.0),
    ] {
        let first = share(&streams(popularity, 0)[0], |key, _| key == u64::of_rank(0));
        assert!(
            (first - expected).abs() < 0.005,
            "{first} against {expected}"
        );
    }
}

#[test]
fn writes_get_their_share() {
    for percent in [0, 5, 50] {
        let writes = share(&streams(Popularity::Zipf, percent)[0], |_, write| write);
        assert!(
            (100.0 * writes - f64::from(percent)).abs() < 1.0,
            "{writes} against {percent}%"
        );
    }
}

#[test]
fn threads_ask_for_keys_in_different_orders() {
    let streams = streams(Popularity::Zipf, 0);
    assert_ne!(streams[0].batch(0).keys, streams[1].batch(0).keys);
}
