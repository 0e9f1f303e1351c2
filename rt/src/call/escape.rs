//! Leaves generated code at once, for the nearest guard on this thread.
//!
//! The unwinder visits every frame twice, and an endless recursion leaves tens of millions of them. Generated frames
//! have nothing to clean up, so on x86-64 they are dropped in one step. Elsewhere the unwinder does the work.

#[cfg(target_arch = "x86_64")]
pub(crate) use jump::{escape, guard};
#[cfg(not(target_arch = "x86_64"))]
pub(crate) use unwind::{escape, guard};

#[cfg(target_arch = "x86_64")]
mod jump {
    use std::arch::naked_asm;
    use std::cell::Cell;

    thread_local! {
        /// The stack pointer of the innermost `enter`.
        static LANDING: Cell<usize> = const { Cell::new(0) };
    }

    /// Runs `work` until it returns or escapes.
    pub(crate) fn guard<F: Fn()>(work: F) {
        extern "sysv64-unwind" fn run<F: Fn()>(work: *const ()) {
            // SAFETY: `guard` passes its own `work`.
            unsafe { (*work.cast::<F>())() }
        }
        let outer = LANDING.get();
        // SAFETY: `enter` keeps to the calling convention, whether it returns by itself or through `leave`.
        unsafe { enter((&raw const work).cast(), run::<F>, LANDING.with(Cell::as_ptr)) };
        LANDING.set(outer);
    }

    /// # Safety
    /// A guard is running on this thread, and no frame since then has anything to drop.
    pub(crate) unsafe fn escape() -> ! {
        // SAFETY: the frame of that guard's `enter` is still there.
        unsafe { leave(LANDING.get()) }
    }

    #[unsafe(naked)]
    unsafe extern "sysv64-unwind" fn enter(
        work: *const (),
        run: extern "sysv64-unwind" fn(*const ()),
        landing: *mut usize,
    ) {
        naked_asm!(
            ".cfi_startproc",
            "push rbp; push rbx; push r12; push r13; push r14; push r15; push rax",
            ".cfi_def_cfa_offset 64",
            "mov [rdx], rsp",
            "call rsi",
            "add rsp, 56",
            ".cfi_def_cfa_offset 8",
            "ret",
            ".cfi_endproc",
        )
    }

    #[unsafe(naked)]
    unsafe extern "sysv64" fn leave(landing: usize) -> ! {
        naked_asm!("mov rsp, rdi", "pop rax; pop r15; pop r14; pop r13; pop r12; pop rbx; pop rbp", "ret")
    }
}

#[cfg(any(test, not(target_arch = "x86_64")))]
mod unwind {
    use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

    struct Escape;

    /// Runs `work` until it returns or escapes.
    pub(crate) fn guard<F: Fn()>(work: F) {
        match catch_unwind(AssertUnwindSafe(work)) {
            Err(panic) if !panic.is::<Escape>() => resume_unwind(panic),
            _ => {}
        }
    }

    /// # Safety
    /// A guard is running on this thread, and the frames since then have unwind tables.
    pub(crate) unsafe fn escape() -> ! {
        resume_unwind(Box::new(Escape))
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    #[test]
    fn an_escape_ends_only_the_innermost_guard() {
        fn steps(guard: fn(&dyn Fn()), escape: unsafe fn() -> !) -> u32 {
            let steps = Cell::new(0);
            guard(&|| {
                // SAFETY: both escapes are under a guard, with nothing to drop.
                guard(&|| unsafe { escape() });
                guard(&|| steps.set(steps.get() + 1));
                steps.set(steps.get() + 10);
                unsafe { escape() }
            });
            steps.get()
        }
        assert_eq!(steps(|work| super::guard(work), super::escape), 11);
        assert_eq!(steps(|work| super::unwind::guard(work), super::unwind::escape), 11);
    }
}
