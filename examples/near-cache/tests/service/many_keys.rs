//! The route for many keys.

use crate::fixture::{Cluster, PATIENT, eventually, found, is_unavailable, missing};
use crate::proxy::Flow;

#[tokio::test]
async fn all_missing_keys_cost_one_mget_and_are_cached() {
    let Cluster { redis, direct, .. } = Cluster::start(PATIENT).await;
    redis.run("MSET a 1 b two\nlines cached 3");
    direct.put("empty", "").await;
    assert_eq!(direct.get("cached").await, found("3"));

    for _ in 0..2 {
        let answer = direct
            .get_many(&["b", "absent", "cached", "a", "empty", "a"])
            .await;
        assert_eq!(answer, found("9 two\nlines\n-\n1 3\n1 1\n0 \n1 1\n"));
    }
    assert_eq!(direct.get("absent").await, missing());
    assert_eq!((redis.bulk_reads(), redis.reads()), (1, 1));
    assert_eq!(direct.stat("loads").await, 5);
}

#[tokio::test]
async fn its_keys_are_invalidated_and_expire() {
    let Cluster { redis, direct, .. } = Cluster::start(PATIENT).await;
    redis.run("DEBUG SET-ACTIVE-EXPIRE 0");
    assert_eq!(direct.get_many(&["a"]).await, found("-\n"));
    redis.run("SET a 1");
    redis.run("SET brief 2 PX 500");
    eventually(found("1 1\n-\n"), async || {
        direct.get_many(&["a", "brief"]).await
    })
    .await;
}

#[tokio::test]
async fn a_key_that_holds_no_string_is_an_error_and_is_not_cached_as_absent() {
    let Cluster { redis, direct, .. } = Cluster::start(PATIENT).await;
    redis.run("LPUSH list item");
    assert_eq!(direct.get_many(&["a", "list"]).await.0, 502);
    assert_eq!(direct.get("list").await.0, 502);
}

#[tokio::test]
async fn a_key_whose_other_load_fails_is_not_reported_as_absent() {
    let cluster = Cluster::start(PATIENT).await;
    cluster.redis.run("LPUSH list item");
    cluster.proxy.set(Flow::Held);
    let other = cluster.proxied.crowd("list", 1).await;
    eventually(1, async || cluster.redis.reads()).await;

    let open = async {
        eventually(1, async || cluster.redis.bulk_reads()).await;
        cluster.proxy.set(Flow::Open);
    };
    let (answer, ()) = tokio::join!(cluster.proxied.get_many(&["list", "a"]), open);
    assert_eq!((answer.0, other.answers().await[0].0), (502, 502));
}

#[tokio::test]
async fn it_takes_from_no_keys_to_a_thousand_and_fails_without_redis() {
    let Cluster { redis, direct, .. } = Cluster::start(PATIENT).await;
    assert_eq!(direct.get_many(&[]).await, found(""));
    assert_eq!(
        direct.get_many(&["a"; 1_000]).await,
        found(&"-\n".repeat(1_000))
    );
    assert_eq!(direct.get_many(&["a"; 1_001]).await.0, 413);

    let _port = redis.stop().await;
    assert!(is_unavailable(&direct.get_many(&["b"]).await));
}
