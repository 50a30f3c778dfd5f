//! Two instances of the real program against a real Redis, which each test starts for itself.

mod fixture;
mod many_keys;
mod metrics;
mod proxy;
mod refresh;
#[cfg(unix)]
mod restart;
mod shared_errors;
#[path = "../support/mod.rs"]
mod support;

use fixture::{Cluster, PATIENT, Redis, eventually, found, is_unavailable, missing};
use proxy::{Flow, Proxy};
use support::{Instance, ReservedPort};

#[tokio::test]
async fn a_thousand_requests_for_a_cold_key_cause_one_read() {
    let cluster = Cluster::start(PATIENT).await;
    cluster.direct.put("key", "value").await;

    cluster.proxy.set(Flow::Held);
    let crowd = cluster.proxied.crowd("key", 1000).await;
    eventually(1000, async || cluster.proxied.stat("misses").await).await;
    cluster.proxy.set(Flow::Open);

    assert_eq!(crowd.answers().await, vec![found("value"); 1000]);
    assert_eq!(cluster.proxied.get("key").await, found("value"));
    assert_eq!(cluster.redis.reads(), 1);
}

#[tokio::test]
async fn a_write_through_one_instance_reaches_the_other() {
    let cluster = Cluster::start(PATIENT).await;
    let (writer, reader) = (&cluster.direct, &cluster.proxied);
    let key = "caf%C3%A9/1";
    for _ in 0..2 {
        assert_eq!(reader.get(key).await, missing());
    }
    assert_eq!(cluster.redis.reads(), 1, "a missing key is cached too");

    for value in ["first", "", "third"] {
        writer.put(key, value).await;
        reader.comes_to_serve(key, found(value)).await;
    }
    assert_eq!(
        writer.send("DELETE", &format!("/keys/{key}"), "").await.0,
        204
    );
    reader.comes_to_serve(key, missing()).await;
}

#[tokio::test]
async fn a_write_during_a_load_wins() {
    let cluster = Cluster::start(PATIENT).await;
    for round in 0..20 {
        let key = &format!("key{round}");
        cluster.direct.put(key, "old").await;
        let reads = cluster.redis.reads();

        // The old value has left Redis, and the invalidation follows right behind it.
        cluster.proxy.set(Flow::Held);
        let load = cluster.proxied.crowd(key, 1).await;
        eventually(reads + 1, async || cluster.redis.reads()).await;
        cluster.direct.put(key, "new").await;
        cluster.proxy.set(Flow::Open);

        assert_eq!(load.answers().await, [found("old")]);
        cluster.proxied.comes_to_serve(key, found("new")).await;
    }
}

#[tokio::test]
async fn an_instance_reads_its_own_write_before_redis_invalidates_it() {
    let cluster = Cluster::start(PATIENT).await;
    assert_eq!(cluster.proxied.get("key").await, missing());

    cluster.proxy.set(Flow::HeldAtInvalidation);
    cluster.proxied.put("key", "new").await;
    assert_eq!(cluster.proxied.stat("entries").await, 0);
    cluster.proxy.set(Flow::Open);
    assert_eq!(cluster.proxied.get("key").await, found("new"));
}

#[tokio::test]
async fn a_flush_empties_the_cache() {
    let cluster = Cluster::start(PATIENT).await;
    for flush in ["FLUSHALL", "FLUSHDB"] {
        cluster.redis.run("SET key value");
        cluster.direct.comes_to_serve("key", found("value")).await;
        cluster.redis.run(flush);
        cluster.direct.comes_to_serve("key", missing()).await;
    }
}

/// Redis announces no `SWAPDB`. These are the README's ways to do it in its place.
#[tokio::test]
async fn a_swap_is_seen_after_a_flush_of_another_database_or_a_disconnection() {
    for (database, remedy) in [
        (1, "FLUSHDB"),
        (2, "FLUSHDB"),
        (0, "CLIENT KILL TYPE normal"),
    ] {
        let cluster = Cluster::start(PATIENT).await;
        cluster.redis.run("SET key old");
        cluster.redis.run_in(1, "SET key new");
        assert_eq!(cluster.direct.get("key").await, found("old"));

        cluster.redis.run("SWAPDB 0 1");
        cluster.redis.run_in(database, remedy);
        cluster.direct.comes_to_serve("key", found("new")).await;
    }
}

#[tokio::test]
async fn both_instances_recover_from_a_restart_of_redis() {
    let cluster = Cluster::start(PATIENT).await;
    let instances = [&cluster.direct, &cluster.proxied];
    cluster.redis.run("SET key before");
    for instance in instances {
        assert_eq!(instance.get("key").await, found("before"));
    }

    let port = cluster.redis.stop().await;
    for instance in instances {
        instance.comes_to_fail("key").await;
        assert!(is_unavailable(
            &instance.send("PUT", "/keys/key", "lost").await
        ));
    }

    let _redis = Redis::start(port).await;
    for instance in instances {
        instance.comes_to_serve("key", missing()).await;
    }
    // Tracking is on again, in both directions.
    for (writer, reader, value) in [(0, 1, "after"), (1, 0, "later")] {
        instances[writer].put("key", value).await;
        assert_eq!(instances[writer].get("key").await, found(value));
        instances[reader].comes_to_serve("key", found(value)).await;
    }
}

#[tokio::test]
async fn an_instance_may_start_before_redis() {
    let port = ReservedPort::new(0);
    let instance = Instance::start(port.address(), PATIENT).await;
    assert!(is_unavailable(&instance.get("key").await));
    let _redis = Redis::start(port).await;
    instance.comes_to_serve("key", missing()).await;
}

#[tokio::test]
async fn nothing_is_served_without_tracking() {
    let cluster = Cluster::start(PATIENT).await;
    assert_eq!(cluster.direct.get("key").await, missing());
    cluster.redis.run("ACL SETUSER default -client|tracking");
    cluster.redis.run("CLIENT KILL TYPE normal");
    eventually(502, async || cluster.direct.get("key").await.0).await;
    let (_, reason) = cluster.direct.get("key").await;
    assert!(reason.contains("client|tracking"), "{reason}");
}

#[tokio::test]
async fn a_connection_that_dies_silently_is_noticed() {
    let cluster = Cluster::start(&["--timeout-ms", "300"]).await;
    cluster.redis.run("SET key old");
    cluster.proxied.comes_to_serve("key", found("old")).await;

    cluster.proxy.set(Flow::Held);
    cluster.redis.run("SET key new");
    // Were they to time out one after another, the watchdog would end the test.
    let answers = cluster.proxied.crowd("cold", 1000).await.answers().await;
    assert!(answers.iter().all(is_unavailable));
    cluster.proxied.comes_to_fail("key").await;

    cluster.proxy.set(Flow::Open);
    cluster.proxied.comes_to_serve("key", found("new")).await;
}

#[tokio::test]
async fn a_refused_heartbeat_keeps_the_connection_and_the_cache() {
    let redis = Redis::start(ReservedPort::new(0)).await;
    let instance = Instance::start(redis.address, &["--timeout-ms", "2000"]).await;
    redis.run("SET key old");
    assert_eq!(instance.get("key").await, found("old"));

    redis.run("ACL SETUSER default -ping");
    // The second heartbeat shows that the instance has dealt with the first refusal.
    eventually(true, async || redis.refusals() >= 2).await;
    assert_eq!(instance.get("key").await, found("old"));
    assert_eq!(redis.reads(), 1, "the cache was cleared");

    redis.run("SET key new");
    instance.comes_to_serve("key", found("new")).await;
}

#[tokio::test]
async fn a_silent_death_is_noticed_after_refused_heartbeats() {
    let redis = Redis::start(ReservedPort::new(0)).await;
    redis.run("ACL SETUSER default -ping");
    let proxy = Proxy::start(redis.address).await;
    let instance = Instance::start(proxy.address, &["--timeout-ms", "300"]).await;
    eventually(true, async || redis.refusals() >= 2).await;
    instance.comes_to_serve("key", missing()).await;

    proxy.set(Flow::Held);
    instance.comes_to_fail("key").await;
}

#[tokio::test]
async fn an_error_from_redis_is_passed_on_and_not_cached() {
    let cluster = Cluster::start(PATIENT).await;
    cluster.redis.run("LPUSH list item");
    let (status, body) = cluster.direct.get("list").await;
    assert!(
        status == 502 && body.contains("WRONGTYPE"),
        "{status} {body}"
    );
    assert_eq!(cluster.direct.stat("entries").await, 0);
}

#[tokio::test]
async fn a_value_is_read_again_after_the_time_to_live() {
    let cluster = Cluster::start(&["--ttl-ms", "20", "--timeout-ms", "3600000"]).await;
    let is_read_again = async || {
        assert_eq!(cluster.direct.get("key").await, missing());
        cluster.redis.reads() > 1
    };
    eventually(true, is_read_again).await;
}

#[tokio::test]
async fn a_key_expires_here_even_if_redis_is_slow_to_delete_it() {
    let cluster = Cluster::start(PATIENT).await;
    cluster.redis.run("DEBUG SET-ACTIVE-EXPIRE 0");
    cluster.redis.run("SET key value PX 500");
    cluster.direct.comes_to_serve("key", missing()).await;
}

#[tokio::test]
async fn the_cache_keeps_to_its_byte_budget() {
    let cluster = Cluster::start(&[PATIENT, &["--max-bytes", "1000"]].concat()).await;
    let value = "x".repeat(98);
    for key in 10..40 {
        cluster.redis.run(&format!("SET {key} {value}"));
        assert_eq!(cluster.direct.get(&key.to_string()).await, found(&value));
    }
    assert_eq!(cluster.direct.stat("bytes").await, 1000);
    assert_eq!(cluster.direct.stat("evictions").await, 20);
}

#[tokio::test]
async fn the_uncached_route_always_reads_from_redis() {
    let cluster = Cluster::start(PATIENT).await;
    cluster.redis.run("SET key value");
    for reads in 1..=2 {
        let answer = cluster.direct.send("GET", "/uncached/key", "").await;
        assert_eq!((answer, cluster.redis.reads()), (found("value"), reads));
    }
}
