//! The flags that steer and watch the passes.

use clap::{Args, ValueEnum};
use tessera_compiler::pipeline::Printing;
use tessera_passes::{Options, Order, PASSES};

#[derive(Args, Debug, Default)]
pub struct PassFlags {
    /// Make any implicit array copy an error
    #[arg(long)]
    deny_copies: bool,
    /// Make any check that a loop or a recursion repeats an error
    #[arg(long)]
    deny_checks: bool,
    /// How the order of evaluation is chosen
    #[arg(long, value_enum, default_value_t)]
    order: OrderName,
    /// Round exactly as `tessera eval` does: no fusing, no regrouping, no vector math functions
    #[arg(long)]
    strict_fp: bool,
    /// -O0 skips optimisation, but still proves and still updates in place; 1, 2 and 3 are all the default
    #[arg(short = 'O', value_name = "LEVEL", value_parser = clap::value_parser!(u8).range(0..=3))]
    optimisation: Option<u8>,
    /// Generate code for this processor, such as x86-64-v3, and not for this machine
    #[arg(long, value_name = "NAME")]
    pub cpu: Option<String>,
    /// Copy the array at every update, to compare with updating in place
    #[arg(long)]
    always_copy: bool,
    /// Give every tile this size, and tile even the smallest loops, to test the edges of tiles
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
    tile_size: Option<u32>,
    /// Print the IR to standard error after this pass
    #[arg(long, value_name = "PASS", value_delimiter = ',', value_parser = pass_name)]
    print_after: Vec<String>,
    /// Print the IR to standard error after every pass
    #[arg(long)]
    print_after_all: bool,
    /// Print IR with the source location of each operation
    #[arg(long)]
    locations: bool,
    /// Print the time that each pass takes to standard error
    #[arg(long)]
    pub time_passes: bool,
}

#[derive(ValueEnum, Clone, Copy, Debug, Default)]
enum OrderName {
    /// Search equivalent programs for the one that copies least
    #[default]
    Egraph,
    /// Put reads before the updates that they conflict with
    Graph,
    /// Left to right
    Ltr,
    /// Right to left
    Rtl,
}

impl PassFlags {
    /// With the default target, which the caller replaces if it has a machine.
    pub fn options(&self) -> Options {
        Options {
            deny_copies: self.deny_copies,
            deny_checks: self.deny_checks,
            strict_fp: self.strict_fp,
            unoptimised: self.optimisation == Some(0),
            always_copy: self.always_copy,
            tile_size: self.tile_size,
            order: match self.order {
                OrderName::Egraph => Order::Egraph,
                OrderName::Graph => Order::Graph,
                OrderName::Ltr => Order::LeftToRight,
                OrderName::Rtl => Order::RightToLeft,
            },
            ..Options::default()
        }
    }

    /// Whether the passes are to be seen at work.
    pub fn watches(&self) -> bool {
        self.time_passes || self.print_after_all || !self.print_after.is_empty()
    }

    pub fn printing(&self) -> Printing {
        Printing { after: self.print_after.clone(), after_all: self.print_after_all, locations: self.locations }
    }
}

/// Accepts the name of a registered pass.
pub fn pass_name(name: &str) -> Result<String, String> {
    tessera_passes::find(name).map(|pass| pass.name.to_owned()).ok_or_else(|| {
        let known: Vec<_> = PASSES.iter().map(|pass| pass.name).collect();
        format!("there is no such pass; the passes are: {}", known.join(", "))
    })
}
