//! Reloading in the background. `SWAPDB` changes a value with no invalidation, so only a refresh sees it.

use crate::fixture::{Cluster, PATIENT, eventually, found};
use crate::proxy::Flow;

/// Its proxied instance has cached "old", which is due at once.
async fn with_a_value_that_is_due() -> Cluster {
    let cluster = Cluster::start(&[PATIENT, &["--refresh-ms", "0"]].concat()).await;
    cluster.redis.run_in(1, "SET key new");
    cluster.redis.run("SET key old");
    assert_eq!(cluster.proxied.get("key").await, found("old"));
    cluster
}

#[tokio::test]
async fn no_request_waits_for_the_one_reload() {
    let cluster = with_a_value_that_is_due().await;
    cluster.redis.run("SWAPDB 0 1");
    cluster.proxy.set(Flow::Held);
    let answers = cluster.proxied.crowd("key", 100).await.answers().await;
    assert_eq!(answers, vec![found("old"); 100]);
    eventually(2, async || cluster.redis.reads()).await;
    assert_eq!(cluster.proxied.stat("loads").await, 2);

    cluster.proxy.set(Flow::Open);
    cluster.proxied.comes_to_serve("key", found("new")).await;
}

#[tokio::test]
async fn a_failed_reload_keeps_the_old_value_and_is_tried_again() {
    let cluster = with_a_value_that_is_due().await;
    cluster.redis.run("ACL SETUSER default -get");
    cluster.redis.run("SWAPDB 0 1");
    let has_failed_twice = async || {
        assert_eq!(cluster.proxied.get("key").await, found("old"));
        cluster.redis.refusals() >= 2
    };
    eventually(true, has_failed_twice).await;

    cluster.redis.run("ACL SETUSER default +get");
    cluster.proxied.comes_to_serve("key", found("new")).await;
}
