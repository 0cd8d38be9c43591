//! Matrices and preconditioners of PETSc's that call back into Rust.

use std::cell::Cell;
use std::ffi::{CStr, c_void};
use std::ptr::{NonNull, null_mut};
use std::rc::Rc;

use super::error::call;
use super::matrix::MatHandle;
use super::preconditioner::PcHandle;
use super::sys;
use super::vector::{as_slices, in_place};
use crate::parallel::Comm;
use crate::{Error, Result};

/// A block of a saddle-point operator [A G; C -D].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Block {
    Velocity,
    Gradient,
    Divergence,
    Pressure,
}

impl Block {
    pub(super) const ALL: [Self; 4] = [Self::Velocity, Self::Gradient, Self::Divergence, Self::Pressure];

    /// Its row and its column, where 0 is the velocity and 1 the pressure.
    pub fn place(self) -> [usize; 2] {
        [self as usize / 2, self as usize % 2]
    }
}

/// An approximate inverse that a field split needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inverse {
    Velocity,
    Schur,
}

/// What the solver asks its caller to apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Operator,
    /// For `Layout::Whole`.
    Preconditioner,
    /// For `Layout::Split`.
    Block(Block),
    Inverse(Inverse),
    /// For `Layout::CorrectedSplit`: subtracts A^-1 G p from a velocity.
    Correction,
}

/// Sets all of its last argument to the action on its second. Only `Action::Correction` also reads it.
pub type Callback<'a> = dyn FnMut(Action, &[f64], &mut [f64]) -> Result<()> + 'a;

/// What the shells of one solver share.
struct Shared {
    comm: Comm,
    /// Set only during `Shells::serve`.
    callback: Cell<Option<NonNull<Callback<'static>>>>,
    error: Cell<Option<Error>>,
}

/// The context of a shell matrix or preconditioner.
struct Shell {
    shared: Rc<Shared>,
    action: Action,
    /// For `Action::Correction`: the field split that comes first, and the number of this rank's velocities.
    split: Option<(PcHandle, usize)>,
}

impl Shell {
    /// # Safety
    /// The vectors are valid and distinct.
    unsafe fn apply(&self, x: sys::Vec, y: sys::Vec) -> sys::PetscErrorCode {
        let Self { shared, action, split } = self;
        // SAFETY: by this function's contract. The callback lives while it is set, and taking it out makes this the
        // only reference to it.
        unsafe {
            let code = split.as_ref().map_or(0, |(split, _)| sys::PCApply(split.0, x, y));
            if code != 0 {
                return code;
            }
            let Some(mut callback) = shared.callback.take() else { return 1 };
            let result = match split {
                Some((_, velocities)) => in_place(shared.comm, y, |y| {
                    let (velocity, pressure) = y.split_at_mut(*velocities);
                    callback.as_mut()(*action, pressure, velocity)
                }),
                None => as_slices(shared.comm, x, y, |x, y| callback.as_mut()(*action, x, y)),
            };
            shared.callback.set(Some(callback));
            result.map_err(|error| shared.error.set(Some(error))).is_err().into()
        }
    }
}

unsafe extern "C" fn multiply(matrix: sys::Mat, x: sys::Vec, y: sys::Vec) -> sys::PetscErrorCode {
    let mut shell: *const Shell = null_mut();
    // SAFETY: this is installed only on shells whose context is a `Shell` that outlives them.
    unsafe {
        let code = sys::MatShellGetContext(matrix, (&raw mut shell).cast());
        if code == 0 { (*shell).apply(x, y) } else { code }
    }
}

unsafe extern "C" fn precondition(pc: sys::PC, x: sys::Vec, y: sys::Vec) -> sys::PetscErrorCode {
    let mut shell: *const Shell = null_mut();
    // SAFETY: as for `multiply`.
    unsafe {
        let code = sys::PCShellGetContext(pc, (&raw mut shell).cast());
        if code == 0 { (*shell).apply(x, y) } else { code }
    }
}

/// Lets `-ksp_view` show the field split inside a shell.
unsafe extern "C" fn view(pc: sys::PC, viewer: sys::PetscViewer) -> sys::PetscErrorCode {
    let mut shell: *const Shell = null_mut();
    // SAFETY: as for `multiply`.
    unsafe {
        let code = sys::PCShellGetContext(pc, (&raw mut shell).cast());
        if code == 0 { (*shell).split.as_ref().map_or(0, |(split, _)| sys::PCView(split.0, viewer)) } else { code }
    }
}

/// The contexts of one solver's shells. It must outlive that solver.
pub struct Shells {
    shared: Rc<Shared>,
    contexts: Vec<Rc<Shell>>,
}

impl Shells {
    pub fn new(comm: Comm) -> Self {
        Self {
            shared: Rc::new(Shared { comm, callback: Cell::new(None), error: Cell::new(None) }),
            contexts: Vec::new(),
        }
    }

    fn context(&mut self, action: Action, split: Option<(PcHandle, usize)>) -> *mut c_void {
        let shell = Rc::new(Shell { shared: self.shared.clone(), action, split });
        // The newest is dropped first, since a field split points to the contexts before it.
        self.contexts.insert(0, shell.clone());
        Rc::as_ptr(&shell).cast_mut().cast()
    }

    pub(super) fn matrix(&mut self, action: Action, shape: [usize; 2]) -> Result<MatHandle> {
        let (comm, mut matrix, [rows, columns]) =
            (self.shared.comm, MatHandle(null_mut()), shape.map(|n| n as sys::PetscInt));
        let any = sys::PETSC_DETERMINE as sys::PetscInt;
        let multiply: unsafe extern "C" fn(_, _, _) -> _ = multiply;
        // SAFETY: the context outlives the solver that keeps the matrix. PETSc casts the function back to the type
        // that it has here; the type that it is passed as differs between versions.
        unsafe {
            call!(
                comm,
                MatCreateShell(
                    sys::PETSC_COMM_WORLD,
                    rows,
                    columns,
                    any,
                    any,
                    self.context(action, None),
                    &mut matrix.0
                )
            )?;
            #[allow(clippy::missing_transmute_annotations)]
            call!(comm, MatShellSetOperation(matrix.0, sys::MATOP_MULT, Some(std::mem::transmute(multiply))))?;
        }
        Ok(matrix)
    }

    /// Makes the preconditioner of a valid solver a shell.
    pub(super) fn precondition(&mut self, ksp: sys::KSP, action: Action, name: &CStr) -> Result<()> {
        let mut pc = null_mut();
        // SAFETY: the solver lends its preconditioner.
        unsafe { call!(self.shared.comm, KSPGetPC(ksp, &mut pc))? };
        let context = self.context(action, None);
        self.install(pc, context, name)
    }

    /// Lets `Action::Correction` follow the field split of a valid solver that is set up.
    pub(super) fn correct_split(&mut self, ksp: sys::KSP, operator: &MatHandle, velocities: usize) -> Result<()> {
        let (comm, mut split, mut outer) = (self.shared.comm, null_mut(), PcHandle(null_mut()));
        // SAFETY: the context takes a reference to the field split before the solver gives up its own, and the solver
        // takes one to the shell.
        unsafe {
            call!(comm, KSPGetPC(ksp, &mut split))?;
            call!(comm, PetscObjectReference(split.cast()))?;
            let context = self.context(Action::Correction, Some((PcHandle(split), velocities)));
            call!(comm, PCCreate(sys::PETSC_COMM_WORLD, &mut outer.0))?;
            self.install(outer.0, context, c"field split, then the velocity's correction")?;
            call!(comm, PCShellSetView(outer.0, Some(view)))?;
            call!(comm, PCSetOperators(outer.0, operator.0, operator.0))?;
            call!(comm, KSPSetPC(ksp, outer.0))?;
            call!(comm, PCSetUp(outer.0))
        }
    }

    fn install(&self, pc: sys::PC, context: *mut c_void, name: &CStr) -> Result<()> {
        let comm = self.shared.comm;
        // SAFETY: the preconditioner is valid, and the context outlives it.
        unsafe {
            call!(comm, PCSetType(pc, c"shell".as_ptr()))?;
            call!(comm, PCShellSetContext(pc, context))?;
            call!(comm, PCShellSetApply(pc, Some(precondition)))?;
            call!(comm, PCShellSetName(pc, name.as_ptr()))
        }
    }

    /// Lets the shells call `callback` during `work`. An error of the callback's stands for the one that PETSc makes of it.
    pub(super) fn serve(&self, callback: &mut Callback, work: impl FnOnce() -> Result<()>) -> Result<()> {
        // SAFETY: the callback's lifetime is hidden only until it is unset below.
        let callback = unsafe { std::mem::transmute::<NonNull<Callback>, NonNull<Callback<'static>>>(callback.into()) };
        self.shared.callback.set(Some(callback));
        let result = work();
        self.shared.callback.set(None);
        result.map_err(|error| self.shared.error.take().unwrap_or(error))
    }
}
