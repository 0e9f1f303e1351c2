//! Polyhedral scheduling: runs the instances of a loop nest in an order that suits caches, vectors and threads.
//!
//! ```text
//! for t { for i { .. } }   =>   if large { for block { for phase { parallel tile { for t { for i in tile { .. } } } } } }
//!                               else { for t { for i { .. } } }
//! ```
//!
//! [`walk`] reads a nest into a [`model`], and a plan proposes cuts and an order for it. [`proofs`] has the Omega test
//! check them, and [`scan`] has isl generate the loops over a tile. The source's nest stays, for small sizes.
//!
//! There are two passes, both after `arithmetic`, so that both nests round alike. [`run`] comes before `products`,
//! which would hide its nests, and which takes some of what it makes. [`across_steps`] comes after `counts`, because it
//! reuses buffers. They leave alone a nest with a check, a view, a nested array or a bound that is not affine.

mod accumulation;
mod affine;
mod bands;
mod blocks;
mod code;
mod lines;
mod mirror;
mod model;
mod notation;
mod origins;
mod panels;
mod pivots;
mod proofs;
mod rotation;
mod saved;
mod scan;
mod scheduler;
mod skew;
mod slopes;
mod stencil;
mod strips;
mod transposed;
mod walk;

use tessera_dialects::{Module, Value};
use tessera_presburger::{Formula, Linear};

use self::code::Coder;
use crate::{Context, Options};

pub fn run(module: &mut Module, context: &mut Context) {
    scheduler::run(module, context, scheduler::Stage::BeforeCounts);
}

pub fn across_steps(module: &mut Module, context: &mut Context) {
    scheduler::run(module, context, scheduler::Stage::AfterCounts);
}

/// A new schedule for a nest, whose proofs are in hand.
trait Plan {
    /// Whether it gains at any size, so that the source's nest is only a fallback.
    const IS_FOR_ALL_SIZES: bool = false;

    /// For `explain`.
    fn describe(&self) -> String;
    /// When the schedule can run and is likely to gain.
    fn applies(&self, coder: &mut Coder) -> Formula;
    /// Gives the nest's results.
    fn write(&self, coder: &mut Coder) -> Vec<Value>;
}

/// What tile sizes are made from. No result depends on the caches or the cores.
#[derive(Clone, Copy)]
struct Tuning {
    first_cache: i128,
    second_cache: i128,
    cores: i128,
    forced_size: Option<u32>,
}

impl Tuning {
    fn of(options: &Options) -> Self {
        let target = options.target;
        Self {
            first_cache: target.capacity.first_cache.into(),
            second_cache: target.capacity.second_cache.into(),
            cores: target.capacity.cores.into(),
            forced_size: options.tile_size,
        }
    }

    /// Whether `--tile-size` asks for tiles however small the nest is.
    fn is_forced(self) -> bool {
        self.forced_size.is_some()
    }

    fn size(self, usual: impl Into<Linear>) -> Linear {
        self.forced_size.map_or_else(|| usual.into(), |size| i128::from(size).into())
    }
}
