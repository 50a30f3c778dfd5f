//! Saving the keys on SIGTERM, and starting from them.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::PathBuf;

use crate::fixture::{PATIENT, Redis, eventually, found, missing};
use crate::support::{Instance, ReservedPort};

const GOLDEN: &[u8] = include_bytes!("../golden/keys-1.bin");

/// An empty folder for one test, with the file of keys and the log of the latest instance.
struct Folder(PathBuf);

impl Folder {
    fn new(test: &str) -> Self {
        let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("restart-{test}"));
        let _ = fs::remove_dir_all(&path);
        fs::create_dir_all(&path).unwrap();
        Self(path)
    }

    fn keys(&self) -> PathBuf {
        self.0.join("keys")
    }

    async fn start(&self, redis: SocketAddr, flags: &[&str]) -> Instance {
        let (keys, log) = (self.keys(), File::create(self.0.join("log")).unwrap());
        let flags = [PATIENT, &["--key-file", keys.to_str().unwrap()], flags].concat();
        Instance::start_with_log(redis, &flags, log.into()).await
    }

    #[track_caller]
    fn assert_logged(&self, words: &str) {
        let log = fs::read_to_string(self.0.join("log")).unwrap();
        assert!(log.contains(words), "no {words:?} in {log:?}");
    }

    fn files(&self) -> usize {
        fs::read_dir(&self.0).unwrap().count()
    }
}

async fn setting(test: &str) -> (Folder, Redis) {
    (Folder::new(test), Redis::start(ReservedPort::new(0)).await)
}

#[tokio::test]
async fn a_restart_is_warm_and_serves_nothing_that_changed_meanwhile() {
    let (folder, redis) = setting("warm").await;
    redis.run("MSET same 1 changed 1 deleted 1 retyped 1");
    let old = folder.start(redis.address, &[]).await;
    folder.assert_logged("warning: starting cold");
    for key in ["same", "changed", "deleted", "retyped", "created"] {
        old.get(key).await;
    }
    assert!(old.terminate().await.success());
    assert_eq!(folder.files(), 2, "a draft is left");

    redis.run("MSET changed 2 created 2");
    redis.run("DEL deleted retyped");
    redis.run("RPUSH retyped item");
    let (new, reads) = (folder.start(redis.address, &[]).await, redis.reads());
    folder.assert_logged("loaded 4 of the 5 keys");
    assert_eq!(new.get("same").await, found("1"));
    assert_eq!(new.get("changed").await, found("2"));
    assert_eq!(new.get("created").await, found("2"));
    assert_eq!(new.get("deleted").await, missing());
    assert_eq!((redis.reads(), redis.bulk_reads()), (reads, 1));
    assert_eq!(new.get("retyped").await.0, 502);

    // Redis tracks the keys that were loaded at the start as it does any others.
    redis.run("SET same 3");
    new.comes_to_serve("same", found("3")).await;
}

#[tokio::test]
async fn a_smaller_cache_starts_with_the_keys_in_use() {
    let (folder, redis) = setting("smaller").await;
    let old = folder.start(redis.address, &[]).await;
    let keys: Vec<_> = (0..600).map(|key| key.to_string()).collect();
    let keys: Vec<_> = keys.iter().map(String::as_str).collect();
    old.get_many(&keys).await;
    old.get_many(&keys[300..310]).await;
    old.terminate().await;

    let new = folder.start(redis.address, &["--capacity", "10"]).await;
    let reads = redis.bulk_reads();
    new.get_many(&keys[300..310]).await;
    assert_eq!(redis.bulk_reads(), reads);

    let _by_bytes = folder.start(redis.address, &["--max-bytes", "100"]).await;
    assert_eq!(
        redis.bulk_reads(),
        reads + 1,
        "it went on loading into a full cache"
    );
}

#[tokio::test]
async fn the_golden_file_is_read_whole() {
    let (folder, redis) = setting("golden").await;
    redis.run("MSET greeting hello café/1 au-lait");
    fs::write(folder.keys(), GOLDEN).unwrap();
    let instance = folder.start(redis.address, &[]).await;
    assert_eq!(instance.stat("entries").await, 4);
    assert_eq!(instance.get("greeting").await, found("hello"));
    assert_eq!(instance.get("caf%C3%A9/1").await, found("au-lait"));
    assert_eq!(instance.get("two%0Alines").await, missing());
    assert_eq!(
        instance.get_many(&["", "greeting"]).await,
        found("-\n5 hello\n")
    );
    assert_eq!((redis.reads(), redis.bulk_reads()), (0, 1));
}

#[tokio::test]
async fn a_bad_file_gives_a_warning_and_a_cold_start() {
    let (folder, redis) = setting("bad").await;
    let changed = |index: usize, byte: u8| {
        let mut bytes = GOLDEN.to_vec();
        bytes[index] = byte;
        bytes
    };
    // Its first key claims 4 GB, under a checksum that matches.
    let mut boastful = changed(23, 0xff)[..GOLDEN.len() - 4].to_vec();
    boastful.extend(crc32fast::hash(&boastful).to_le_bytes());
    let mut cases = vec![
        (changed(16, 2), "version 2, which is newer"),
        (boastful, "damaged"),
    ];
    cases.extend((0..GOLDEN.len()).map(|length| (GOLDEN[..length].to_vec(), "cut off")));
    let outside_the_version = (0..16).chain(20..GOLDEN.len());
    cases.extend(outside_the_version.map(|index| (changed(index, GOLDEN[index] ^ 1), "damaged")));
    for (bytes, reason) in cases {
        fs::write(folder.keys(), bytes).unwrap();
        let instance = folder.start(redis.address, &[]).await;
        folder.assert_logged("warning: starting cold");
        folder.assert_logged(reason);
        assert_eq!(instance.stat("entries").await, 0);
    }
}

#[tokio::test]
async fn while_redis_is_away_the_file_is_kept() {
    let (folder, redis) = setting("away").await;
    fs::write(folder.keys(), GOLDEN).unwrap();
    let first = folder.start(redis.address, &[]).await;
    let port = redis.stop().await;
    eventually(0, async || first.stat("entries").await).await;
    assert!(first.terminate().await.success());

    let second = folder.start(port.address(), &[]).await;
    folder.assert_logged("warning: stopped loading");
    assert!(second.terminate().await.success());
    assert_eq!(fs::read(folder.keys()).unwrap(), GOLDEN);
}

#[tokio::test]
async fn a_save_replaces_the_file_in_one_step_or_fails_aloud() {
    let (folder, redis) = setting("atomic").await;
    fs::write(folder.keys(), GOLDEN).unwrap();
    let twin = folder.0.join("twin");
    fs::hard_link(folder.keys(), &twin).unwrap();
    let instance = folder.start(redis.address, &[]).await;
    instance.get("another").await;
    instance.terminate().await;
    assert_eq!(
        fs::read(twin).unwrap(),
        GOLDEN,
        "the file was written in place"
    );
    assert_ne!(fs::read(folder.keys()).unwrap(), GOLDEN);

    fs::remove_file(folder.keys()).unwrap();
    fs::create_dir(folder.keys()).unwrap();
    let instance = folder.start(redis.address, &[]).await;
    assert_eq!(instance.terminate().await.code(), Some(1));
    folder.assert_logged("cannot save the keys");
    assert_eq!(folder.files(), 3, "a draft is left");
}
