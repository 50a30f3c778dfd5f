//! Wrappers with the layout and the methods of std's atomics. All zeroes is a valid value of each.

#![allow(missing_docs, clippy::missing_errors_doc)]

use std::ptr;
use std::sync::atomic::{self, Ordering};

use crate::{Step, announce};

pub fn fence(order: Ordering) {
    announce(Step::Fence);
    atomic::fence(order);
}

macro_rules! read_modify_write {
    ($value:ty: $($method:ident),*) => {$(
        pub fn $method(&self, value: $value, order: Ordering) -> $value {
            self.about_to_write().$method(value, order)
        }
    )*};
}

macro_rules! atomic {
    ($name:ident $(<$param:ident>)?, $value:ty $(, $method:ident)*) => {
        #[derive(Debug)]
        #[repr(transparent)]
        pub struct $name$(<$param>)?(atomic::$name$(<$param>)?);

        impl$(<$param>)? Default for $name$(<$param>)? {
            fn default() -> Self {
                Self(Default::default())
            }
        }

        impl$(<$param>)? From<$value> for $name$(<$param>)? {
            fn from(value: $value) -> Self {
                Self::new(value)
            }
        }

        impl$(<$param>)? $name$(<$param>)? {
            pub const fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }

            pub fn into_inner(self) -> $value {
                self.0.into_inner()
            }

            pub fn get_mut(&mut self) -> &mut $value {
                self.0.get_mut()
            }

            pub fn load(&self, order: Ordering) -> $value {
                announce(Step::Load);
                self.0.load(order)
            }

            pub fn store(&self, value: $value, order: Ordering) {
                self.about_to_write().store(value, order);
            }

            pub fn compare_exchange(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.about_to_write().compare_exchange(current, new, success, failure)
            }

            /// Never fails spuriously, so that a run's steps can be repeated.
            pub fn compare_exchange_weak(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.compare_exchange(current, new, success, failure)
            }

            /// A load and a CAS, so that a thread can be stopped between them.
            pub fn fetch_update(
                &self,
                success: Ordering,
                failure: Ordering,
                mut update: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                let mut current = self.load(failure);
                while let Some(new) = update(current) {
                    match self.compare_exchange(current, new, success, failure) {
                        Ok(previous) => return Ok(previous),
                        Err(changed) => current = changed,
                    }
                }
                Err(current)
            }

            read_modify_write!($value: swap $(, $method)*);

            fn about_to_write(&self) -> &atomic::$name$(<$param>)? {
                announce(Step::Write(ptr::from_ref(self).addr()));
                &self.0
            }
        }
    };
}

macro_rules! integers {
    ($($name:ident: $value:ty),*) => {$(
        atomic!(
            $name, $value, fetch_add, fetch_sub, fetch_max, fetch_min, fetch_and, fetch_or, fetch_xor
        );
    )*};
}

atomic!(AtomicPtr<T>, *mut T);
atomic!(AtomicBool, bool, fetch_and, fetch_or, fetch_xor);
integers!(AtomicU8: u8, AtomicU16: u16, AtomicU32: u32, AtomicU64: u64, AtomicUsize: usize);
integers!(AtomicI8: i8, AtomicI16: i16, AtomicI32: i32, AtomicI64: i64, AtomicIsize: isize);
