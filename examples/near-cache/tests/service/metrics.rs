//! What `/metrics` tells Prometheus.

use std::collections::HashMap;

use crate::fixture::{Cluster, PATIENT, eventually, found};
use crate::support::Instance;

/// Each series by its name and labels, without the prefix that all must have.
async fn scrape(instance: &Instance) -> HashMap<String, f64> {
    let (status, text) = instance.send("GET", "/metrics", "").await;
    assert!(status == 200 && text.ends_with("# EOF\n"), "{text}");
    let mut series = HashMap::new();
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        let (name, value) = line.rsplit_once(' ').unwrap();
        let family = name.split('{').next().unwrap();
        let kind = match family.strip_suffix("_total") {
            Some(family) => format!("# TYPE {family} counter\n"),
            None => format!("# TYPE {family} gauge\n"),
        };
        assert!(text.contains(&kind), "{name} is not named as its type asks");
        let name = name.strip_prefix("near_cache_").unwrap();
        assert_eq!(series.insert(name.into(), value.parse().unwrap()), None);
    }
    series
}

/// Reads keys of four bytes that Redis does not have, from the first to the last, `passes` times.
async fn read_in_a_loop(instance: &Instance, keys: usize, passes: usize) {
    let mut client = instance.connect().await;
    for key in (0..keys).cycle().take(keys * passes) {
        let (status, _) = client.send("GET", &format!("/keys/{key:04}"), "").await;
        assert_eq!(status, 404);
    }
}

#[tokio::test]
async fn it_serves_the_statistics_and_no_estimate_from_few_samples() {
    let cluster = Cluster::start(PATIENT).await;
    cluster.redis.run("SET key value");
    for _ in 0..3 {
        assert_eq!(cluster.direct.get("key").await, found("value"));
    }
    let expected = [
        ("redis_up", 1.0),
        ("entries", 1.0),
        ("max_entries", 100_000.0),
        ("size_bytes", 8.0),
        ("max_size_bytes", f64::from(64 << 20)),
        ("hits_total", 2.0),
        ("misses_total", 1.0),
        ("loads_total", 1.0),
        ("load_failures_total", 0.0),
        ("evictions_total", 0.0),
        ("expirations_total", 0.0),
        ("profile_samples", 3.0),
    ];
    let expected = HashMap::from(expected.map(|(name, value)| (name.to_string(), value)));
    assert_eq!(scrape(&cluster.direct).await, expected);

    cluster.redis.stop().await;
    eventually(0.0, async || scrape(&cluster.direct).await["redis_up"]).await;
}

#[tokio::test]
async fn it_shows_that_twice_the_budget_would_hold_the_keys() {
    let cluster = Cluster::start(&[PATIENT, &["--max-bytes", "160"]].concat()).await;
    read_in_a_loop(&cluster.direct, 70, 20).await;

    let series = scrape(&cluster.direct).await;
    let at = |name: &str, scale: &str| series[&format!("profile_{name}{{scale=\"{scale}\"}}")];
    let sizes = ["0.25", "0.5", "1", "2", "4"].map(|scale| at("size_bytes", scale));
    assert_eq!(sizes, [40.0, 80.0, 160.0, 320.0, 640.0]);
    assert!((at("hit_ratio", "1") - series["hits_total"] / 1400.0).abs() < 1e-9);
    assert!(
        at("hit_ratio", "1") < 0.6 && at("hit_ratio", "2") > 0.9,
        "{series:?}"
    );
    assert!(series["profile_miss_cause_ratio{cause=\"evicted\"}"] > 0.8);
}

#[tokio::test]
async fn it_blames_the_misses_after_a_flush_on_removal() {
    let cluster = Cluster::start(PATIENT).await;
    for _ in 0..3 {
        read_in_a_loop(&cluster.direct, 50, 5).await;
        cluster.redis.run("FLUSHALL");
        eventually(0, async || cluster.direct.stat("entries").await).await;
    }
    read_in_a_loop(&cluster.direct, 50, 5).await;

    let series = scrape(&cluster.direct).await;
    let share = |cause| series[&format!("profile_miss_cause_ratio{{cause=\"{cause}\"}}")];
    assert_eq!(
        ["new", "evicted", "expired", "removed"].map(share),
        [0.25, 0.0, 0.0, 0.75]
    );
}
