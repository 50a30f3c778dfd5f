//! What calls saw and did to each key, and whether some sequential order explains it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use todc_utils::specifications::Specification;
use todc_utils::{Action, WGLChecker};

/// What a key must hold at the instant of an event. Values are unique.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Saw {
    Anything,
    Nothing,
    Something,
    Value(u64),
    /// A value with this long left.
    Ttl(Duration),
}

impl From<Option<u64>> for Saw {
    fn from(value: Option<u64>) -> Self {
        value.map_or(Self::Nothing, Self::Value)
    }
}

impl From<bool> for Saw {
    fn from(present: bool) -> Self {
        if present {
            Self::Something
        } else {
            Self::Nothing
        }
    }
}

/// What an event does to its key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Read,
    /// The read of a loading call, which may have waited for another.
    Load,
    /// A value that is written has no deadline.
    Write(Option<u64>),
    WriteWithTtl(u64, Duration),
    /// The new value keeps the deadline of the old one.
    Update(u64),
    SetTtl(Duration),
    /// This much time passes.
    Wait(Duration),
    Eviction,
    /// A loader or permit stores a value, or removes one. The event begins when the loader does.
    Publication(Option<u64>),
}

impl Kind {
    fn is_write(self) -> bool {
        matches!(
            self,
            Self::Write(_) | Self::WriteWithTtl(..) | Self::Update(_) | Self::SetTtl(_)
        )
    }

    /// Takes the time that the key's value had left.
    fn wins_against_a_load(self, left: Duration) -> bool {
        match self {
            Self::SetTtl(ttl) => ttl < left,
            _ => self.is_write(),
        }
    }
}

/// Something that took effect at one instant of `during`.
#[derive(Debug, Clone)]
pub struct Event {
    pub during: Range<u64>,
    pub saw: Saw,
    pub kind: Kind,
}

/// One key of a sequential cache. Only an event empties it, so each miss needs an explanation.
struct SequentialKey;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct State {
    held: Option<u64>,
    /// `MAX` if there is no deadline, or no value.
    ttl: Duration,
    latest_write_began: u64,
}

impl Specification for SequentialKey {
    type State = State;
    type Operation = Event;

    fn init() -> State {
        State {
            held: None,
            ttl: Duration::MAX,
            latest_write_began: 0,
        }
    }

    fn apply(event: &Event, &(mut state): &State) -> (bool, State) {
        let views = [
            Saw::Anything,
            state.held.into(),
            state.held.is_some().into(),
            state.held.map_or(Saw::Nothing, |_| Saw::Ttl(state.ttl)),
        ];
        let mut is_legal = views.contains(&event.saw);
        let wins = event.kind.wins_against_a_load(state.ttl);
        (state.held, state.ttl) = match event.kind {
            Kind::Write(value) | Kind::Publication(value) => (value, Duration::MAX),
            Kind::WriteWithTtl(value, ttl) => (Some(value), ttl),
            Kind::Update(value) => (Some(value), state.ttl),
            Kind::SetTtl(ttl) => (state.held, ttl),
            Kind::Eviction => (None, Duration::MAX),
            Kind::Wait(time) if time >= state.ttl => (None, Duration::MAX),
            Kind::Wait(time) if state.ttl != Duration::MAX => (state.held, state.ttl - time),
            Kind::Wait(_) | Kind::Read | Kind::Load => (state.held, state.ttl),
        };
        if wins {
            state.latest_write_began = state.latest_write_began.max(event.during.start);
        } else if let Kind::Publication(_) = event.kind {
            // A write during a load wins.
            is_legal &= state.latest_write_began <= event.during.start;
        }
        (is_legal, state)
    }
}

/// The events of each key.
#[derive(Default)]
pub struct History(BTreeMap<u64, Vec<Event>>);

impl History {
    pub fn add(&mut self, key: u64, event: Event) {
        self.0.entry(key).or_default().push(event);
    }

    /// Fails with the events of the first key that has no legal order.
    pub fn check(&self) -> Result<(), String> {
        match self.0.iter().find(|(_, events)| !is_linearizable(events)) {
            None => Ok(()),
            Some((key, events)) => {
                let lines: String = events.iter().map(|event| format!("\n{event:?}")).collect();
                Err(format!("key {key} is not linearizable:{lines}"))
            }
        }
    }

    pub fn events(&self) -> impl Iterator<Item = &Event> {
        self.0.values().flatten()
    }

    /// How many writes began while another call was writing the same key.
    pub fn racing_writes(&self) -> usize {
        let racing = |events: &Vec<Event>| {
            let began_within = |late: &Event, early: &Event| {
                (early.during.start + 1..early.during.end).contains(&late.during.start)
            };
            writes(events)
                .filter(|late| writes(events).any(|early| began_within(late, early)))
                .count()
        };
        self.0.values().map(racing).sum()
    }
}

fn writes(events: &[Event]) -> impl Iterator<Item = &Event> {
    (events.iter()).filter(|event| event.kind.is_write())
}

/// A leader that finds a value passes it on to its followers, even if it is evicted meanwhile. So such a
/// follower's read may date from before its own call, but not from before the leader's.
fn earliest_instant(event: &Event, events: &[Event]) -> u64 {
    let alike =
        |kind| (events.iter()).filter(move |other| other.kind == kind && other.saw == event.saw);
    if event.kind != Kind::Load || alike(Kind::Eviction).next().is_none() {
        return event.during.start;
    }
    let leaders = alike(Kind::Load).filter(|other| other.during.contains(&event.during.start));
    leaders.fold(event.during.start, |start, leader| {
        start.min(leader.during.start)
    })
}

fn is_linearizable(events: &[Event]) -> bool {
    let mut actions = Vec::new();
    // One call can have several events, so each event is a process of its own.
    for (process, event) in events.iter().enumerate() {
        actions.push((
            earliest_instant(event, events),
            process,
            Action::Call(event.clone()),
        ));
        actions.push((event.during.end, process, Action::Response(event.clone())));
    }
    actions.sort_by_key(|(time, ..)| *time);
    let actions = (actions.into_iter()).map(|(_, process, action)| (process, action));
    WGLChecker::<SequentialKey>::is_linearizable(todc_utils::History::from_actions(
        actions.collect(),
    ))
}
