//! std's atomics, each a [`Variable`].

use std::marker::PhantomData;
use std::ops::BitOr;
use std::ptr;
use std::sync::atomic::Ordering;

use loom::sync::atomic::AtomicU64 as LoomAtomic;

use crate::variable::Variable;

/// A value that fits an atomic.
pub trait Bits: Copy {
    fn to_bits(self) -> u64;
    fn from_bits(bits: u64) -> Self;
}

impl Bits for bool {
    fn to_bits(self) -> u64 {
        self.into()
    }

    fn from_bits(bits: u64) -> Self {
        bits != 0
    }
}

impl<T> Bits for *mut T {
    fn to_bits(self) -> u64 {
        self.expose_provenance() as u64
    }

    fn from_bits(bits: u64) -> Self {
        ptr::with_exposed_provenance_mut(bits as usize)
    }
}

/// Stands in for std's atomic of `T`, with the same methods.
#[derive(Debug)]
pub struct Atomic<T> {
    variable: Variable,
    holds: PhantomData<fn(T) -> T>,
}

/// Stands in for std's type of this name.
pub type AtomicBool = Atomic<bool>;
/// Stands in for std's type of this name.
pub type AtomicPtr<T> = Atomic<*mut T>;

impl<T: Bits> Default for Atomic<T> {
    fn default() -> Self {
        Self::new(T::from_bits(0))
    }
}

impl<T: Bits> Atomic<T> {
    pub fn new(value: T) -> Self {
        Self {
            variable: Variable::new(value.to_bits()),
            holds: PhantomData,
        }
    }

    pub fn load(&self, order: Ordering) -> T {
        T::from_bits(self.variable.load(order))
    }

    pub fn store(&self, value: T, order: Ordering) {
        self.variable.store(value.to_bits(), order);
    }

    pub fn swap(&self, value: T, order: Ordering) -> T {
        let new = value.to_bits();
        let swap = |atomic: &LoomAtomic| atomic.swap(new, order);
        T::from_bits(self.variable.modify(order, swap, |_| Some(new)))
    }

    pub fn compare_exchange(
        &self,
        current: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        let (current, new) = (current.to_bits(), new.to_bits());
        let exchange = |atomic: &LoomAtomic| {
            let (Ok(old) | Err(old)) = atomic.compare_exchange(current, new, success, failure);
            old
        };
        match (self.variable).modify(success, exchange, |old| (old == current).then_some(new)) {
            old if old == current => Ok(T::from_bits(old)),
            old => Err(T::from_bits(old)),
        }
    }

    pub fn fetch_update(
        &self,
        success: Ordering,
        failure: Ordering,
        mut update: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        let mut current = self.load(failure);
        while let Some(new) = update(current) {
            match self.compare_exchange(current, new, success, failure) {
                Ok(old) => return Ok(old),
                Err(changed) => current = changed,
            }
        }
        Err(current)
    }
}

macro_rules! integers {
    ($($name:ident($integer:ty)),*) => {$(
        /// Stands in for std's type of this name.
        pub type $name = Atomic<$integer>;

        impl Bits for $integer {
            fn to_bits(self) -> u64 {
                self as u64
            }

            fn from_bits(bits: u64) -> Self {
                bits as Self
            }
        }
    )*};
}

integers!(
    AtomicU8(u8),
    AtomicU64(u64),
    AtomicUsize(usize),
    AtomicI64(i64)
);

/// Arithmetic is on all 64 bits, so narrower types have none.
macro_rules! arithmetic {
    ($integer:ty: $($method:ident = $change:path),*) => {
        impl Atomic<$integer> {$(
            pub fn $method(&self, operand: $integer, order: Ordering) -> $integer {
                let operand = operand.to_bits();
                let in_loom = |atomic: &LoomAtomic| atomic.$method(operand, order);
                let change = |old| Some($change(old, operand));
                Bits::from_bits(self.variable.modify(order, in_loom, change))
            }
        )*}
    };
}

arithmetic!(u64: fetch_add = u64::wrapping_add, fetch_max = u64::max, fetch_or = BitOr::bitor);
arithmetic!(usize: fetch_add = u64::wrapping_add, fetch_sub = u64::wrapping_sub);
arithmetic!(usize: fetch_max = u64::max, fetch_or = BitOr::bitor);
arithmetic!(i64: fetch_add = u64::wrapping_add);
