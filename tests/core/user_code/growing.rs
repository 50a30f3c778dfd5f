//! The user code that runs only while a table grows or shrinks.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;

use waycache::Cache;
use waycache::policy::{Policy, Set, Sizing, Way};

use crate::common::{PLANTED, Tracked, Tracker, catch, check_invariants, planted_panic};

const KEYS: u64 = 100;
const SMALL_CAPACITY: usize = 20;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Site {
    NewSetState,
    NewSlotState,
    OnMove,
    Rank,
    Victim,
}

/// Each site, and the distance between the calls at which it is tried.
const SITES: [(Site, usize); 5] = [
    (Site::NewSetState, 1),
    (Site::NewSlotState, 31),
    (Site::OnMove, 7),
    (Site::Rank, 11),
    (Site::Victim, 11),
];

struct Trap {
    site: Site,
    calls_to_go: usize,
    action: Box<dyn FnOnce()>,
}

thread_local! {
    // A state's `Default` has no other way to reach the test.
    static TRAP: RefCell<Option<Trap>> = const { RefCell::new(None) };
    static HAS_SPRUNG: Cell<bool> = const { Cell::new(false) };
}

fn pass(site: Site) {
    let is_due = |trap: &mut Trap| {
        trap.calls_to_go -= usize::from(trap.site == site);
        trap.calls_to_go == 0
    };
    if let Some(trap) = TRAP.with_borrow_mut(|trap| trap.take_if(is_due)) {
        HAS_SPRUNG.set(true);
        (trap.action)();
    }
}

struct State<const IS_OF_SET: bool>;

impl<const IS_OF_SET: bool> Default for State<IS_OF_SET> {
    fn default() -> Self {
        pass(if IS_OF_SET {
            Site::NewSetState
        } else {
            Site::NewSlotState
        });
        Self
    }
}

type SetState = State<true>;
type SlotState = State<false>;

struct LowestValue;

impl Policy<u64, Tracked> for LowestValue {
    type SetState = SetState;
    type SlotState = SlotState;

    fn sizing(&self) -> Sizing<SetState, SlotState> {
        Sizing::shared()
    }

    fn on_move(&self, _from: &SlotState, _to: &SlotState) {
        pass(Site::OnMove);
    }

    fn rank(&self, way: Way<u64, Tracked, SetState, SlotState>) -> Option<u64> {
        pass(Site::Rank);
        Some(way.value().id())
    }

    fn victim(&self, set: Set<u64, Tracked, SetState, SlotState>, _: Option<u64>) -> Option<usize> {
        let lowest = set.iter().min_by_key(|way| way.value().id())?;
        pass(Site::Victim);
        assert_eq!(lowest.value().id(), *lowest.key());
        Some(lowest.index())
    }
}

struct Rig {
    cache: Cache<u64, Tracked, LowestValue>,
    values: Tracker,
    /// The keys that must be there until the capacity is lowered.
    kept: RefCell<BTreeSet<u64>>,
}

impl Rig {
    fn insert(&self, key: u64) {
        self.kept.borrow_mut().insert(key);
        self.cache.insert(key, self.values.track(key));
    }
}

/// Grows a cache and shrinks it again, and returns whether the trap sprang.
fn run(site: Site, nth: usize, action: fn(&Rig), panics: bool) -> bool {
    let rig = Rc::new(Rig {
        cache: Cache::builder()
            .unbounded()
            .record_stats()
            .policy(LowestValue)
            .build()
            .unwrap(),
        values: Tracker::new(),
        kept: RefCell::default(),
    });
    let (cache, trapped) = (&rig.cache, Rc::clone(&rig));
    TRAP.set(Some(Trap {
        site,
        calls_to_go: nth,
        action: Box::new(move || action(&trapped)),
    }));
    let attempt = |call: &dyn Fn()| {
        let (outcome, sprang) = (catch(call), HAS_SPRUNG.take());
        assert_eq!(
            outcome.err().as_deref(),
            (sprang && panics).then_some(PLANTED)
        );
    };

    (0..KEYS).for_each(|key| attempt(&|| rig.insert(key)));
    let is_lost = |key: &&u64| !cache.contains_key(*key);
    let lost = rig.kept.borrow().iter().filter(is_lost).count() as u64;
    // A write from a state's `Default` cannot allocate a stage, since that would call it again.
    let may_evict = matches!(site, Site::NewSetState | Site::NewSlotState) && !panics;
    let excused = if may_evict {
        cache.stats().evictions
    } else {
        0
    };
    assert!(lost <= excused, "{lost} keys were lost");
    attempt(&|| cache.set_capacity(SMALL_CAPACITY).unwrap());
    assert!(cache.iter().count() <= SMALL_CAPACITY);

    let has_sprung = TRAP.take().is_none();
    check_invariants(cache);
    assert_eq!(rig.values.live(), cache.len());
    assert_eq!(cache.sets(), 1);
    let values = rig.values.clone();
    drop(rig);
    values.assert_all_dropped();
    has_sprung
}

fn at_every_site(action: fn(&Rig), panics: bool) {
    for (site, stride) in SITES {
        let springs = |nth: &usize| {
            catch(|| run(site, *nth, action, panics))
                .unwrap_or_else(|failure| panic!("{site:?}, call {nth}: {failure}"))
        };
        let runs = (1..).step_by(stride).take_while(springs).count();
        assert!(runs > 0, "{site:?} is never reached");
    }
}

#[test]
fn the_nth_call_panics() {
    at_every_site(|_| planted_panic(), true);
}

#[test]
fn the_nth_call_makes_the_table_grow_further() {
    at_every_site(
        |rig| (KEYS..3 * KEYS).for_each(|key| rig.insert(key)),
        false,
    );
}

#[test]
fn the_nth_call_empties_the_cache_and_frees_what_it_can() {
    let empty = |rig: &Rig| {
        rig.cache.clear();
        rig.kept.take();
    };
    at_every_site(empty, false);
}
