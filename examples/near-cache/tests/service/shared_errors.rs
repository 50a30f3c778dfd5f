//! Requests that wait for one load share its error.

use crate::fixture::{Cluster, PATIENT, eventually, is_unavailable};
use crate::proxy::Flow;

#[tokio::test]
async fn a_crowd_shares_one_failed_load_when_redis_goes_down() {
    let cluster = Cluster::start(PATIENT).await;
    cluster.redis.run("CLIENT PAUSE 3600000 ALL");
    let crowd = cluster.direct.crowd("key", 100).await;
    eventually(100, async || cluster.direct.stat("misses").await).await;
    let _port = cluster.redis.stop().await;

    assert!(crowd.answers().await.iter().all(is_unavailable));
    assert_eq!(cluster.direct.stat("loads").await, 1);
}

#[tokio::test]
async fn a_crowd_shares_one_refusal() {
    let cluster = Cluster::start(PATIENT).await;
    cluster.redis.run("LPUSH list item");
    cluster.proxy.set(Flow::Held);
    let crowd = cluster.proxied.crowd("list", 100).await;
    eventually(100, async || cluster.proxied.stat("misses").await).await;
    cluster.proxy.set(Flow::Open);

    assert!(crowd.answers().await.iter().all(|answer| answer.0 == 502));
    assert_eq!(cluster.redis.reads(), 1);
}
