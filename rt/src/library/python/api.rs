//! The parts of CPython's stable ABI and of NumPy's that a call needs. They are found when the library is first used
//! from Python, so one library serves C and every version of both, and building it needs no header.

use std::ffi::{c_char, c_int, c_long, c_void};
use std::sync::OnceLock;

pub type Object = *mut c_void;

macro_rules! api {
    ($($name:ident($($parameter:ty),*) $(-> $result:ty)?;)*) => {
        /// Python ends a thread by unwinding, if it asks for the GIL while the interpreter shuts down.
        #[allow(non_snake_case)]
        pub struct Python {
            $(pub $name: unsafe extern "C-unwind" fn($($parameter),*) $(-> $result)?,)*
        }

        impl Python {
            pub fn get() -> Option<&'static Python> {
                static FOUND: OnceLock<Option<Python>> = OnceLock::new();
                // SAFETY: a function of this name has this type, and null becomes `None`.
                let find = || unsafe {
                    Some(Python {$(
                        $name: std::mem::transmute::<Object, Option<unsafe extern "C-unwind" fn($($parameter),*) $(-> $result)?>>(
                            libc::dlsym(libc::RTLD_DEFAULT, concat!(stringify!($name), "\0").as_ptr().cast()),
                        )?,
                    )*})
                };
                FOUND.get_or_init(find).as_ref()
            }
        }
    };
}

api! {
    Py_IncRef(Object);
    Py_DecRef(Object);
    PyBool_FromLong(c_long) -> Object;
    PyCapsule_GetPointer(Object, *const c_char) -> *mut c_void;
    PyCapsule_New(*mut c_void, *const c_char, Option<unsafe extern "C" fn(Object)>) -> Object;
    PyCFunction_NewEx(&'static Method, Object, Object) -> Object;
    PyErr_Clear();
    PyErr_Occurred() -> Object;
    PyErr_SetObject(Object, Object);
    PyEval_RestoreThread(*mut c_void);
    PyEval_SaveThread() -> *mut c_void;
    PyFloat_AsDouble(Object) -> f64;
    PyFloat_FromDouble(f64) -> Object;
    PyLong_AsLongLongAndOverflow(Object, &mut c_int) -> i64;
    PyLong_AsUnsignedLongLong(Object) -> u64;
    PyLong_FromLongLong(i64) -> Object;
    PyLong_FromUnsignedLongLong(u64) -> Object;
    PyObject_Call(Object, Object, Object) -> Object;
    PyTuple_GetItem(Object, isize) -> Object;
    PyTuple_New(isize) -> Object;
    PyTuple_SetItem(Object, isize, Object) -> c_int;
    PyTuple_Size(Object) -> isize;
    PyUnicode_FromStringAndSize(*const u8, isize) -> Object;
}

/// `PyMethodDef`, for a function that takes a tuple of arguments and perhaps a dictionary of keywords.
#[repr(C)]
pub struct Method {
    pub name: &'static u8,
    pub function: unsafe extern "C-unwind" fn(Object, Object, Object) -> Object,
    pub flags: c_int,
    pub documentation: Option<&'static u8>,
}

pub const METH_VARARGS_KEYWORDS: c_int = 3;

/// What follows the header of an `ndarray`.
#[repr(C)]
pub struct ArrayFields {
    pub data: *mut u8,
    pub rank: c_int,
    pub sizes: *const i64,
    /// In bytes.
    pub strides: *const i64,
    pub base: Object,
    pub dtype: Object,
    pub flags: c_int,
}

pub const ALIGNED: c_int = 0x100;
pub const WRITEABLE: c_int = 0x400;

type NewArray = unsafe extern "C" fn(Object, Object, c_int, *const i64, *const i64, *mut u8, c_int, Object) -> Object;

pub struct NumPy {
    pub ndarray: Object,
    /// `PyArray_NewFromDescr`, which takes over a count of the dtype.
    pub new_array: NewArray,
    /// `PyArray_SetBaseObject`, which takes over a count of the base.
    pub set_base: unsafe extern "C" fn(Object, Object) -> c_int,
}

impl NumPy {
    /// # Safety
    /// `table` is NumPy's `_ARRAY_API`, in which these have had the same places since version 1.7.
    pub unsafe fn new(table: *const Object) -> Self {
        // SAFETY: as above.
        unsafe {
            Self {
                ndarray: table.add(2).read(),
                new_array: table.add(94).cast::<NewArray>().read(),
                set_base: table.add(282).cast::<unsafe extern "C" fn(Object, Object) -> c_int>().read(),
            }
        }
    }
}
