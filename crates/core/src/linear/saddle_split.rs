//! PETSc's field split for an assembled saddle-point matrix.
//!
//! The inverse of the Schur complement is approximated after Cahouet and Chabard (1988): a Laplacian for the smooth
//! pressures that inertia governs, then a Gauss-Seidel sweep for the rough ones that viscosity and upwinding govern.

use super::multigrid::Distributed;
use super::{
    BlockSparse, Extent, GaussSeidel, Multigrid, SaddleMatrix, Smoother, System, Task, definite_options, lu_options,
    node_matrix, transport_options,
};
use crate::case::Solver;
use crate::petsc::{Action, Inverse, Krylov, Layout, Matrix, Options, Outcome, Petsc, Preconditioner};
use crate::{Error, Result};

/// Solves between two renewals of `SaddleSplit::coupling`.
const RENEWAL: usize = 20;
/// Up to this many nodes in 2D, one rank solves faster by Cholesky than by a multigrid cycle.
const SMALL_PLANE: f64 = 3000.0;

/// How the velocity block is inverted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VelocityMethod {
    /// One symmetric sweep.
    GaussSeidel,
    /// LU where that is affordable, and else multigrid.
    Solve,
}

/// The inverse of the Schur complement of pure inertia.
enum Laplacian {
    Cycle(Box<(Multigrid, Distributed, Smoother)>),
    Petsc(Preconditioner),
}

impl Laplacian {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) -> Result<()> {
        match self {
            Self::Cycle(parts) => {
                let (multigrid, matrix, smoother) = &mut **parts;
                multigrid.cycle(&mut |x, y| matrix.multiply(x, y), 1.0, smoother, r, z);
                Ok(())
            }
            Self::Petsc(inverse) => inverse.apply(r, z),
        }
    }
}

/// A factorisation or multigrid for the velocity block, which is kept until the iterations grow.
struct Strong {
    matrix: Matrix,
    inverse: Preconditioner,
    /// The iterations of its first solve, or `None` if it must be set up anew.
    fresh: Option<usize>,
}

/// Our options suit our own choice of method only.
fn preconditioner(petsc: Petsc, matrix: &Matrix, prefix: &'static str, ours: Options) -> Result<Preconditioner> {
    let is_users = petsc.option(&format!("{prefix}pc_type")).is_some();
    Preconditioner::new(matrix, prefix, if is_users { Options::new() } else { ours })
}

/// All methods are collective.
pub struct SaddleSplit {
    petsc: Petsc,
    /// Whether the user has chosen the preconditioner of the velocity block.
    pub is_users_choice: bool,
    krylov: Krylov,
    sweeps: [GaussSeidel; 2],
    strong: Option<Strong>,
    laplacian: Option<Laplacian>,
    /// The factor of the Laplacian's inverse that `coupling` was made for, and the solves since.
    inertia: f64,
    age: usize,
    /// The diagonal of B diag(A)^-1 G, by which the Schur complement exceeds the pressure block.
    coupling: Vec<f64>,
    work: [Vec<f64>; 2],
}

impl SaddleSplit {
    pub fn new(petsc: Petsc, system: &SaddleMatrix, settings: &Solver) -> Result<Self> {
        let lengths = [0, 1].map(|field| system.span(field).len());
        let defaults = [("ksp_gmres_restart", "60")];
        Ok(Self {
            petsc,
            is_users_choice: petsc.option("fieldsplit_u_pc_type").is_some(),
            krylov: Krylov::new(petsc, Layout::Split(lengths), "", &defaults, settings.rtol, settings.max_iterations)?,
            sweeps: [0, 1].map(|field| GaussSeidel::new(&system.blocks[field][field])),
            strong: None,
            laplacian: None,
            inertia: 0.0,
            age: 0,
            coupling: vec![0.0; lengths[1]],
            work: [vec![0.0; lengths[0].max(lengths[1])], vec![0.0; lengths[1]]],
        })
    }

    /// Frees the velocity block's factors, which the next solve that needs them makes again.
    pub fn release(&mut self) {
        self.strong = None;
    }

    fn strengthen(&mut self, system: &SaddleMatrix) -> Result<()> {
        let dim = system.width(0);
        let matrix = node_matrix(self.petsc, &system.maps[0], &system.blocks[0][0].pattern, dim)?;
        let options = if Extent::new(dim, system.unknowns() as f64).can_factorise() {
            lu_options(self.petsc, false)
        } else {
            transport_options(self.petsc)
        };
        let inverse = preconditioner(self.petsc, &matrix, "fieldsplit_u_", options)?;
        self.strong = Some(Strong { matrix, inverse, fresh: None });
        Ok(())
    }

    /// Takes the Laplacian from the pressure block, which now holds pure inertia and is negative definite.
    /// A box `repeats` its coefficients.
    pub fn set_laplacian(&mut self, system: &mut SaddleMatrix, repeats: bool) -> Result<()> {
        (self.laplacian, self.age) = (None, 0);
        let (petsc, nodes) = (self.petsc, system.maps[1].total() as f64);
        let mut matrix = node_matrix(petsc, &system.maps[1], &system.blocks[1][1].pattern, 1)?;
        matrix.declare_positive_definite()?;
        let copy = |matrix: &mut Matrix, block: &BlockSparse| {
            matrix.set_rows(&mut |row, values| {
                values.iter_mut().zip(&block.values[block.span(row)]).for_each(|(value, entry)| *value = -entry);
            })
        };
        let is_serial_plane = system.width(0) == 2 && petsc.comm.size() == 1;
        let most_factorised = if is_serial_plane { SMALL_PLANE } else { Multigrid::LEAST_UNKNOWNS };
        if nodes > most_factorised && petsc.option("fieldsplit_p_pc_type").is_none() {
            copy(&mut matrix, &system.blocks[1][1])?;
            if let Some(multigrid) = Multigrid::new(petsc, &matrix, None, repeats)? {
                let mut finest = Distributed::new(petsc.comm, &matrix, repeats)?;
                let smoother = finest.smoother(petsc.comm);
                self.laplacian = Some(Laplacian::Cycle(Box::new((multigrid, finest, smoother))));
                return Ok(());
            }
        }
        system.pin(2.0);
        copy(&mut matrix, &system.blocks[1][1])?;
        let options = definite_options(petsc, Extent::new(system.width(0), nodes));
        let mut inverse = preconditioner(petsc, &matrix, "fieldsplit_p_", options)?;
        if !inverse.update()? {
            return Err(Error::Failed("the pressure's preconditioner is singular, or needs more memory".into()));
        }
        self.laplacian = Some(Laplacian::Petsc(inverse));
        Ok(())
    }

    fn renew_coupling(&mut self, system: &SaddleMatrix) {
        let ([[_, gradient], [divergence, _]], n) = (&system.blocks, system.width(0));
        for (row, diagonal) in self.coupling.iter_mut().enumerate() {
            let (mut coupling, mut seen, mut all) = (0.0, f64::MIN_POSITIVE, 0.0);
            let blocks = divergence.values[divergence.span(row)].chunks_exact(n);
            for (node, b) in divergence.pattern.row(row).iter().map(|&node| node as usize).zip(blocks) {
                let size: f64 = b.iter().map(|b| b * b).sum();
                all += size;
                if node < system.maps[0].owned() {
                    let (g, inverse) = (gradient.block(node, row as u32), &self.sweeps[0].inverses[node * n * n..]);
                    coupling += (0..n * n).map(|k| b[k / n] * inverse[k] * g[k % n]).sum::<f64>();
                    seen += size;
                }
            }
            // The velocities of other ranks are taken to add in proportion.
            *diagonal = (coupling / seen * all).max(0.0);
        }
    }

    /// Readies the inverses for the present matrix. `false` means a breakdown.
    fn prepare(&mut self, system: &SaddleMatrix, method: VelocityMethod, inertia: f64) -> Result<bool> {
        match method {
            VelocityMethod::GaussSeidel => self.release(),
            VelocityMethod::Solve if self.strong.is_none() => self.strengthen(system)?,
            VelocityMethod::Solve => (),
        }
        let (velocity, n) = (&system.blocks[0][0], system.width(0));
        self.sweeps[0].update(velocity, |_| 0.0);
        let changed = (inertia - self.inertia).abs() > 0.2 * inertia;
        if changed || self.age < 4 || self.age.is_multiple_of(RENEWAL) {
            self.inertia = inertia;
            self.renew_coupling(system);
        }
        self.age += 1;
        self.sweeps[1].update(&system.blocks[1][1], |row| -self.coupling[row]);
        if let Some(strong) = self.strong.as_mut().filter(|strong| changed || strong.fresh.is_none()) {
            strong.matrix.set_rows(&mut |row, values| {
                let blocks = velocity.values[velocity.span(row / n)].chunks_exact(n * n);
                values
                    .chunks_exact_mut(n)
                    .zip(blocks)
                    .for_each(|(to, from)| to.copy_from_slice(&from[row % n * n..][..n]));
            })?;
            strong.fresh = None;
            return strong.inverse.update();
        }
        Ok(true)
    }

    /// `inertia` is the ratio of the system's inertia to that of `set_laplacian`.
    pub fn solve(
        &mut self,
        system: &mut SaddleMatrix,
        method: VelocityMethod,
        inertia: f64,
        task: Task,
    ) -> Result<Outcome> {
        if !self.prepare(system, method, inertia)? {
            return Ok(Outcome::without_preconditioner());
        }
        let Self { krylov, sweeps, strong, laplacian, work: [unscaled, rough], .. } = self;
        let mut callback = |action, r: &[f64], z: &mut [f64]| {
            let field = match action {
                Action::Operator | Action::Preconditioner => return system.apply(r, z),
                Action::Block(block) => return system.apply_block(block.place(), r, z),
                Action::Correction => unreachable!("this layout has no correction"),
                Action::Inverse(inverse) => usize::from(inverse == Inverse::Schur),
            };
            let unscaled = &mut unscaled[..r.len()];
            unscaled.iter_mut().zip(r).zip(&system.scale[system.span(field)]).for_each(|((to, r), s)| *to = r / s);
            match (field, &mut *strong, &mut *laplacian) {
                (0, Some(strong), _) => strong.inverse.apply(unscaled, z)?,
                (0, None, _) | (_, _, None) => sweeps[field].apply(&system.blocks[field][field], unscaled, z),
                (_, _, Some(laplacian)) => {
                    // The pressure block is negative, so this is minus the smooth part.
                    laplacian.apply(unscaled, z)?;
                    z.iter_mut().for_each(|z| *z *= inertia);
                    system.spread(1, z);
                    system.blocks[1][1].add_product(&system.local[1], unscaled);
                    sweeps[1].apply(&system.blocks[1][1], unscaled, rough);
                    z.iter_mut().zip(&*rough).for_each(|(z, rough)| *z = rough - *z);
                }
            }
            Ok(())
        };
        let outcome = krylov.solve(&mut callback, task.residual, task.correction, task.target, task.most)?;
        if let Some(strong) = &mut self.strong {
            let first = strong.fresh.unwrap_or(outcome.iterations);
            strong.fresh = (outcome.failure.is_none() && 2 * outcome.iterations <= 3 * first + 4).then_some(first);
        }
        Ok(outcome)
    }
}
