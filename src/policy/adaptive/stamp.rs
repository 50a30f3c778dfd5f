//! What the policy knows of one key: how often it was used, and how long ago.

/// The unit of time: admissions that would fill the cache, or in a strict one the set. The clock
/// stands still on hits.
pub(crate) const TURN: u64 = 1 << 34;

/// Uses closer together than this are one burst, and say little about a key's popularity.
pub(super) const BURST: u64 = TURN / 8;

/// All ages from here on are alike.
pub(super) const OLDEST: u64 = 255 * BURST;

pub(super) const CLASS_BITS: u32 = 3;
pub(super) const CLASSES: usize = 1 << CLASS_BITS;

/// Ages fall into bands, two to each doubling.
pub(super) const BANDS: usize = 16;

/// The statistics and the ranks have a cell for each band and class.
pub(super) const CELLS: usize = BANDS * CLASSES;

/// The age, in bursts, at which each band starts, and the nominal end of the last.
const BAND_STARTS: [u16; BANDS + 1] = [
    0, 1, 2, 3, 5, 7, 11, 15, 23, 31, 47, 63, 95, 127, 191, 255, 383,
];

/// For each age in bursts that a stamp can show, the first cell of its band.
static BAND_CELLS: [u8; Stamp::BURSTS] = {
    let (mut cells, mut age, mut band) = ([0; Stamp::BURSTS], 0, 0);
    // The last few are below zero: another thread has stamped the way since the clock was read.
    while age < cells.len() - Stamp::RACING_BURSTS {
        if band + 1 < BANDS && age == BAND_STARTS[band + 1] as usize {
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
    const TOP: Self = Self(CLASSES as u8 - 1);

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

    #[inline]
    pub(super) fn is_warm(self) -> bool {
        self.age < BURST && self.class != Class::NEW
    }

    /// The class that one more use earns.
    #[inline]
    pub(super) fn class_after_use(self) -> Class {
        Class(self.class.max(Class::ONE_BURST).0 + u8::from(self.age >= BURST)).min(Class::TOP)
    }
}

/// A way's stamp. From the top: the entry's weight class, the time of its last use, whether it is in
/// the [window](super::window), and its class.
///
/// The last three take 16 bits, which is all that a cache without weights stores, and are never all 0.
/// The time is negated, so that one addition gives the age. It wraps after 128 turns.
#[derive(Clone, Copy)]
pub(super) struct Stamp(pub(super) u64);

/// A time in the form that is added to stamps.
#[derive(Clone, Copy)]
pub(super) struct Moment(u16);

impl Moment {
    #[inline]
    pub(super) fn of(now: u64) -> Self {
        Self(((now / Stamp::TICK) << Stamp::TIME_SHIFT) as u16)
    }
}

/// The age, in ticks, up to which a stamp's flag keeps its key from eviction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Youth(u16);

impl Youth {
    /// A window may be lost with its thread, so the flag counts for no longer than this.
    pub(super) const LONGEST: Self = Self((TURN / 2 / Stamp::TICK) as u16);

    /// A key that is one tick old may have been stamped just before that tick.
    pub(super) const SHORTEST: Self = Self(2);

    /// One that still covers the same keys after the clock has moved on by `time`.
    #[inline]
    pub(super) fn extended(self, time: u64) -> Self {
        Self((u64::from(self.0) + time.div_ceil(Stamp::TICK)).min(Self::LONGEST.0.into()) as u16)
    }
}

impl Stamp {
    const TICK: u64 = TURN / 32;
    const YOUNG: u16 = 1 << CLASS_BITS;
    const TIME_SHIFT: u32 = CLASS_BITS + 1;
    const BURST_SHIFT: u32 = (BURST / Self::TICK).trailing_zeros() + Self::TIME_SHIFT;
    const BURSTS: usize = 1 << (u16::BITS - Self::BURST_SHIFT);
    const RACING_BURSTS: usize = 8;

    /// Ranks have 128 steps to a doubling and weight classes 4, so this divides a rank by the weight to
    /// the power of 0.35. A higher power gains few hits, and loses bytes.
    const RANK_PER_WEIGHT_CLASS: u32 = 11;

    #[inline]
    pub(super) fn new(now: u64, class: Class) -> Self {
        Self::with_youth(now, class, false)
    }

    #[inline]
    pub(super) fn with_youth(now: u64, class: Class, is_young: bool) -> Self {
        let youth = if is_young { Self::YOUNG } else { 0 };
        Self(0).with_low_bits(Moment::of(now).0.wrapping_neg() | youth | u16::from(class.0))
    }

    /// A stamp of 0 would read as a vacant way, and so becomes one tick older.
    #[inline]
    fn with_low_bits(self, low: u16) -> Self {
        let low = if low == 0 { 1 << Self::TIME_SHIFT } else { low };
        Self(self.0 >> u16::BITS << u16::BITS | u64::from(low))
    }

    /// The stamp after a use.
    #[inline]
    pub(super) fn used(self, now: u64, class: Class) -> Self {
        self.with_low_bits(Self::with_youth(now, class, self.is_young(Moment::of(now))).0 as u16)
    }

    #[inline]
    pub(super) fn grown_up(self) -> Self {
        self.with_low_bits(self.0 as u16 & !Self::YOUNG)
    }

    #[inline]
    pub(super) fn is_young(self, now: Moment) -> bool {
        self.is_within(Youth::LONGEST, now)
    }

    #[inline]
    pub(super) fn is_within(self, youth: Youth, now: Moment) -> bool {
        self.0 as u16 & Self::YOUNG != 0 && self.aged(now) >> Self::TIME_SHIFT < youth.0
    }

    /// A weight class is higher for a lighter entry, and 0 for one that weighs nothing.
    #[inline]
    pub(super) fn with_weight(self, weight: u64) -> Self {
        // The bits of a float are nearly its logarithm. A signed number converts in one step.
        let bits = |weight: u64| (weight.min(i64::MAX as u64) as i64 as f32).to_bits();
        let class = ((u64::MAX as f32).to_bits() - bits(weight)) >> (f32::MANTISSA_DIGITS - 3);
        let class = if weight == 0 { 0 } else { class.min(255) };
        Self(u64::from(class) << u16::BITS | u64::from(self.0 as u16))
    }

    /// What its weight adds to its rank. It is 0 only if the entry weighs nothing.
    #[inline]
    pub(super) fn lightness(self) -> u32 {
        u32::from((self.0 >> u16::BITS) as u8) * Self::RANK_PER_WEIGHT_CLASS
    }

    /// The age, above the class.
    #[inline]
    fn aged(self, now: Moment) -> u16 {
        now.0.wrapping_add(self.0 as u16)
    }

    /// The same as the cell of [`Self::usage`].
    #[inline]
    pub(super) fn cell(self, now: Moment) -> usize {
        let aged = usize::from(self.aged(now));
        usize::from(BAND_CELLS[aged >> Self::BURST_SHIFT]) + aged % CLASSES
    }

    #[inline]
    pub(super) fn usage(self, now: u64) -> Usage {
        let aged = self.aged(Moment::of(now));
        let is_racing =
            usize::from(aged >> Self::BURST_SHIFT) >= Self::BURSTS - Self::RACING_BURSTS;
        let ticks = (aged >> Self::TIME_SHIFT).min((OLDEST / Self::TICK) as u16);
        Usage {
            class: Class::from_low_bits(self.0),
            age: u64::from(if is_racing { 0 } else { ticks }) * Self::TICK,
        }
    }

    /// Whether another use would leave the class as it is, and so need not be recorded.
    #[inline]
    pub(super) fn is_warm(self, now: u64) -> bool {
        self.aged(Moment::of(now)) < 1 << Self::BURST_SHIFT
            && Class::from_low_bits(self.0) != Class::NEW
    }
}
