//! Keys and values that notice a leak, a second drop and a use after their drop.

use std::cell::RefCell;
use std::hash::{Hash, Hasher};
use std::thread;

thread_local! {
    /// Whether each instance of this execution is alive. loom's threads all share it.
    static ALIVE: RefCell<Vec<bool>> = const { RefCell::new(Vec::new()) };
}

pub struct Tracked {
    number: u8,
    instance: usize,
}

impl Tracked {
    pub fn new(number: u8) -> Self {
        let instance = ALIVE.with_borrow_mut(|alive| {
            alive.push(true);
            alive.len() - 1
        });
        Self { number, instance }
    }

    pub fn number(&self) -> u8 {
        let is_alive = ALIVE.with_borrow(|alive| alive.get(self.instance) == Some(&true));
        assert!(is_alive, "a key or value was used after its drop");
        self.number
    }

    /// How many keys and values exist.
    pub fn alive() -> usize {
        ALIVE.with_borrow(|alive| alive.iter().filter(|alive| **alive).count())
    }
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        Self::new(self.number())
    }
}

impl PartialEq for Tracked {
    fn eq(&self, other: &Self) -> bool {
        self.number() == other.number()
    }
}

impl Eq for Tracked {}

impl Hash for Tracked {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u8(self.number());
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        let was_alive =
            ALIVE.with_borrow_mut(|alive| alive.get_mut(self.instance).map(std::mem::take));
        assert!(
            was_alive == Some(true) || thread::panicking(),
            "a key or value was dropped twice"
        );
    }
}

pub fn with_exact_drops<R>(execution: impl FnOnce() -> R) -> R {
    ALIVE.take();
    let result = execution();
    assert_eq!(Tracked::alive(), 0, "keys or values were never dropped");
    result
}
