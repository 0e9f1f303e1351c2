//! Cuts an LLVM module into parts that threads can optimise and emit at once.
//!
//! The cuts are at the bodies of parallel loops, which are never inlined. Each body belongs to one part, and the first
//! part has all that is exported. Any other function or constant stays internal, in each part that uses it.

use std::cmp::Reverse;
use std::collections::HashMap;

use inkwell::GlobalVisibility;
use inkwell::attributes::{Attribute, AttributeLoc};
use inkwell::module::{Linkage, Module};
use inkwell::values::{FunctionValue, GlobalValue};

pub const MOST_PARTS: usize = 4;
/// In instructions. Less would not repay a thread and a copy of the module.
const SMALLEST_PART: usize = 400;

pub struct Parts {
    pub count: usize,
    /// The part of each body, by name.
    owners: HashMap<String, usize>,
}

impl Parts {
    pub fn of(module: &Module, threads: usize) -> Self {
        let size = |function: &FunctionValue| -> usize {
            function.get_basic_block_iter().map(|block| block.get_instructions().count()).sum()
        };
        let never_inlined = Attribute::get_named_enum_kind_id("noinline");
        let (mut bodies, others): (Vec<_>, Vec<_>) = module
            .get_functions()
            .partition(|it| it.get_enum_attribute(AttributeLoc::Function, never_inlined).is_some());
        bodies.sort_by_cached_key(|body| Reverse(size(body)));
        let total: usize = bodies.iter().chain(&others).map(size).sum();

        let mut loads = vec![0; (total / SMALLEST_PART).min(threads).clamp(1, MOST_PARTS)];
        loads[0] = others.iter().map(size).sum();
        let mut owners = HashMap::new();
        for body in &bodies {
            let lightest = (0..loads.len()).min_by_key(|part| loads[*part]).unwrap_or(0);
            loads[lightest] += size(body);
            owners.insert(body.get_name().to_string_lossy().into_owned(), lightest);
        }
        Parts { count: owners.values().max().map_or(1, |last| last + 1), owners }
    }

    /// Turns a copy of the whole module into one part. LLVM then drops what that does not reach.
    pub fn keep(&self, part: usize, module: &Module) {
        if self.count == 1 {
            return;
        }
        for function in module.get_functions().collect::<Vec<_>>() {
            let name = function.get_name().to_string_lossy().into_owned();
            match self.owners.get(&name) {
                Some(owner) if *owner == part => share(function.as_global_value()),
                Some(_) => {
                    function.as_global_value().set_name("");
                    let declaration = module.add_function(&name, function.get_type(), None);
                    share(declaration.as_global_value());
                    function.replace_all_uses_with(declaration);
                    // SAFETY: nothing uses the function any more, and the loop has passed it.
                    unsafe { function.delete() };
                }
                None if part > 0 && function.count_basic_blocks() > 0 => function.set_linkage(Linkage::Internal),
                None => {}
            }
        }
        for global in module.get_globals().filter(|global| !global.is_declaration()) {
            match (global.get_linkage() == Linkage::Private, global.is_constant()) {
                (true, true) => continue,
                (true, false) => share(global),
                (false, _) => {}
            }
            if part > 0 {
                global.set_linkage(Linkage::AvailableExternally);
            }
        }
    }
}

fn share(symbol: GlobalValue) {
    symbol.set_linkage(Linkage::External);
    symbol.set_visibility(GlobalVisibility::Hidden);
}
