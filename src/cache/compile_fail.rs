//! Programs that must not compile. Each is followed by a twin that does, and that differs only in
//! the point at issue, so that a failure cannot be for some other reason.

/// Makes the two doc tests from one program, in which `either!(wrong, right)` marks the difference.
macro_rules! twins {
    ($(#[$doc:meta])* $name:ident, $code:literal, $program:literal) => {
        $(#[$doc])*
        #[doc = concat!("```compile_fail,", $code)]
        /// macro_rules! either { ($wrong:expr, $right:expr) => { $wrong } }
        #[doc = $program]
        /// ```
        ///
        /// ```
        /// macro_rules! either { ($wrong:expr, $right:expr) => { $right } }
        #[doc = $program]
        /// ```
        mod $name {}
    };
}

twins!(
    /// A cache takes its values with it.
    sending_a_cache_of_rc_values,
    "E0277",
    "let cache = waycache::Cache::new(8);
    cache.insert(1, either!(std::rc::Rc::new(1), std::sync::Arc::new(1)));
    std::thread::spawn(move || drop(cache));"
);

twins!(
    /// And its keys.
    sending_a_cache_of_rc_keys,
    "E0277",
    "let cache = waycache::Cache::new(8);
    cache.insert(either!(std::rc::Rc::new(1), std::sync::Arc::new(1)), 1);
    std::thread::spawn(move || drop(cache));"
);

twins!(
    /// Threads that share a cache read the same value at once.
    sharing_a_cache_of_cells,
    "E0277",
    "let cache = waycache::Cache::new(8);
    cache.insert(1, either!(std::cell::Cell::new(1), std::sync::Mutex::new(1)));
    std::thread::scope(|scope| drop(scope.spawn(|| cache.len())));"
);

twins!(
    /// A clone would share them too. The cache itself may still move to another thread.
    cloning_a_cache_of_cells,
    "E0277",
    "let cache = waycache::Cache::new(8);
    cache.insert(1, std::cell::Cell::new(1));
    let handle = either!(Clone::clone(&cache), cache);
    std::thread::spawn(move || drop(handle));"
);

twins!(
    /// Any of them may drop it, so `Sync` alone is not enough.
    sharing_a_cache_of_values_that_are_not_send,
    "E0277",
    "let lock = std::sync::Mutex::new(1);
    let cache = waycache::Cache::new(8);
    let held = lock.lock().unwrap();
    cache.insert(1, either!(held, *held));
    std::thread::scope(|scope| drop(scope.spawn(|| cache.len())));"
);

twins!(
    /// They also call the same policy.
    sharing_a_cache_whose_policy_has_a_cell,
    "E0277",
    "use waycache::policy::{Policy, Set};
    struct First<T>(T);
    impl<T> Policy<u8, u8> for First<T> {
        type SetState = ();
        type SlotState = ();
        fn victim(&self, _: Set<'_, u8, u8>, _: Option<u64>) -> Option<usize> { Some(0) }
    }
    let policy = First(either!(std::cell::Cell::new(1), std::sync::Mutex::new(1)));
    let cache = waycache::Cache::<u8, u8>::builder().capacity(8).policy(policy).build().unwrap();
    std::thread::scope(|scope| drop(scope.spawn(|| cache.len())));"
);

twins!(
    /// A listener does not show in the cache's type, so it must always be fit to share.
    a_listener_that_holds_an_rc,
    "E0277",
    "let name = either!(std::rc::Rc::new(1), std::sync::Arc::new(1));
    let builder = waycache::Cache::<u8, u8>::builder();
    let _ = builder.eviction_listener(move |_, _, _| drop(name.clone()));"
);

twins!(
    /// A guard belongs to the thread that took it.
    sending_a_guard,
    "E0277",
    "let cache = waycache::Cache::<u8, u8>::new(8);
    let handle = either!(cache.pin(), &cache);
    std::thread::scope(|scope| drop(scope.spawn(move || handle.get(&1).is_some())));"
);

twins!(
    /// Not even by reference can another thread use it.
    sharing_a_guard,
    "E0277",
    "let cache = waycache::Cache::<u8, u8>::new(8);
    let handle = either!(cache.pin(), &cache);
    std::thread::scope(|scope| drop(scope.spawn(|| handle.get(&1).is_some())));"
);

twins!(
    /// The value may be freed as soon as the guard has gone.
    a_reference_that_outlives_its_guard,
    "E0505",
    "let cache = waycache::Cache::<u8, String>::new(8);
    let pinned = cache.pin();
    let value = either!(pinned.get(&1), pinned.get(&1).cloned());
    drop(pinned);
    assert!(value.is_none());"
);

twins!(
    /// So may one that an iterator lent.
    an_item_that_outlives_its_guard,
    "E0505",
    "let cache = waycache::Cache::<u8, String>::new(8);
    let pinned = cache.pin();
    let item = either!(pinned.iter().next(), cache.iter().next());
    drop(pinned);
    assert!(item.is_none());"
);

twins!(
    /// Dropping a cache frees everything at once.
    a_guard_that_outlives_its_cache,
    "E0505",
    "let (cache, other) = (waycache::Cache::<u8, u8>::new(8), waycache::Cache::<u8, u8>::new(8));
    let pinned = either!(cache.pin(), other.pin());
    drop(cache);
    assert!(pinned.get(&1).is_none());"
);

twins!(
    /// The guard of `read` ends with the call.
    a_reference_that_escapes_from_read,
    "E0521",
    "let (cache, mut kept) = (waycache::Cache::<u8, String>::new(8), None);
    cache.read(&1, |value| kept = Some(either!(value, value.clone())));"
);

twins!(
    /// So does that of `compute`.
    a_reference_that_escapes_from_compute,
    "E0521",
    "let (cache, mut kept) = (waycache::Cache::<u8, String>::new(8), None);
    cache.compute(1, |old| {
        kept = either!(old, old.cloned());
        waycache::Op::Keep
    });"
);

twins!(
    /// A removed value may be dropped as late as the cache is.
    a_value_that_borrows_from_something_shorter_lived,
    "E0597",
    "let older = String::new();
    let cache = waycache::Cache::new(8);
    let younger = String::new();
    cache.insert(1, either!(&younger, &older));
    cache.invalidate(&1);"
);

twins!(
    /// Values go in through `&self`, so a cache of long borrows is not one of short ones.
    shortening_the_lifetime_of_values,
    "E0597",
    "fn put<'a>(cache: &waycache::Cache<u8, &'a str>, text: &'a str) { cache.insert(1, text) }
    let (cache, local) = (waycache::Cache::<u8, &'static str>::new(8), String::new());
    put(&cache, either!(&local, \"static\"));"
);
