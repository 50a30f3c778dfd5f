//! Random settings and operations.

use std::time::Duration;

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;
use waycache::Op;

use super::seconds;

#[derive(Debug, Clone, Copy)]
pub struct Setup {
    pub capacity: usize,
    pub ways: usize,
    /// The bits of a key that reach its hash. With few of them, tags collide.
    pub hash_mask: u64,
    pub stamps: StampClock,
    /// With `None` the cache has no listener either, and takes its fastest paths.
    pub services: Option<Services>,
}

/// How each set's clock is pushed on, beside what the policy does to it.
#[derive(Debug, Clone, Copy)]
pub struct StampClock {
    /// About this many uses into the script, the clock passes `u64::MAX`. With 0 it starts at 0.
    pub wraps_after: u64,
    /// Extra ticks for each use.
    pub stride: u64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Services {
    pub time_to_live: Option<Duration>,
    pub time_to_idle: Option<Duration>,
    pub refresh_after: Option<Duration>,
    /// Whether `expire_after` gives each value its own lifetime.
    pub own_lifetimes: bool,
    pub max_weight: Option<u64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Value {
    pub id: u32,
    pub weight: u64,
    pub lifetime: Option<Duration>,
}

/// Keys are taken modulo a little more than the capacity.
#[derive(Debug, Clone)]
pub enum Step {
    Get(u64),
    Read(u64),
    GetMany(Vec<u64>),
    Peek(u64),
    ContainsKey(u64),
    Insert(u64, Value),
    InsertWithTtl(u64, Value, Duration),
    InsertIfAbsent(u64, Value),
    /// Extends the cache by as many consecutive keys as it has room for.
    Fill(u64, Value),
    Remove(u64),
    Invalidate(u64),
    Compute(u64, Op<Value>),
    SetTtl(u64, Duration),
    RemainingTtl(u64),
    /// The loader fails if it has no value.
    Load(u64, Option<Value>),
    /// Removes the keys that are multiples of this.
    Retain(u64),
    Clear,
    RunPendingTasks,
    Advance(Duration),
    SetMaxWeight(u64),
}

pub fn stamp_clocks() -> impl Strategy<Value = StampClock> {
    let strides = select(&[0, 0, (1 << 32) - 1, 1 << 44][..]);
    (prop_oneof![1 => Just(0), 3 => 1..120_u64], strides).prop_map(|(wraps_after, stride)| {
        StampClock {
            wraps_after,
            stride,
        }
    })
}

fn lifetimes() -> BoxedStrategy<Duration> {
    let extremes = select(&[Duration::ZERO, Duration::MAX][..]);
    prop_oneof![8 => (1..20_u64).prop_map(seconds), 1 => extremes].boxed()
}

pub fn services() -> BoxedStrategy<Option<Services>> {
    let lifetime = || option::of(lifetimes());
    let refresh_after = option::of((0..8_u64).prop_map(seconds));
    let max_weight = option::weighted(0.7, 0..150_u64);
    (
        lifetime(),
        lifetime(),
        refresh_after,
        any::<bool>(),
        max_weight,
    )
        .prop_map(|(ttl, tti, refresh_after, own_lifetimes, max_weight)| {
            Some(Services {
                time_to_live: ttl,
                time_to_idle: tti,
                refresh_after: refresh_after.filter(|age| ttl.is_none_or(|ttl| *age < ttl)),
                own_lifetimes,
                max_weight,
            })
        })
        .boxed()
}

fn values() -> BoxedStrategy<Value> {
    let weights = prop_oneof![20 => 0..10_u64, 2 => 10..160_u64, 1 => Just(u64::MAX)];
    (any::<u32>(), weights, option::of(lifetimes()))
        .prop_map(|(id, weight, lifetime)| Value {
            id,
            weight,
            lifetime,
        })
        .boxed()
}

/// Each step comes with whether to take it through the pinned view.
pub fn steps() -> BoxedStrategy<Vec<(Step, bool)>> {
    let key = || 0..1_u64 << 16;
    let op = prop_oneof![
        values().prop_map(Op::Put),
        values().prop_map(Op::Update),
        (values(), lifetimes()).prop_map(|(value, ttl)| Op::PutWithTtl(value, ttl)),
        Just(Op::Remove),
        Just(Op::Keep),
    ];
    let step = prop_oneof![
        30 => key().prop_map(Step::Get),
        10 => key().prop_map(Step::Read),
        3 => vec(key(), 0..80).prop_map(Step::GetMany),
        8 => key().prop_map(Step::Peek),
        8 => key().prop_map(Step::ContainsKey),
        60 => (key(), values()).prop_map(|(key, value)| Step::Insert(key, value)),
        10 => (key(), values(), lifetimes())
            .prop_map(|(key, value, ttl)| Step::InsertWithTtl(key, value, ttl)),
        15 => (key(), values()).prop_map(|(key, value)| Step::InsertIfAbsent(key, value)),
        3 => (key(), values()).prop_map(|(key, value)| Step::Fill(key, value)),
        6 => key().prop_map(Step::Remove),
        6 => key().prop_map(Step::Invalidate),
        35 => (key(), op).prop_map(|(key, op)| Step::Compute(key, op)),
        15 => (key(), lifetimes()).prop_map(|(key, ttl)| Step::SetTtl(key, ttl)),
        15 => key().prop_map(Step::RemainingTtl),
        20 => (key(), option::weighted(0.8, values()))
            .prop_map(|(key, value)| Step::Load(key, value)),
        1 => (2..9_u64).prop_map(Step::Retain),
        1 => Just(Step::Clear),
        2 => Just(Step::RunPendingTasks),
        12 => (1..4_u64).prop_map(|count| Step::Advance(seconds(count))),
        2 => prop_oneof![5 => 0..150_u64, 1 => Just(u64::MAX)].prop_map(Step::SetMaxWeight),
    ];
    vec((step, any::<bool>()), 0..400).boxed()
}
