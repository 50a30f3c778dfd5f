//! What the policy knows of one key: how often it was used, and how long ago.

use std::hint::cold_path;

/// The unit of time: as many admissions to a set as it has ways. The clock stands still on hits.
pub(super) const TURN: u64 = 1 << 34;

/// Uses closer together than this are one burst, and say little about a key's popularity.
const BURST: u64 = TURN / 8;

/// All ages from here on are alike.
pub(super) const OLDEST: u64 = 255 * BURST;

pub(super) const CLASS_BITS: u32 = 3;
pub(super) const CLASSES: usize = 1 << CLASS_BITS;

/// Ages fall into bands, two to each doubling.
pub(super) const BANDS: usize = 16;

/// The age, in bursts, at which each band starts, and the nominal end of the last.
const BAND_STARTS: [u16; BANDS + 1] = [
    0, 1, 2, 3, 5, 7, 11, 15, 23, 31, 47, 63, 95, 127, 191, 255, 383,
];

/// For each age in bursts, the first cell of its band.
const BAND_CELLS: [u8; 256] = {
    let (mut cells, mut age, mut band) = ([0; 256], 0, 0);
    while age < cells.len() {
        if age == BAND_STARTS[band + 1] as usize {
            band += 1;
        }
        cells[age] = (band * CLASSES) as u8;
        age += 1;
    }
    cells
};

/// The width of a band of ages, in turns.
pub(super) fn band_turns(band: usize) -> f32 {
    f32::from(BAND_STARTS[band + 1] - BAND_STARTS[band]) / (TURN / BURST) as f32
}

/// How much a key was used: 0 is once, 1 is one burst, and from 2 on it is the number of bursts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Class(u8);

impl Class {
    pub(super) const NEW: Self = Self(0);
    const ONE_BURST: Self = Self(1);

    #[inline]
    pub(super) fn from_low_bits(bits: u64) -> Self {
        Self(bits as u8 % CLASSES as u8)
    }

    #[inline]
    pub(super) fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// A key's class, and the time since its last use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Usage {
    pub(super) class: Class,
    /// At most [`OLDEST`].
    pub(super) age: u64,
}

impl Usage {
    /// The place of this usage in a table of [`BANDS`] rows of [`CLASSES`].
    #[inline]
    pub(super) fn cell(self) -> usize {
        usize::from(BAND_CELLS[(self.age / BURST) as usize]) + self.class.index()
    }

    /// The class that one more use earns. The caller caps it.
    #[inline]
    pub(super) fn class_after_use(self) -> Class {
        Class(self.class.max(Class::ONE_BURST).0 + u8::from(self.age >= BURST))
    }
}

/// The bits of a key's hash by which its ghost is found.
#[derive(Clone, Copy)]
pub(super) struct Signature(pub(super) u64);

impl Signature {
    pub(super) const BITS: u32 = 21;

    /// Keys of one set share the top bits of their hashes, so these come from the bottom.
    #[inline]
    pub(super) fn from_low_bits(bits: u64) -> Self {
        Self(bits % (1 << Self::BITS))
    }
}

/// A way's stamp. From the top: the time of the last use, the signature and the class. The time is
/// negated, so that one addition gives the age, also when the clock wraps.
#[derive(Clone, Copy)]
pub(super) struct Stamp(pub(super) u64);

impl Stamp {
    /// These bits add up to a five-hundredth of a turn to every age, which is too little to matter.
    const BELOW_TIME: u64 = (1 << (Signature::BITS + CLASS_BITS)) - 1;

    #[inline]
    pub(super) fn new(now: u64, class: Class, hash: u64) -> Self {
        let time = (now & !Self::BELOW_TIME).wrapping_neg();
        let signature = Signature::from_low_bits(hash).0;
        Self(time | signature << CLASS_BITS | u64::from(class.0))
    }

    #[inline]
    pub(super) fn signature(self) -> Signature {
        Signature::from_low_bits(self.0 >> CLASS_BITS)
    }

    #[inline]
    pub(super) fn usage(self, now: u64) -> Usage {
        let mut age = now.wrapping_add(self.0);
        if age > OLDEST {
            cold_path();
            // Negative if another thread has stamped the way since `now` was read.
            age = if age.cast_signed() < 0 { 0 } else { OLDEST };
        }
        Usage {
            class: Class::from_low_bits(self.0),
            age,
        }
    }

    /// Whether another use would leave the class as it is, and so need not be recorded.
    #[inline]
    pub(super) fn is_warm(self, now: u64) -> bool {
        let age = now.wrapping_add(self.0).cast_signed();
        age < BURST.cast_signed() && Class::from_low_bits(self.0) != Class::NEW
    }
}
