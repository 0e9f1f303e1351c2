//! An entry as a built-in function of Python, for `tools/python/tessera/_binding.py`.
//!
//! There are two, and each gives the one leaf of the result, or a tuple of them. [`call_with_leaves`] takes a tuple with
//! each leaf of the arguments, and a bit for each leaf that is donated. [`call_directly`] takes the leaves as its
//! arguments. Unless every leaf has exactly its type, the first gives `None`, and the second has Python convert them.
//!
//! All the `unsafe` code here holds the GIL, and keeps to the two interfaces in [`api`].

mod api;

use std::ffi::c_int;
use std::ptr::{null, null_mut};

use super::forms::{ArrayForm, Foreign, Leaf};
use super::{Description, Function, Library, results};
use crate::{Failure, Scalar, ScalarType};
use api::{ALIGNED, ArrayFields, METH_VARARGS_KEYWORDS, Method, NumPy, Object, Python, WRITEABLE};

/// Lives as long as the library, which is for ever.
struct Binding {
    python: &'static Python,
    numpy: NumPy,
    library: &'static Library,
    function: &'static Function,
    /// The size of `object`, which ends with its type.
    header: usize,
    none: Object,
    /// The function that converts arguments.
    converter: Object,
    error: Object,
    /// For each leaf of the parameters and then of the result: a scalar's class, or an array's dtype.
    types: Vec<Object>,
}

/// `setup` is a tuple of `object.__basicsize__`, NumPy's table, `None`, the converter, the class of errors, and then
/// the types. Gives both functions.
#[unsafe(no_mangle)]
unsafe extern "C" fn tessera_library_python(description: &Description, entry: usize, setup: Object) -> Object {
    const fn method(function: unsafe extern "C-unwind" fn(Object, Object, Object) -> Object) -> Method {
        Method { name: &b"entry\0"[0], function, flags: METH_VARARGS_KEYWORDS, documentation: None }
    }
    static METHODS: [Method; 2] = [method(call_with_leaves), method(call_directly)];
    let Some(python) = Python::get() else { return null_mut() };
    unsafe {
        (python.Py_IncRef)(setup);
        let (library, item) = (Library::get(description), |index| (python.PyTuple_GetItem)(setup, index));
        let binding = Binding {
            python,
            numpy: NumPy::new((python.PyCapsule_GetPointer)(item(1), null()).cast()),
            library,
            function: &library.functions[entry],
            header: (python.PyLong_AsUnsignedLongLong)(item(0)) as usize,
            none: item(2),
            converter: item(3),
            error: item(4),
            types: (5..(python.PyTuple_Size)(setup)).map(item).collect(),
        };
        let binding: &Binding = Box::leak(Box::new(binding));
        let capsule = (python.PyCapsule_New)((&raw const *binding).cast_mut().cast(), null(), None);
        if capsule.is_null() {
            return capsule;
        }
        binding.tuple(METHODS.iter().map(|method| (python.PyCFunction_NewEx)(method, capsule, null_mut())))
    }
}

unsafe extern "C-unwind" fn call_with_leaves(capsule: Object, arguments: Object, _: Object) -> Object {
    unsafe {
        let Some(python) = Python::get() else { return null_mut() };
        let binding = &*(python.PyCapsule_GetPointer)(capsule, null()).cast::<Binding>();
        let [leaves, donated] = [0, 1].map(|index| (python.PyTuple_GetItem)(arguments, index));
        let refuse = || {
            (python.Py_IncRef)(binding.none);
            binding.none
        };
        binding.call(leaves, (python.PyLong_AsUnsignedLongLong)(donated)).unwrap_or_else(refuse)
    }
}

unsafe extern "C-unwind" fn call_directly(capsule: Object, arguments: Object, keywords: Object) -> Object {
    unsafe {
        let Some(python) = Python::get() else { return null_mut() };
        let binding = &*(python.PyCapsule_GetPointer)(capsule, null()).cast::<Binding>();
        let result = if keywords.is_null() { binding.call(arguments, 0) } else { None };
        result.unwrap_or_else(|| (python.PyObject_Call)(binding.converter, arguments, keywords))
    }
}

unsafe extern "C" fn free_capsule(capsule: Object) {
    if let Some(python) = Python::get() {
        unsafe { results::free((python.PyCapsule_GetPointer)(capsule, null()).cast()) }
    }
}

impl Binding {
    /// Gives nothing unless each leaf has exactly its type.
    unsafe fn call(&self, leaves: Object, donated: u64) -> Option<Object> {
        let (python, Function { parameters, results, .. }) = (self.python, self.function);
        let all = || parameters.iter().map(|input| &input.leaf).chain(results);
        let mut words = vec![0i64; all().map(Leaf::foreign_words).sum()];
        let mut next = words.as_mut_ptr();
        let mut place = |leaf: &Leaf| {
            let place = next.cast::<u8>();
            next = next.wrapping_add(leaf.foreign_words());
            place
        };
        let mut places = Vec::with_capacity(self.types.len());
        places.extend(all().map(&mut place));
        let (arguments, outputs) = places.split_at(parameters.len());
        unsafe {
            let leaf = |index: usize| (python.PyTuple_GetItem)(leaves, index as isize);
            let read = |(index, place): (usize, &*mut u8)| {
                let is_donated = donated.unbounded_shr(index as u32) & 1 != 0;
                self.read(index, leaf(index), place.cast(), is_donated).is_some()
            };
            if (python.PyTuple_Size)(leaves) as usize != arguments.len() || !arguments.iter().enumerate().all(read) {
                return None;
            }
            let thread = (python.PyEval_SaveThread)();
            let addresses = std::slice::from_raw_parts(arguments.as_ptr().cast(), arguments.len());
            let outcome = self.library.call(self.function, addresses, outputs);
            (python.PyEval_RestoreThread)(thread);
            if let Err(failure) = outcome {
                return Some(self.raise(&failure));
            }
            // A result with no owner is empty, or lies in a donated argument.
            let donor = |data: *mut u8| {
                let holds = |index: &usize| {
                    let Leaf::Array(form) = &parameters[*index].leaf else { return false };
                    let array = Foreign::at(arguments[*index], form.rank);
                    let bytes =
                        array.sizes().iter().fold(form.foreign_bytes as i64, |all, size| all.wrapping_mul(*size));
                    array.is_row_major() && data.addr().wrapping_sub(array.data().addr()) < bytes as usize
                };
                (0..arguments.len()).find(holds).map(leaf)
            };
            let made = results.iter().zip(outputs).zip(&self.types[parameters.len()..]);
            let mut made = made.map(|((leaf, place), dtype)| match leaf {
                Leaf::Scalar(ty) => self.number(Scalar::load(*ty, *place)),
                Leaf::Array(form) => self.ndarray(form, place.cast(), *dtype, donor),
            });
            if results.len() == 1 { made.next() } else { Some(self.tuple(made)) }
        }
    }

    /// Writes an argument as C has it, if it has exactly its type.
    unsafe fn read(&self, index: usize, object: Object, place: *mut i64, is_donated: bool) -> Option<()> {
        unsafe {
            let after_header = object.byte_add(self.header);
            let class = after_header.cast::<Object>().sub(1).read();
            let form = match &self.function.parameters[index].leaf {
                Leaf::Scalar(ty) if class == self.types[index] => {
                    return self.scalar(*ty, object).map(|x| x.store(place.cast()));
                }
                Leaf::Array(form) if class == self.numpy.ndarray => form,
                _ => return None,
            };
            let array = &*after_header.cast::<ArrayFields>();
            if array.dtype != self.types[index] || array.rank as usize != form.rank || array.flags & ALIGNED == 0 {
                return None;
            }
            let (words, bytes) =
                (std::slice::from_raw_parts_mut(place, Foreign::words(form.rank)), form.foreign_bytes as i64);
            words[0] = array.data.expose_provenance() as i64;
            for dim in 0..form.rank {
                let (size, stride) = (array.sizes.add(dim).read(), array.strides.add(dim).read());
                if size > 1 && stride % bytes != 0 {
                    return None;
                }
                (words[1 + dim], words[1 + form.rank + dim]) = (size, stride / bytes);
            }
            words[1 + 2 * form.rank] = if is_donated && array.flags & WRITEABLE != 0 { Foreign::DONATED } else { 0 };
            Some(())
        }
    }

    unsafe fn scalar(&self, ty: ScalarType, number: Object) -> Option<Scalar> {
        let python = self.python;
        unsafe {
            if ty.is_float() {
                let wide = (python.PyFloat_AsDouble)(number);
                let narrow = Some(wide as f32).filter(|narrow| narrow.is_finite() == wide.is_finite());
                return if ty == ScalarType::F64 { Some(Scalar::F64(wide)) } else { narrow.map(Scalar::F32) };
            }
            let mut overflow = 0;
            let signed = (python.PyLong_AsLongLongAndOverflow)(number, &mut overflow);
            if overflow == 0 {
                return Scalar::from_integer(ty, signed.into());
            }
            let unsigned = (python.PyLong_AsUnsignedLongLong)(number);
            let fits = (python.PyErr_Occurred)().is_null();
            (python.PyErr_Clear)();
            Scalar::from_integer(ty, unsigned.into()).filter(|_| fits)
        }
    }

    unsafe fn number(&self, scalar: Scalar) -> Object {
        let python = self.python;
        unsafe {
            match scalar {
                Scalar::Bool(flag) => (python.PyBool_FromLong)(flag.into()),
                Scalar::I32(x) => (python.PyLong_FromLongLong)(x.into()),
                Scalar::I64(x) => (python.PyLong_FromLongLong)(x),
                Scalar::U8(_) | Scalar::U32(_) | Scalar::U64(_) => {
                    (python.PyLong_FromUnsignedLongLong)(scalar.to_bits())
                }
                Scalar::F32(x) => (python.PyFloat_FromDouble)(x.into()),
                Scalar::F64(x) => (python.PyFloat_FromDouble)(x),
            }
        }
    }

    /// An array that views the result at `place`, and frees it in the end.
    unsafe fn ndarray(
        &self,
        form: &ArrayForm,
        place: *mut i64,
        dtype: Object,
        donor: impl Fn(*mut u8) -> Option<Object>,
    ) -> Object {
        let (python, NumPy { ndarray, new_array, set_base }) = (self.python, &self.numpy);
        unsafe {
            let strides = std::slice::from_raw_parts_mut(place.add(1 + form.rank), form.rank);
            strides.iter_mut().for_each(|stride| *stride = stride.wrapping_mul(form.foreign_bytes as i64));
            let result = Foreign::at(place.cast(), form.rank);
            let (sizes, strides) = (result.sizes().as_ptr(), result.strides().as_ptr());
            (python.Py_IncRef)(dtype);
            let array =
                new_array(*ndarray, dtype, form.rank as c_int, sizes, strides, result.data(), WRITEABLE, null_mut());
            let owner: *mut results::Holding = std::ptr::with_exposed_provenance_mut(result.owner() as usize);
            let base = if array.is_null() {
                null_mut()
            } else if owner.is_null() {
                let Some(donor) = donor(result.data()) else { return array };
                (python.Py_IncRef)(donor);
                donor
            } else {
                (python.PyCapsule_New)(owner.cast(), null(), Some(free_capsule))
            };
            if base.is_null() {
                results::free(owner);
            } else if set_base(array, base) == 0 {
                return array;
            }
            (python.Py_DecRef)(array);
            null_mut()
        }
    }

    /// Takes over every member, even after one that could not be made.
    unsafe fn tuple(&self, members: impl ExactSizeIterator<Item = Object>) -> Object {
        let python = self.python;
        unsafe {
            let mut tuple = (python.PyTuple_New)(members.len() as isize);
            for (index, member) in (0..).zip(members) {
                if tuple.is_null() || member.is_null() {
                    (python.Py_DecRef)(member);
                    (python.Py_DecRef)(std::mem::take(&mut tuple));
                } else {
                    (python.PyTuple_SetItem)(tuple, index, member);
                }
            }
            tuple
        }
    }

    unsafe fn raise(&self, failure: &Failure) -> Object {
        let (python, message) = (self.python, failure.to_string());
        unsafe {
            let text = |text: &String| (python.PyUnicode_FromStringAndSize)(text.as_ptr(), text.len() as isize);
            let arguments = self.tuple([&failure.code, &message].into_iter().map(text));
            if !arguments.is_null() {
                (python.PyErr_SetObject)(self.error, arguments);
                (python.Py_DecRef)(arguments);
            }
        }
        null_mut()
    }
}
