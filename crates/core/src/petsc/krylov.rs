//! PETSc's Krylov methods and PCFIELDSPLIT, on operators that call back into Rust.

use std::ptr::{null, null_mut};

use super::error::{call, handle, text};
use super::library::{c_string, free};
use super::matrix::MatHandle;
use super::shell::{Action, Block, Callback, Inverse, Shells};
use super::vector::Windows;
use super::{Options, Petsc, sys};
use crate::Result;
use crate::parallel::Comm;
use crate::parallel::interrupt::{Activity, report};

handle!(KspHandle, KSP, KSPDestroy);

/// The most iterations of a solve that counts as short.
const SHORT: usize = 2;
/// With this many on a rank, an iteration may take a good part of a second.
const MANY_UNKNOWNS: usize = 300_000;

/// A rank's unknowns.
#[derive(Clone, Copy, Debug)]
pub enum Layout {
    Whole(usize),
    /// The velocities, then the pressures. By default the split is the lower block triangle.
    Split([usize; 2]),
    /// By default `Action::Correction` follows, which makes that the full factorisation. PETSc's own form of it inverts the
    /// velocity block twice for one vector, if the correction has another inverse.
    CorrectedSplit([usize; 2]),
}

/// How a solve ended.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub iterations: usize,
    pub residual: f64,
    /// PETSc's reason, unless it converged.
    pub failure: Option<String>,
}

impl Outcome {
    /// That of a solve which could not start.
    pub fn broke_down(cause: &str) -> Self {
        Self { iterations: 0, residual: f64::NAN, failure: Some(cause.into()) }
    }

    pub fn without_preconditioner() -> Self {
        Self::broke_down("its preconditioner is singular, or needs more memory")
    }
}

/// A Krylov solver: by default flexible GMRES, which measures the true residual.
pub struct Krylov {
    handle: KspHandle,
    windows: Windows,
    comm: Comm,
    /// Declared after the solver, so that they are dropped after it.
    shells: Shells,
    /// The tolerances after the user's options.
    pub rtol: f64,
    atol: f64,
    pub max_iterations: usize,
    /// The iterations of the last solve, if the next may start with a bare application of the preconditioner.
    last_iterations: Option<usize>,
    /// The iterations of a solve that are not reported, since that takes a reduction.
    unwatched: usize,
    /// Whether a solve ends as soon as its rate of convergence shows that the iterations will run out.
    pub gives_up_early: bool,
    /// Only flexible GMRES may have its preconditioner left out in the iteration that is given up.
    is_flexible: bool,
}

/// Whether the mean rate from the residual after the `first` iteration to the `last` is too slow for `target` within the
/// `most` iterations. The first itself gains far more than the rest, and GMRES speeds up a little as it goes.
fn is_too_slow(iterations: usize, [first, last]: [f64; 2], target: f64, most: usize) -> bool {
    let left = 1.2 * most.saturating_sub(iterations) as f64;
    iterations >= 2 && last * (last / first).powf(left / (iterations - 1) as f64) > target
}

/// Whether our own correction follows a field split that `wants_correction`, and the split's default and forced options.
/// A user who sets the factorisation, or options for the solver of its upper part, gets PETSc's form of it.
fn split_options(petsc: Petsc, wants_correction: bool) -> (bool, [Options; 2]) {
    const FACTORISATION: &str = "pc_fieldsplit_schur_fact_type";
    let has_upper = petsc.has_options_under("fieldsplit_p_upper_");
    let mut defaults = vec![
        (FACTORISATION, if wants_correction && has_upper { "full" } else { "lower" }),
        ("fieldsplit_u_ksp_type", "preonly"),
        ("fieldsplit_p_ksp_type", "preonly"),
    ];
    let mut forced = vec![
        ("pc_type", "fieldsplit"),
        ("pc_fieldsplit_type", "schur"),
        ("fieldsplit_u_pc_type", "none"),
        ("fieldsplit_p_pc_type", "none"),
    ];
    if has_upper {
        defaults.push(("fieldsplit_p_upper_ksp_type", "preonly"));
        forced.push(("fieldsplit_p_upper_pc_type", "none"));
    }
    (wants_correction && !has_upper && petsc.option(FACTORISATION).is_none(), [defaults, forced])
}

impl Krylov {
    /// The defaults for conjugate gradients that measure the true residual.
    pub const CONJUGATE: [(&str, &str); 3] =
        [("ksp_type", "cg"), ("ksp_pc_side", "left"), ("ksp_norm_type", "unpreconditioned")];

    /// A solver that `defaults` describe, unless the user's options under `prefix` say otherwise.
    pub fn new(
        petsc: Petsc,
        layout: Layout,
        prefix: &str,
        defaults: &[(&str, &str)],
        rtol: f64,
        max_iterations: usize,
    ) -> Result<Self> {
        let comm = petsc.comm;
        let length = match layout {
            Layout::Whole(length) => length,
            Layout::Split(lengths) | Layout::CorrectedSplit(lengths) => lengths[0] + lengths[1],
        };
        let (layout, mut all, forced) = match layout {
            Layout::Whole(_) => (layout, defaults.to_vec(), vec![("pc_type", "shell")]),
            Layout::Split(lengths) | Layout::CorrectedSplit(lengths) => {
                let (is_corrected, [own, forced]) = split_options(petsc, matches!(layout, Layout::CorrectedSplit(_)));
                (if is_corrected { layout } else { Layout::Split(lengths) }, [defaults, &own].concat(), forced)
            }
        };
        let users_type = petsc.option(&format!("{prefix}ksp_type"));
        let mut solver = Self {
            handle: KspHandle(null_mut()),
            windows: Windows::new(comm, [length; 2])?,
            comm,
            shells: Shells::new(comm),
            rtol,
            atol: 0.0,
            max_iterations,
            last_iterations: None,
            unwatched: if comm.any(length > MANY_UNKNOWNS) { 0 } else { 10 },
            gives_up_early: false,
            is_flexible: users_type.as_deref().is_none_or(|kind| matches!(kind, "fgmres" | "preonly")),
        };
        all.extend([("ksp_type", "fgmres"), ("ksp_pc_side", "right")]);
        // One application of a preconditioner that is not exact would pass for a solution, so its residual is checked.
        let checked = (users_type.as_deref() == Some("preonly")).then_some(("ksp_type", "fgmres"));
        if users_type.is_some() && checked.is_none() {
            all.pop();
        }
        let forced = [&forced, checked.as_slice()].concat();
        petsc.with_options(prefix, [&all, &forced], || solver.configure(layout, length, prefix))?;
        Ok(solver)
    }

    /// Lets a solve that follows a short one take x = P b as its first iteration (Knoll's trick). Where that suffices,
    /// it passes over the vectors a quarter as often as GMRES. A user who has set the method's options gets it as it is.
    pub fn allow_bare_start(&mut self, petsc: Petsc) -> Result<()> {
        if !petsc.has_options_under("ksp_") {
            self.last_iterations = Some(usize::MAX);
            // SAFETY: the solver is valid. This spares it the norm of b, which an absolute target does not need.
            unsafe { call!(petsc.comm, KSPConvergedDefaultSetUIRNorm(self.handle.0))? };
        }
        Ok(())
    }

    fn configure(&mut self, layout: Layout, length: usize, prefix: &str) -> Result<()> {
        let comm = self.comm;
        let operator = self.shells.matrix(Action::Operator, [length; 2])?;
        let (mut most, mut divergence) = (self.max_iterations.min(i32::MAX as usize) as sys::PetscInt, 0.0);
        // SAFETY: all handles are valid, and the solver takes its own references to the matrices.
        unsafe {
            call!(comm, KSPCreate(sys::PETSC_COMM_WORLD, &mut self.handle.0))?;
            let ksp = self.handle.0;
            if !prefix.is_empty() {
                call!(comm, KSPSetOptionsPrefix(ksp, c_string(prefix).as_ptr()))?;
            }
            call!(comm, KSPSetTolerances(ksp, self.rtol, 0.0, 1e8, most))?;
            match layout {
                Layout::Whole(_) => {
                    call!(comm, KSPSetOperators(ksp, operator.0, operator.0))?;
                    call!(comm, KSPSetFromOptions(ksp))?;
                    self.shells.precondition(ksp, Action::Preconditioner, c"assembled matrix")?;
                    call!(comm, KSPSetUp(ksp))?;
                }
                Layout::Split(lengths) => self.split(&operator, lengths)?,
                Layout::CorrectedSplit(lengths) => {
                    self.split(&operator, lengths)?;
                    self.shells.correct_split(ksp, &operator, lengths[0])?;
                }
            }
            call!(comm, KSPGetTolerances(ksp, &mut self.rtol, &mut self.atol, &mut divergence, &mut most))?;
        }
        self.max_iterations = most as usize;
        Ok(())
    }

    fn split(&mut self, operator: &MatHandle, lengths: [usize; 2]) -> Result<()> {
        let (comm, ksp) = (self.comm, self.handle.0);
        let mut owned = Vec::new();
        for block in Block::ALL {
            owned.push(self.shells.matrix(Action::Block(block), block.place().map(|field| lengths[field]))?);
        }
        let blocks: Vec<sys::Mat> = owned.iter().map(|block| block.0).collect();
        let (mut nest, mut pc, mut fields) = (MatHandle(null_mut()), null_mut(), [null_mut(); 2]);
        let (mut count, mut inner) = (0, null_mut());
        // SAFETY: the nest takes references to its four blocks and lends its two index sets. The list of the inner
        // solvers is ours to free, with PETSc's allocator.
        unsafe {
            call!(comm, MatCreateNest(sys::PETSC_COMM_WORLD, 2, null(), 2, null(), blocks.as_ptr(), &mut nest.0))?;
            call!(comm, MatNestGetISs(nest.0, fields.as_mut_ptr(), null_mut()))?;
            call!(comm, KSPSetOperators(ksp, operator.0, nest.0))?;
            call!(comm, KSPGetPC(ksp, &mut pc))?;
            call!(comm, PCSetType(pc, c"fieldsplit".as_ptr()))?;
            call!(comm, PCFieldSplitSetIS(pc, c"u".as_ptr(), fields[0]))?;
            call!(comm, PCFieldSplitSetIS(pc, c"p".as_ptr(), fields[1]))?;
            call!(comm, KSPSetFromOptions(ksp))?;
            call!(comm, KSPSetUp(ksp))?;
            call!(comm, PCFieldSplitSchurGetSubKSP(pc, &mut count, &mut inner))?;
            let solvers = std::slice::from_raw_parts(inner, count as usize).to_vec();
            free(inner);
            let inverses = [
                (Inverse::Velocity, c"velocity"),
                (Inverse::Schur, c"Schur complement"),
                // Only a user's own options ask for a third solver.
                (Inverse::Velocity, c"velocity correction"),
            ];
            let mut shells = solvers.into_iter().zip(inverses);
            shells.try_for_each(|(solver, (inverse, name))| {
                self.shells.precondition(solver, Action::Inverse(inverse), name)
            })
        }
    }

    /// Solves A x = b from x = 0, until the residual is below `target` or `most` iterations are spent.
    pub fn solve(
        &mut self,
        callback: &mut Callback,
        b: &[f64],
        x: &mut [f64],
        target: f64,
        most: usize,
    ) -> Result<Outcome> {
        let (comm, ksp) = (self.comm, self.handle.0);
        let (mut reason, mut iterations, mut residual, mut name) = (sys::KSP_CONVERGED_ITERATING, 0, 0.0, null());
        let most = most.min(self.max_iterations);
        let is_bare = most > SHORT && self.last_iterations.is_some_and(|last| last <= SHORT);
        let target = if self.atol > target {
            // A solve that does nothing would pass for a steady state, so the user's floor must leave it a digit to gain.
            target.max(self.atol.min(0.1 * comm.sum([b.iter().map(|b| b * b).sum::<f64>()])[0].sqrt()))
        } else {
            target
        };
        let (mut products, mut interruption, unwatched) = (0, Ok(()), self.unwatched);
        let (gives_up_early, mut residuals) = (self.gives_up_early && self.is_flexible, [f64::INFINITY; 2]);
        // SAFETY: the solver is valid. With no iterations left, it ends in good order.
        let stop = || unsafe { call!(comm, KSPSetTolerances(ksp, 0.0, target, 1e8, 1)) };
        let callback: &mut Callback = &mut |action, x, y| {
            if gives_up_early && action == Action::Preconditioner {
                // SAFETY: the solver is valid.
                unsafe { call!(comm, KSPGetResidualNorm(ksp, &mut residuals[1]))? };
                if products == 1 {
                    residuals[0] = residuals[1];
                }
                if is_too_slow(products, residuals, target, most) {
                    y.copy_from_slice(x);
                    return stop();
                }
            }
            products += usize::from(action == Action::Operator);
            if action == Action::Operator && products > unwatched && interruption.is_ok() {
                interruption = report(Activity::Iteration(products));
                if interruption.is_err() {
                    stop()?;
                }
            }
            callback(action, x, y)
        };
        // SAFETY: the vectors have the solver's layout. The name of the reason is a static string.
        unsafe {
            let left = (most - usize::from(is_bare)) as sys::PetscInt;
            call!(comm, KSPSetTolerances(ksp, 0.0, target, 1e8, left))?;
            if self.last_iterations.is_some() {
                call!(comm, KSPSetInitialGuessKnoll(ksp, is_bare.into()))?;
                call!(comm, KSPSetInitialGuessNonzero(ksp, is_bare.into()))?;
            }
            self.shells.serve(callback, || self.windows.over(b, x, |b, x| call!(comm, KSPSolve(ksp, b, x))))?;
            interruption?;
            call!(comm, KSPGetConvergedReason(ksp, &mut reason))?;
            call!(comm, KSPGetIterationNumber(ksp, &mut iterations))?;
            call!(comm, KSPGetResidualNorm(ksp, &mut residual))?;
            call!(comm, KSPGetConvergedReasonString(ksp, &mut name))?;
            let iterations = iterations as usize + usize::from(is_bare);
            self.last_iterations = self.last_iterations.map(|_| if reason < 0 { usize::MAX } else { iterations });
            let failure = match reason {
                sys::KSP_CONVERGED_ITS => Some("the PETSc options turn the test of the residual off".into()),
                _ => (reason < 0).then(|| text(name)),
            };
            Ok(Outcome { iterations, residual, failure })
        }
    }
}
