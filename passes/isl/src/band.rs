//! isl's scheduler, of whose answer only the outermost band is wanted.

use std::collections::BTreeMap;

use crate::ffi::*;

const LARGEST_COEFFICIENT: i32 = 4;
const LARGEST_SHIFT: i32 = 20;

/// An affine function of a statement's point.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Affine {
    pub dimensions: Vec<i64>,
    /// In the order in which the sets name them.
    pub parameters: Vec<i64>,
    pub constant: i64,
}

/// Independent functions of each statement, by its name, of which none decreases along a dependence.
pub fn outer_band(domain: &str, dependences: &str, steps: u32) -> Option<Vec<BTreeMap<String, Affine>>> {
    let context = Context::new(steps);
    // SAFETY: each object is handed on or freed once, before the context. A node that is no band gives null.
    let rows = unsafe {
        isl_options_set_schedule_max_coefficient(context.0, LARGEST_COEFFICIENT);
        isl_options_set_schedule_max_constant_term(context.0, LARGEST_SHIFT);
        let dependences = context.read(isl_union_map_read_from_str, dependences);
        let problem = isl_schedule_constraints_on_domain(context.read(isl_union_set_read_from_str, domain));
        let problem = isl_schedule_constraints_set_validity(problem, isl_union_map_copy(dependences));
        let problem = isl_schedule_constraints_set_coincidence(problem, isl_union_map_copy(dependences));
        let problem = isl_schedule_constraints_set_proximity(problem, dependences);
        let schedule = Owned::new(isl_schedule_constraints_compute_schedule(problem), isl_schedule_free);
        let top = Owned::new(isl_schedule_node_child(isl_schedule_get_root(schedule.raw), 0), isl_schedule_node_free);
        let band = Owned::new(isl_schedule_node_band_get_partial_schedule(top.raw), isl_multi_union_pw_aff_free);
        let row = |index| take_row(isl_multi_union_pw_aff_get_at(band.raw, index));
        (0..isl_multi_union_pw_aff_size(band.raw)).map(row).collect::<Option<_>>()
    };
    rows.filter(|_| !context.has_failed())
}

/// # Safety
/// `row` is an `isl_union_pw_aff` that nothing else owns.
unsafe fn take_row(row: Raw) -> Option<BTreeMap<String, Affine>> {
    // SAFETY: each getter gives an object of its own, and `isl_pw_aff_as_aff` takes over its argument.
    unsafe {
        let row = Owned::new(row, isl_union_pw_aff_free);
        let list = Owned::new(isl_union_pw_aff_get_pw_aff_list(row.raw), isl_pw_aff_list_free);
        let entry = |index| {
            let pieces = isl_pw_aff_list_get_at(list.raw, index);
            let name = take_name(isl_pw_aff_get_tuple_id(pieces, INPUTS));
            let affine = Owned::new(isl_pw_aff_as_aff(pieces), isl_aff_free);
            let coefficients = |kind| {
                let coefficient = |index| take_integer(isl_aff_get_coefficient_val(affine.raw, kind, index));
                (0..isl_aff_dim(affine.raw, kind)).map(coefficient).collect::<Option<Vec<i64>>>()
            };
            let constant = take_integer(isl_aff_get_constant_val(affine.raw))?;
            Some((name?, Affine { dimensions: coefficients(INPUTS)?, parameters: coefficients(PARAMETERS)?, constant }))
        };
        (0..isl_pw_aff_list_size(list.raw)).map(entry).collect()
    }
}
