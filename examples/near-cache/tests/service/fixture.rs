//! A Redis with two instances in front of it, and ways to ask them things.

use std::fmt::Debug;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use redis::FromRedisValue;
use tokio::process::Child;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::proxy::Proxy;
use crate::support::{Instance, ReservedPort, start_redis};

const WATCHDOG: Duration = Duration::from_secs(60);

/// Far beyond the watchdog, so that neither an expiry nor a heartbeat can hide a lost invalidation.
pub const PATIENT: &[&str] = &["--ttl-ms", "3600000", "--timeout-ms", "3600000"];

pub type Answer = (u16, String);

pub fn found(value: &str) -> Answer {
    (200, value.into())
}

pub fn missing() -> Answer {
    (404, "no such key\n".into())
}

pub fn is_unavailable((status, body): &Answer) -> bool {
    *status == 503 && body.starts_with("Redis is unavailable: ")
}

/// Asks again and again, until the answer is the expected one.
pub async fn eventually<T: PartialEq + Debug>(expected: T, ask: impl AsyncFn() -> T) {
    let start = Instant::now();
    loop {
        let actual = ask().await;
        if actual == expected {
            return;
        }
        assert!(
            start.elapsed() < WATCHDOG,
            "{actual:?} never became {expected:?}"
        );
        sleep(Duration::from_millis(10)).await;
    }
}

pub struct Redis {
    process: Child,
    pub address: SocketAddr,
}

impl Redis {
    pub async fn start(port: ReservedPort) -> Self {
        let (process, address) = start_redis(port).await;
        Self { process, address }
    }

    pub async fn stop(mut self) -> ReservedPort {
        self.process.kill().await.unwrap();
        ReservedPort::new(self.address.port())
    }

    /// Runs a command as another client of Redis would.
    fn query<T: FromRedisValue>(&self, database: u8, command: &str) -> T {
        let url = format!("redis://{}/{database}", self.address);
        let mut client = redis::Client::open(url).unwrap();
        let words: Vec<_> = command.split(' ').collect();
        redis::Cmd::new().arg(words).query(&mut client).unwrap()
    }

    pub fn run(&self, command: &str) {
        self.run_in(0, command)
    }

    pub fn run_in(&self, database: u8, command: &str) {
        self.query(database, command)
    }

    /// How many GETs it has served, by its own count.
    pub fn reads(&self) -> u64 {
        self.statistic("commandstats", "cmdstat_get:calls=")
    }

    pub fn bulk_reads(&self) -> u64 {
        self.statistic("commandstats", "cmdstat_mget:calls=")
    }

    /// How many commands its access rules have refused.
    pub fn refusals(&self) -> u64 {
        self.statistic("errorstats", "errorstat_NOPERM:count=")
    }

    fn statistic(&self, section: &str, label: &str) -> u64 {
        let info: String = self.query(0, &format!("INFO {section}"));
        number_after(&info, label).unwrap_or(0)
    }
}

fn number_after(text: &str, label: &str) -> Option<u64> {
    let (_, rest) = text.split_once(label)?;
    rest.split([',', '}', '\r']).next()?.parse().ok()
}

pub struct Cluster {
    pub redis: Redis,
    pub direct: Instance,
    pub proxy: Proxy,
    pub proxied: Instance,
}

impl Cluster {
    pub async fn start(flags: &[&str]) -> Self {
        // A crowd needs more sockets than the usual limit. The instances inherit the new one.
        rlimit::increase_nofile_limit(8192).unwrap();
        let redis = Redis::start(ReservedPort::new(0)).await;
        let proxy = Proxy::start(redis.address).await;
        Self {
            direct: Instance::start(redis.address, flags).await,
            proxied: Instance::start(proxy.address, flags).await,
            redis,
            proxy,
        }
    }
}

impl Instance {
    pub async fn send(&self, method: &str, path: &str, body: &str) -> Answer {
        let answer = async { self.connect().await.send(method, path, body).await };
        timeout(WATCHDOG, answer).await.expect("the request hangs")
    }

    pub async fn get(&self, key: &str) -> Answer {
        self.send("GET", &format!("/keys/{key}"), "").await
    }

    pub async fn get_many(&self, keys: &[&str]) -> Answer {
        self.send("POST", "/many", &keys.join("\n")).await
    }

    pub async fn put(&self, key: &str, value: &str) {
        let answer = self.send("PUT", &format!("/keys/{key}"), value).await;
        assert_eq!(answer, (204, String::new()));
    }

    pub async fn stat(&self, name: &str) -> u64 {
        let (_, json) = self.send("GET", "/stats", "").await;
        number_after(&json, &format!("\"{name}\":")).unwrap()
    }

    pub async fn comes_to_serve(&self, key: &str, answer: Answer) {
        eventually(answer, async || self.get(key).await).await;
    }

    pub async fn comes_to_fail(&self, key: &str) {
        eventually(true, async || is_unavailable(&self.get(key).await)).await;
    }

    /// Starts requests for one key, each on a connection of its own.
    pub async fn crowd(&self, key: &str, requests: u64) -> Crowd {
        let mut answers = JoinSet::new();
        for _ in 0..requests {
            let (mut client, path) = (self.connect().await, format!("/keys/{key}"));
            answers.spawn(async move { client.send("GET", &path, "").await });
        }
        Crowd(answers)
    }
}

pub struct Crowd(JoinSet<Answer>);

impl Crowd {
    pub async fn answers(self) -> Vec<Answer> {
        (timeout(WATCHDOG, self.0.join_all()).await).expect("some requests hang")
    }
}
