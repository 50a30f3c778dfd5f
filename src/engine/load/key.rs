//! Making the key that a load stores from the form that it was asked by.

use std::hash::{Hash, Hasher};

use equivalent::Equivalent;

/// A form of a key that a loading call can store. It is every [`ToOwned`] type, and [`Borrowed`].
#[diagnostic::on_unimplemented(
    message = "a loading call cannot make a `{K}` from a `{Self}`",
    note = "pass a reference to the key itself, or wrap the borrowed form: `&Borrowed(key)`"
)]
pub trait ToKey<K> {
    /// Makes the key. It must be equivalent to `self`, and hash alike.
    fn to_key(&self) -> K;
}

impl<K, Q: ToOwned<Owned = K> + ?Sized> ToKey<K> for Q {
    #[inline]
    fn to_key(&self) -> K {
        self.to_owned()
    }
}

/// Lets a loading call take a borrowed form whose [`ToOwned`] is not the key type, such as a `&str`
/// for `Arc<str>` or `Box<str>` keys. The key is made with [`From`], and only on a miss.
///
/// ```
/// use std::sync::Arc;
/// use waycache::{Borrowed, Cache};
///
/// let lengths: Cache<Arc<str>, usize> = Cache::new(100);
/// assert_eq!(lengths.get_or_insert_with(&Borrowed("four"), || 4), 4);
/// assert_eq!(lengths.get("four"), Some(4));
/// ```
#[derive(Debug)]
pub struct Borrowed<'a, Q: ?Sized>(pub &'a Q);

impl<'a, Q: ?Sized, K: From<&'a Q>> ToKey<K> for Borrowed<'a, Q> {
    #[inline]
    fn to_key(&self) -> K {
        K::from(self.0)
    }
}

impl<Q: Hash + ?Sized> Hash for Borrowed<'_, Q> {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl<Q: Equivalent<K> + ?Sized, K> Equivalent<K> for Borrowed<'_, Q> {
    #[inline]
    fn equivalent(&self, key: &K) -> bool {
        self.0.equivalent(key)
    }
}
