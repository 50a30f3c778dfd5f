//! The cache's statistics and profile, for Prometheus.
//!
//! The cache keeps its own counts, so each scrape reads them once into a registry of constants.

use std::fmt;
use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::{Registry, Unit};
use waycache::{Profile, Stats};

use crate::store::Store;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// The curve's sizes, as multiples of the bound. A label of bytes would start new series at each resize.
const SCALES: [&str; 5] = ["0.25", "0.5", "1", "2", "4"];

type Label = [(&'static str, &'static str); 1];
type Gauges = Family<Label, Gauge<f64, std::sync::atomic::AtomicU64>>;

pub async fn serve(store: State<Arc<Store>>) -> Result<impl IntoResponse, StatusCode> {
    let text = render(&store).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(([(header::CONTENT_TYPE, OPEN_METRICS)], text))
}

fn render(store: &Store) -> Result<String, fmt::Error> {
    let mut registry = Registry::with_prefix("near_cache");
    add_state(&mut registry, store);
    add_stats(&mut registry, store.cache.stats());
    if let Some(profile) = store.cache.profile() {
        add_profile(registry.sub_registry_with_prefix("profile"), &profile);
    }
    let mut text = String::new();
    encode(&mut text, &registry)?;
    Ok(text)
}

fn add_state(registry: &mut Registry, store: &Store) {
    let (cache, is_up) = (&store.cache, store.link.connection().is_ok());
    for (name, help, value) in [
        ("redis_up", "Whether Redis is connected", u64::from(is_up)),
        ("entries", "Keys in the cache", cache.len() as u64),
        ("max_entries", "The most keys", cache.capacity() as u64),
    ] {
        registry.register(name, help, ConstGauge::new(value as f64));
    }
    let budget = cache.max_weight().unwrap_or(u64::MAX);
    for (name, help, bytes) in [
        ("size", "Keys and values in the cache", cache.weight()),
        ("max_size", "The budget for keys and values", budget),
    ] {
        registry.register_with_unit(name, help, Unit::Bytes, ConstGauge::new(bytes as f64));
    }
}

fn add_stats(registry: &mut Registry, stats: Stats) {
    for (name, help, count) in [
        ("hits", "Lookups that found their key", stats.hits),
        ("misses", "Lookups that did not", stats.misses),
        ("loads", "Keys read from Redis for the cache", stats.loads),
        ("load_failures", "Loads that failed", stats.load_failures),
        ("evictions", "Values that left for room", stats.evictions),
        ("expirations", "Values that expired", stats.expirations),
    ] {
        registry.register(name, help, ConstCounter::new(count));
    }
}

fn add_profile(registry: &mut Registry, profile: &Profile) {
    // It is no counter, since it starts afresh with the estimates.
    let samples = ConstGauge::new(profile.samples as f64);
    registry.register("samples", "Lookups that the estimates rest on", samples);
    // An absent series keeps an alert quiet, where a guess would set it off.
    if !profile.has_enough_samples() {
        return;
    }
    let (curve, misses) = (|| SCALES.into_iter().zip(profile.curve), profile.misses);
    let ratio = || Unit::Other("ratio".into());
    registry.register_with_unit(
        "size",
        "The budget at this multiple of the cache's size",
        Unit::Bytes,
        gauges(
            "scale",
            curve().map(|(scale, point)| (scale, point.size as f64)),
        ),
    );
    registry.register_with_unit(
        "hit",
        "The estimated hit ratio at this multiple of the cache's size",
        ratio(),
        gauges(
            "scale",
            curve().map(|(scale, point)| (scale, point.hit_ratio)),
        ),
    );
    let causes = [
        ("new", misses.new),
        ("evicted", misses.evicted),
        ("expired", misses.expired),
        ("removed", misses.removed),
    ];
    registry.register_with_unit(
        "miss_cause",
        "The estimated share of the misses that have this cause",
        ratio(),
        gauges("cause", causes),
    );
}

fn gauges(label: &'static str, values: impl IntoIterator<Item = (&'static str, f64)>) -> Gauges {
    let family = Gauges::default();
    for (name, value) in values {
        family.get_or_create(&[(label, name)]).set(value);
    }
    family
}
