//! std's atomics on top of loom's, mended where those would give results that no machine gives.

use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::Ordering::{self, SeqCst};

use crate::conflict::Location;

type Cell = loom::sync::atomic::AtomicU64;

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
    cell: Cell,
    location: Location,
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
        let cell = Cell::new(value.to_bits());
        // loom keeps a `SeqCst` load from reading an overwritten value only if a `SeqCst` store
        // wrote it. With this, such accesses fall into one order, as the language promises.
        cell.store(value.to_bits(), SeqCst);
        Self {
            cell,
            location: Location::new(),
            holds: PhantomData,
        }
    }

    pub fn load(&self, order: Ordering) -> T {
        let bits = self.cell.load(order);
        self.location.after_read();
        T::from_bits(bits)
    }

    /// In loom, a read-modify-write can pass over a plain store that races it.
    pub fn store(&self, value: T, order: Ordering) {
        self.swap(value, order);
    }

    pub fn swap(&self, value: T, order: Ordering) -> T {
        T::from_bits(self.write(|cell| cell.swap(value.to_bits(), order)))
    }

    pub fn compare_exchange(
        &self,
        current: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        self.write(|cell| cell.compare_exchange(current.to_bits(), new.to_bits(), success, failure))
            .map(T::from_bits)
            .map_err(T::from_bits)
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

    fn write<R>(&self, access: impl FnOnce(&Cell) -> R) -> R {
        let result = access(&self.cell);
        self.location.after_write();
        result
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
    AtomicU16(u16),
    AtomicU32(u32),
    AtomicU64(u64),
    AtomicUsize(usize),
    AtomicI64(i64)
);

/// Arithmetic is on all 64 bits, so narrower types have none.
macro_rules! arithmetic {
    ($integer:ty: $($method:ident),*) => {
        impl Atomic<$integer> {$(
            pub fn $method(&self, operand: $integer, order: Ordering) -> $integer {
                Bits::from_bits(self.write(|cell| cell.$method(operand.to_bits(), order)))
            }
        )*}
    };
}

arithmetic!(u64: fetch_add, fetch_sub, fetch_max, fetch_or, fetch_and, fetch_xor);
arithmetic!(usize: fetch_add, fetch_sub);
arithmetic!(i64: fetch_add, fetch_sub);
