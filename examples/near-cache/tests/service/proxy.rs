//! A relay in front of Redis that can hold back what Redis sends, so that races need no luck.

use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncReadExt, AsyncWriteExt, copy};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

const INVALIDATION: &[u8] = b">2\r\n$10\r\ninvalidate";

#[derive(Clone, Copy, PartialEq)]
pub enum Flow {
    Open,
    Held,
    /// Replies pass until the first invalidation.
    HeldAtInvalidation,
}

pub struct Proxy {
    pub address: SocketAddr,
    flow: watch::Sender<Flow>,
}

impl Proxy {
    pub async fn start(redis: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let (flow, watcher) = watch::channel(Flow::Open);
        tokio::spawn(async move {
            while let Ok((instance, _)) = listener.accept().await {
                tokio::spawn(relay(instance, redis, watcher.clone()));
            }
        });
        Self { address, flow }
    }

    pub fn set(&self, flow: Flow) {
        self.flow.send_replace(flow);
    }
}

async fn relay(
    mut instance: TcpStream,
    redis: SocketAddr,
    mut flow: watch::Receiver<Flow>,
) -> io::Result<()> {
    let mut redis = TcpStream::connect(redis).await?;
    let (mut from_instance, mut to_instance) = instance.split();
    let (mut from_redis, mut to_redis) = redis.split();
    let replies = async {
        let mut bytes = Vec::with_capacity(64 << 10);
        while from_redis.read_buf(&mut bytes).await? > 0 {
            let held_from = match *flow.borrow() {
                Flow::Open => None,
                Flow::Held => Some(0),
                Flow::HeldAtInvalidation => {
                    (0..bytes.len()).find(|&start| bytes[start..].starts_with(INVALIDATION))
                }
            };
            let (passed, held) = bytes.split_at(held_from.unwrap_or(bytes.len()));
            to_instance.write_all(passed).await?;
            if !held.is_empty() {
                let opened = flow.wait_for(|flow| *flow == Flow::Open).await;
                drop(opened.map_err(io::Error::other)?);
                to_instance.write_all(held).await?;
            }
            bytes.clear();
        }
        Ok(())
    };
    tokio::select! {
        result = copy(&mut from_instance, &mut to_redis) => result.map(drop),
        result = replies => result,
    }
}
