//! isl's C interface. Every function accepts null for an object, and then gives null or a negative number.

use std::ffi::{CStr, CString, c_char, c_int, c_long, c_ulong, c_void};

pub type Raw = *mut c_void;

pub const PARAMETERS: c_int = 1;
pub const INPUTS: c_int = 2;
const CONTINUE_ON_ERROR: c_int = 1;

unsafe extern "C" {
    fn isl_ctx_alloc() -> Raw;
    fn isl_ctx_free(context: Raw);
    fn isl_ctx_last_error(context: Raw) -> c_int;
    fn isl_ctx_set_max_operations(context: Raw, steps: c_ulong);
    fn isl_options_set_on_error(context: Raw, setting: c_int) -> c_int;
    pub fn isl_options_set_schedule_max_coefficient(context: Raw, setting: c_int) -> c_int;
    pub fn isl_options_set_schedule_max_constant_term(context: Raw, setting: c_int) -> c_int;

    pub fn isl_union_map_read_from_str(context: Raw, text: *const c_char) -> Raw;
    pub fn isl_union_set_read_from_str(context: Raw, text: *const c_char) -> Raw;
    pub fn isl_union_map_copy(map: Raw) -> Raw;

    fn isl_id_get_name(id: Raw) -> *const c_char;
    fn isl_id_free(id: Raw) -> Raw;
    fn isl_val_get_num_si(value: Raw) -> c_long;
    fn isl_val_is_int(value: Raw) -> c_int;
    fn isl_val_free(value: Raw) -> Raw;

    pub fn isl_ast_build_alloc(context: Raw) -> Raw;
    pub fn isl_ast_build_set_options(build: Raw, options: Raw) -> Raw;
    pub fn isl_ast_build_node_from_schedule_map(build: Raw, schedule: Raw) -> Raw;
    pub fn isl_ast_build_free(build: Raw) -> Raw;
    pub fn isl_ast_node_get_type(node: Raw) -> c_int;
    pub fn isl_ast_node_for_get_iterator(node: Raw) -> Raw;
    pub fn isl_ast_node_for_get_init(node: Raw) -> Raw;
    pub fn isl_ast_node_for_get_cond(node: Raw) -> Raw;
    pub fn isl_ast_node_for_get_inc(node: Raw) -> Raw;
    pub fn isl_ast_node_for_get_body(node: Raw) -> Raw;
    pub fn isl_ast_node_if_get_cond(node: Raw) -> Raw;
    pub fn isl_ast_node_if_get_then_node(node: Raw) -> Raw;
    pub fn isl_ast_node_if_has_else_node(node: Raw) -> c_int;
    pub fn isl_ast_node_if_get_else_node(node: Raw) -> Raw;
    pub fn isl_ast_node_block_get_children(node: Raw) -> Raw;
    pub fn isl_ast_node_user_get_expr(node: Raw) -> Raw;
    pub fn isl_ast_node_free(node: Raw) -> Raw;
    pub fn isl_ast_node_list_size(list: Raw) -> c_int;
    pub fn isl_ast_node_list_get_at(list: Raw, index: c_int) -> Raw;
    pub fn isl_ast_node_list_free(list: Raw) -> Raw;
    pub fn isl_ast_expr_get_type(expression: Raw) -> c_int;
    pub fn isl_ast_expr_get_id(expression: Raw) -> Raw;
    pub fn isl_ast_expr_get_val(expression: Raw) -> Raw;
    pub fn isl_ast_expr_op_get_type(expression: Raw) -> c_int;
    pub fn isl_ast_expr_op_get_n_arg(expression: Raw) -> c_int;
    pub fn isl_ast_expr_op_get_arg(expression: Raw, index: c_int) -> Raw;
    pub fn isl_ast_expr_free(expression: Raw) -> Raw;

    pub fn isl_schedule_constraints_on_domain(domain: Raw) -> Raw;
    pub fn isl_schedule_constraints_set_validity(constraints: Raw, map: Raw) -> Raw;
    pub fn isl_schedule_constraints_set_coincidence(constraints: Raw, map: Raw) -> Raw;
    pub fn isl_schedule_constraints_set_proximity(constraints: Raw, map: Raw) -> Raw;
    pub fn isl_schedule_constraints_compute_schedule(constraints: Raw) -> Raw;
    pub fn isl_schedule_get_root(schedule: Raw) -> Raw;
    pub fn isl_schedule_free(schedule: Raw) -> Raw;
    pub fn isl_schedule_node_child(node: Raw, index: c_int) -> Raw;
    pub fn isl_schedule_node_band_get_partial_schedule(node: Raw) -> Raw;
    pub fn isl_schedule_node_free(node: Raw) -> Raw;
    pub fn isl_multi_union_pw_aff_size(band: Raw) -> c_int;
    pub fn isl_multi_union_pw_aff_get_at(band: Raw, index: c_int) -> Raw;
    pub fn isl_multi_union_pw_aff_free(band: Raw) -> Raw;
    pub fn isl_union_pw_aff_get_pw_aff_list(row: Raw) -> Raw;
    pub fn isl_union_pw_aff_free(row: Raw) -> Raw;
    pub fn isl_pw_aff_list_size(list: Raw) -> c_int;
    pub fn isl_pw_aff_list_get_at(list: Raw, index: c_int) -> Raw;
    pub fn isl_pw_aff_list_free(list: Raw) -> Raw;
    pub fn isl_pw_aff_get_tuple_id(pieces: Raw, kind: c_int) -> Raw;
    pub fn isl_pw_aff_as_aff(pieces: Raw) -> Raw;
    pub fn isl_aff_dim(affine: Raw, kind: c_int) -> c_int;
    pub fn isl_aff_get_coefficient_val(affine: Raw, kind: c_int, index: c_int) -> Raw;
    pub fn isl_aff_get_constant_val(affine: Raw) -> Raw;
    pub fn isl_aff_free(affine: Raw) -> Raw;
}

/// An object that is freed when this is dropped. It must not outlive its [`Context`].
pub struct Owned {
    pub raw: Raw,
    free: unsafe extern "C" fn(Raw) -> Raw,
}

impl Owned {
    /// # Safety
    /// Nothing else owns `raw`, and `free` is for its type.
    pub unsafe fn new(raw: Raw, free: unsafe extern "C" fn(Raw) -> Raw) -> Self {
        Self { raw, free }
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: by the terms of `new`.
        unsafe { (self.free)(self.raw) };
    }
}

/// Errors in it, and the end of its budget, print nothing and give null objects.
pub struct Context(pub Raw);

impl Context {
    pub fn new(steps: u32) -> Self {
        // SAFETY: the context is new.
        unsafe {
            let context = isl_ctx_alloc();
            isl_options_set_on_error(context, CONTINUE_ON_ERROR);
            isl_ctx_set_max_operations(context, steps.into());
            Self(context)
        }
    }

    /// The caller owns the object.
    pub fn read(&self, reader: unsafe extern "C" fn(Raw, *const c_char) -> Raw, text: &str) -> Raw {
        // SAFETY: the context is alive, and the text outlives the call.
        CString::new(text).map_or(std::ptr::null_mut(), |text| unsafe { reader(self.0, text.as_ptr()) })
    }

    pub fn has_failed(&self) -> bool {
        // SAFETY: the context is alive.
        unsafe { isl_ctx_last_error(self.0) != 0 }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: the context is alive, and its objects have been dropped before it.
        unsafe { isl_ctx_free(self.0) }
    }
}

/// # Safety
/// `id` is an `isl_id` that nothing else owns.
pub unsafe fn take_name(id: Raw) -> Option<String> {
    // SAFETY: the name lives as long as the identifier.
    unsafe {
        let id = Owned::new(id, isl_id_free);
        let name = isl_id_get_name(id.raw);
        (!name.is_null()).then(|| CStr::from_ptr(name).to_string_lossy().into_owned())
    }
}

/// # Safety
/// `value` is an `isl_val` that nothing else owns.
pub unsafe fn take_integer(value: Raw) -> Option<i64> {
    // SAFETY: the value is alive until the end of the block.
    unsafe {
        let value = Owned::new(value, isl_val_free);
        (isl_val_is_int(value.raw) == 1).then(|| isl_val_get_num_si(value.raw))
    }
}
