//! What passes are told, and what they report.

use tessera_dialects::{Diagnostic, Loc, Severity};

/// How the order of evaluation is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Order {
    #[default]
    Egraph,
    Graph,
    LeftToRight,
    RightToLeft,
}

/// The processor that code is tuned for.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub vector_bytes: u32,
    pub vector_registers: u32,
    pub has_fma: bool,
    pub masks: Masks,
    /// Whether vectors convert 64-bit integers to floats.
    pub converts_wide_integers: bool,
    pub capacity: Capacity,
}

/// How vector loads and stores leave lanes out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Masks {
    /// They cannot.
    None,
    /// By a mask in an ordinary vector, if a lane has at least four bytes.
    InVectors,
    InRegisters,
}

impl Target {
    /// Whether loads and stores of such lanes take a mask at no great cost.
    pub fn has_masks_for(self, lane_bytes: u32) -> bool {
        self.masks == Masks::InRegisters || self.masks == Masks::InVectors && lane_bytes >= 4
    }
}

/// What tiles are sized for. It changes no result.
#[derive(Clone, Copy, Debug)]
pub struct Capacity {
    /// The data caches of one core, in bytes.
    pub first_cache: u32,
    pub second_cache: u32,
    pub cores: u32,
}

impl Capacity {
    pub const USUAL: Self = Self { first_cache: 32 << 10, second_cache: 512 << 10, cores: 8 };
}

impl Default for Target {
    fn default() -> Self {
        Self {
            vector_bytes: 32,
            vector_registers: 16,
            has_fma: true,
            masks: Masks::InVectors,
            converts_wide_integers: false,
            capacity: Capacity::USUAL,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub deny_copies: bool,
    pub deny_checks: bool,
    pub strict_fp: bool,
    /// `-O0`.
    pub unoptimised: bool,
    /// Every update copies its array, which gives the update analysis something to be held against.
    pub always_copy: bool,
    /// Every tile has this size, and even the smallest nests are tiled, which lets small tests reach their edges.
    pub tile_size: Option<u32>,
    pub order: Order,
    pub target: Target,
}

/// What a [`Remark`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Topic {
    Proof,
    Check,
    Update,
    Copy,
    Extent,
    Schedule,
    Parallel,
}

/// One line of `tessera explain`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Remark {
    pub loc: Loc,
    pub topic: Topic,
    pub message: String,
}

/// Instances and inlined copies of a function say the same thing many times; whoever prints drops the repeats.
#[derive(Debug, Default)]
pub struct Context {
    pub options: Options,
    pub diagnostics: Vec<Diagnostic>,
    pub remarks: Vec<Remark>,
}

impl Context {
    pub fn new(options: Options) -> Self {
        Self { options, ..Self::default() }
    }

    pub fn report(&mut self, diagnostic: Diagnostic) {
        self.diagnostics.push(diagnostic);
    }

    pub fn remark(&mut self, loc: Loc, topic: Topic, message: impl Into<String>) {
        self.remarks.push(Remark { loc, topic, message: message.into() });
    }

    pub fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(|diagnostic| diagnostic.severity == Severity::Error)
    }
}
