//! Turns bytes into calls on one thread.
//!
//! Each step makes one kind of call for a batch of keys. Large batches fill and empty the cache, so
//! that its tables grow and shrink. Small ones aim at the keys of open permits and futures.

mod jobs;

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::sync::Arc;

use waycache::policy::{Adaptive, Lru};

use crate::bytes::Bytes;
use crate::calls::{Checked, Held, Keyed, Outcome, Release, Sweep, Task, Via};
use crate::keys::{Id, Keys};
use crate::model::{Kind, Lifetime};
use crate::report::{Report, ensure};
use crate::settings::{AnyPolicy, BUDGETS, CAPACITIES, LIFETIMES, NEVER, Settings, Size};
use crate::tracked::{Mint, Version};

/// A few bytes can ask for many calls, so the length of the input alone does not bound a run.
const MOST_CALLS: usize = 3_000;

#[derive(Debug, Clone, Copy)]
enum Step {
    Write,
    LookUp,
    Remove,
    Change,
    Load,
    LoadInBulk,
    Claim,
    Spawn,
    SpawnInBulk,
    Job,
    Release,
    Resume,
    Advance,
    Resize,
    Sweep,
    Tidy,
    View,
    Iterate,
    #[cfg(not(waycache_e0985c0))]
    Snapshot,
    #[cfg(not(waycache_e0985c0))]
    Restore,
    #[cfg(not(waycache_e0985c0))]
    Profile,
}

/// Each run has these steps, and about half of the others.
const ALWAYS: &[Step] = &[Step::Write, Step::LookUp, Step::Release, Step::Resume];
const OPTIONAL: &[Step] = {
    use Step::*;
    &[
        Remove,
        Remove,
        Change,
        Change,
        Load,
        Load,
        LoadInBulk,
        LoadInBulk,
        Claim,
        Claim,
        Spawn,
        Spawn,
        SpawnInBulk,
        SpawnInBulk,
        Job,
        Advance,
        Advance,
        Advance,
        Resize,
        Sweep,
        Sweep,
        Tidy,
        View,
        Iterate,
        #[cfg(not(waycache_e0985c0))]
        Snapshot,
        #[cfg(not(waycache_e0985c0))]
        Restore,
        #[cfg(not(waycache_e0985c0))]
        Profile,
    ]
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// Short steps of all kinds.
    Mixed,
    /// One long job, with a step now and then. Tables adapt to a steady load only after a while.
    Steady,
}

pub fn run(form: Form, input: &[u8], report: &Arc<Report>) {
    let mut bytes = Bytes::new(input);
    let (settings, mint) = (Settings::new(&mut bytes), Arc::new(Mint::default()));
    match settings.lru {
        true => Script::run(form, &Checked::<Lru>::new(settings, bytes, &mint, report)),
        false => Script::run(
            form,
            &Checked::<Adaptive>::new(settings, bytes, &mint, report),
        ),
    }
    ensure!(
        report,
        Drops,
        mint.is_balanced(),
        "{} keys and {} values outlive the cache, or some were dropped twice",
        mint.keys.live(),
        mint.values.live()
    );
}

struct Script<'c, P: AnyPolicy> {
    cache: &'c Checked<P>,
    steps: Vec<Step>,
    batch_sizes: &'static [usize],
    keys: RefCell<Keys>,
    /// The batch before, or what `iter` yielded last.
    recent: RefCell<Vec<Id>>,
    permits: RefCell<VecDeque<Held<'c>>>,
    tasks: RefCell<VecDeque<Task<'c>>>,
    /// How many loaders, views and iterators the present step runs inside.
    depth: Cell<usize>,
    is_in_loader: Cell<bool>,
}

impl<'c, P: AnyPolicy> Script<'c, P> {
    fn run(form: Form, cache: &'c Checked<P>) {
        let mut bytes = cache.bytes();
        let keys = match form {
            Form::Mixed => Keys::new(&mut bytes),
            Form::Steady => Keys::plenty(&mut bytes),
        };
        cache.report.findings().setup = format!("{:?}, {keys}", cache.settings);
        let script = Self {
            cache,
            keys: RefCell::new(keys.clone()),
            steps: [ALWAYS, &bytes.subset(OPTIONAL)].concat(),
            batch_sizes: bytes.pick(&[
                &[1, 1, 1, 2, 3, 8][..],
                &[1, 1, 2, 5, 20, 70, 200],
                &[1, 3, 40, 100, 100, 300],
            ]),
            recent: RefCell::default(),
            permits: RefCell::default(),
            tasks: RefCell::default(),
            depth: Cell::new(0),
            is_in_loader: Cell::new(false),
        };
        drop(bytes);

        match form {
            Form::Mixed => {
                while !cache.bytes().is_spent()
                    && cache.calls() < MOST_CALLS
                    && !script.has_failed()
                {
                    script.outer_step();
                }
            }
            Form::Steady => script.job(keys, 10_000),
        }
        script.close_all();
        cache.iterate(Via::Cache, || {});
        cache.check_stats();
    }

    fn has_failed(&self) -> bool {
        self.cache.report.has_failed()
    }

    fn outer_step(&self) {
        self.step();
        // Other calls sometimes get in between a wake-up and its poll.
        if !self.one_in(4) {
            self.poll_woken();
        }
        self.cache.check_stats();
    }

    fn pick<T: Copy>(&self, choices: &[T]) -> T {
        self.cache.bytes().pick(choices)
    }

    fn below(&self, limit: usize) -> usize {
        self.cache.bytes().below(limit)
    }

    fn one_in(&self, odds: usize) -> bool {
        self.cache.bytes().one_in(odds)
    }

    fn batch(&self) -> Vec<Id> {
        let len = self.pick(self.batch_sizes);
        let mut known = match self.below(8) {
            0..4 => Vec::new(),
            4..6 => self.cache.model().busy_keys(),
            _ => self.recent.borrow().clone(),
        };
        if known.is_empty() {
            known = self.keys.borrow_mut().batch(&mut self.cache.bytes(), len);
            self.recent.replace(known.clone());
            return known;
        }
        if self.one_in(4) {
            known.reverse();
        }
        let start = self.below(known.len().min(1 << 16));
        known.rotate_left(start);
        known.truncate(len);
        if self.one_in(4) {
            known.extend(self.keys.borrow_mut().batch(&mut self.cache.bytes(), 2));
        }
        known
    }

    fn step(&self) {
        let cache = self.cache;
        match self.pick(&self.steps) {
            step @ (Step::Write | Step::LookUp | Step::Remove | Step::Change) => self.keyed(step),
            Step::Load => {
                let (kind, outcome) = (self.single_kind(), self.outcome());
                for (index, id) in self.batch().into_iter().enumerate() {
                    cache.load(kind, &[id], outcome, &|| self.inside_loader(index == 0));
                }
            }
            Step::LoadInBulk => {
                let (kind, outcome) = (self.bulk_kind(), self.outcome());
                for _ in 0..self.pick(&[1, 1, 4]) {
                    cache.load(kind, &self.batch(), outcome, &|| self.inside_loader(true));
                }
            }
            Step::Claim => self.claim(),
            Step::Advance => self.advance(),
            Step::Resize => self.resize(),
            Step::Sweep => {
                let sweeps = [
                    Sweep::Clear,
                    Sweep::Retain,
                    Sweep::InvalidateKeys,
                    #[cfg(not(waycache_e0985c0))]
                    Sweep::InvalidateIf,
                ];
                cache.sweep(self.pick(&sweeps), self.pick(&[1, 2, 30]));
            }
            Step::View => cache.view(&self.batch(), || self.nested_steps()),
            Step::Iterate => {
                let via = self.pick(&[Via::Cache, Via::View]);
                let keys = cache.iterate(via, || self.nested_steps());
                self.recent.replace(keys);
            }
            #[cfg(not(waycache_e0985c0))]
            Step::Snapshot => {
                _ = self
                    .recent
                    .replace(cache.snapshot(self.pick(&[usize::MAX, 0, 1, 20])))
            }
            #[cfg(not(waycache_e0985c0))]
            Step::Restore => cache.restore(&self.batch()),
            #[cfg(not(waycache_e0985c0))]
            Step::Profile => cache.profile(self.one_in(4)),
            Step::Release => self.release(),
            // The cache would take a future that is polled here for a part of the loader.
            _ if self.is_in_loader.get() => {}
            Step::Spawn => {
                let kind = self.pick(&[self.single_kind(), self.single_kind(), self.claim_kind()]);
                for id in self.batch() {
                    self.spawn(kind, &[id]);
                }
            }
            Step::SpawnInBulk => self.spawn(self.bulk_kind(), &self.batch()),
            Step::Job => {
                let keys = self.keys.borrow().clone();
                self.job(keys, 400);
            }
            Step::Resume => self.resume(),
            Step::Tidy => {
                if self.one_in(2) {
                    self.close_all();
                }
                cache.run_pending_tasks();
            }
        }
    }

    fn nested_steps(&self) {
        if self.depth.get() < 2 {
            self.depth.set(self.depth.get() + 1);
            (0..self.below(3)).for_each(|_| self.step());
            self.depth.set(self.depth.get() - 1);
        }
    }

    fn inside_loader(&self, may_call: bool) {
        if may_call && self.one_in(2) {
            let was_in_loader = self.is_in_loader.replace(true);
            self.nested_steps();
            self.is_in_loader.set(was_in_loader);
        }
    }

    fn keyed(&self, step: Step) {
        use Keyed::*;
        let millis = self.pick(LIFETIMES);
        let call = self.pick(&match step {
            Step::Write => vec![
                Insert,
                Insert,
                Insert,
                InsertWithTtl(millis),
                InsertIfAbsent,
                Extend,
            ],
            Step::LookUp => vec![Get, Read, Read, Peek, ContainsKey, RemainingTtl],
            Step::Remove => vec![
                Remove,
                Invalidate,
                ComputeRemove,
                #[cfg(not(waycache_e0985c0))]
                RemoveIf,
            ],
            _ => vec![
                SetTtl(millis),
                SetTtl(NEVER),
                ComputePut(Lifetime::Usual),
                ComputePut(Lifetime::Of(millis)),
                ComputePut(Lifetime::Kept),
                ComputeKeep,
            ],
        });
        let via = self.pick(&[Via::Cache, Via::Cache, Via::Cache, Via::View]);
        for id in self.batch() {
            self.cache.keyed(call, via, id);
        }
    }

    fn outcome(&self) -> Outcome {
        use Outcome::*;
        self.pick(&[
            Succeed, Succeed, Succeed, Succeed, Improvise, Fail, Fail, Panic,
        ])
    }

    fn single_kind(&self) -> Kind {
        self.pick(&[Kind::SharedError, Kind::Infallible, Kind::OwnError])
    }

    fn bulk_kind(&self) -> Kind {
        self.pick(&[
            Kind::Many,
            #[cfg(not(waycache_e0985c0))]
            Kind::All,
            #[cfg(not(waycache_e0985c0))]
            Kind::All,
        ])
    }

    fn claim_kind(&self) -> Kind {
        let next = self.cache.model().next_version();
        Kind::Claim(self.pick(&[0, next, Version::MAX]))
    }

    fn claim(&self) {
        let (kind, is_refresh) = (self.claim_kind(), self.one_in(4));
        for id in self.batch() {
            let held = match is_refresh {
                true => self.cache.get_and_refresh(id),
                false => self.cache.claim(kind, id),
            };
            self.permits.borrow_mut().extend(held);
        }
    }

    /// Takes the oldest, the newest or any one.
    fn take<T>(&self, from: &RefCell<VecDeque<T>>, end: usize) -> Option<T> {
        let mut items = from.borrow_mut();
        match (end, items.len()) {
            (0, _) | (_, 0) => items.pop_front(),
            (1, _) => items.pop_back(),
            (_, len) => items.remove(self.below(len)),
        }
    }

    fn release(&self) {
        let release = self.pick(&[
            Release::Insert,
            Release::Insert,
            Release::InsertWithTtl(self.pick(LIFETIMES)),
            Release::Remove,
            Release::Drop,
        ]);
        let (end, count) = (self.below(3), self.pick(self.batch_sizes));
        for held in (0..count).map_while(|_| self.take(&self.permits, end)) {
            self.cache.release(held, release);
        }
    }

    fn spawn(&self, kind: Kind, ids: &[Id]) {
        let task = self.cache.spawn(kind, ids);
        if self.one_in(4) {
            task.decide(self.outcome());
        }
        self.poll(task);
    }

    fn poll(&self, task: Task<'c>) {
        let (pending, held) = self.cache.poll(task);
        self.tasks.borrow_mut().extend(pending);
        self.permits.borrow_mut().extend(held);
    }

    /// Lets loaders end, polls tasks that nobody woke, or cancels them.
    fn resume(&self) {
        let (action, outcome) = (self.below(6), self.outcome());
        let (end, count) = (self.below(3), self.pick(self.batch_sizes));
        let count = count.min(self.tasks.borrow().len());
        for task in (0..count).map_while(|_| self.take(&self.tasks, end)) {
            match action {
                0..4 => {
                    task.decide(outcome);
                    self.poll(task);
                }
                4 => self.poll(task),
                _ => self.cache.cancel(task),
            }
        }
    }

    fn take_woken(&self) -> Option<Task<'c>> {
        let mut tasks = self.tasks.borrow_mut();
        let index = tasks.iter().position(Task::is_woken)?;
        tasks.remove(index)
    }

    fn poll_woken(&self) {
        // Each task that ends may wake all the others, but they must come to rest.
        let most_polls = (self.tasks.borrow().len() + 8).pow(2);
        for task in (0..most_polls).map_while(|_| self.take_woken()) {
            // A task that is dropped after its wake-up must pass its turn on.
            match self.one_in(8) {
                true => self.cache.cancel(task),
                false => self.poll(task),
            }
        }
        let is_at_rest = !self.tasks.borrow().iter().any(Task::is_woken);
        ensure!(self.cache.report, Loading, is_at_rest, "tasks spin");
        self.cache.model().check_no_lost_wake_up();
    }

    fn advance(&self) {
        // The docs do not say whether a waiter's load begins with its wake-up or its poll.
        let is_ambiguous = self.cache.settings.load_timeout.is_some()
            && self.tasks.borrow().iter().any(Task::is_woken);
        if !is_ambiguous {
            self.cache.advance(self.pick(&[1, 4, 5, 10, 20, 25, 100]));
        }
    }

    fn resize(&self) {
        let settings = &self.cache.settings;
        if settings.budget().is_some() && !self.one_in(3) {
            self.cache.set_max_weight(self.pick(BUDGETS));
        } else if settings.size != Size::Unbounded {
            self.cache.set_capacity(self.pick(CAPACITIES));
        }
    }

    fn close_all(&self) {
        while let Some(task) = self.take(&self.tasks, 0) {
            self.cache.cancel(task);
        }
        while let Some(held) = self.take(&self.permits, 0) {
            self.cache.release(held, Release::Insert);
        }
    }
}
