//! The field split's inverse of the velocity block: a Chebyshev polynomial while the step is moderate, and else a
//! PETSc preconditioner of the scalar matrix.

use super::assembly::OperatorBounds;
use super::matrices::Assembler;
use super::operator::Operator;
use crate::case::{CellKind, Mass};
use crate::linear::{Extent, lu_options, multigrid_options};
use crate::mesh::Mesh;
use crate::petsc::{Matrix, Petsc, Preconditioner};
use crate::simd::LANES;
use crate::{Result, StepSize};

/// What a polynomial leaves of the residual, beside a close inverse of the Schur complement and beside a rough one. The Schur
/// complement's error is no smaller, so more would be wasted.
const REDUCTIONS: [f64; 2] = [0.05, 0.2];
const MAX_SWEEPS: usize = 60;
/// From this many sweeps in a solve, a copy of the matrix in single precision pays.
const MANY_SWEEPS: usize = 5;
const PREFIX: &str = "fieldsplit_u_";

/// The Chebyshev iteration for an ellipse around the spectrum (Manteuffel, 1977).
#[derive(Clone, Copy, Debug)]
struct Polynomial {
    centre: f64,
    /// The squared distance to the foci over the squared centre. It is negative for an upright ellipse.
    focus: f64,
    sweeps: usize,
}

impl Polynomial {
    /// For eigenvalues from `least` to `largest` and imaginary parts up to `skew`, unless it takes too many sweeps.
    fn new([least, largest]: [f64; 2], skew: f64, reduction: f64) -> Option<Self> {
        let centre = 0.5 * (least + largest);
        let (real, imaginary) = (1.0 - least / centre, skew / centre);
        let focus = real * real - imaginary * imaginary;
        let rate = (real + imaginary) / (1.0 + (1.0 - focus).sqrt());
        let degree = ((0.5 * reduction).ln() / rate.ln()).ceil().max(2.0);
        (rate < 1.0 && degree <= MAX_SWEEPS as f64).then(|| Self { centre, focus, sweeps: degree as usize - 1 })
    }
}

/// The least eigenvalue of M_L^-1 M on one cell.
fn least_mass(kind: CellKind) -> f64 {
    match kind {
        CellKind::Triangle => 1.0 / 4.0,
        CellKind::Quad => 1.0 / 9.0,
        CellKind::Tet => 1.0 / 5.0,
        CellKind::Hex => 1.0 / 27.0,
    }
}

/// About the sweeps that the polynomial will take for such steps, if it serves them.
pub fn expected_sweeps(kind: CellKind, mass: Mass, step: StepSize, is_rough: bool) -> Option<usize> {
    let stiffness = 1.0 + 2.0 * step.largest_diffusion;
    let least = if mass == Mass::Lumped { 1.0 } else { least_mass(kind) } / stiffness;
    let reduction = REDUCTIONS[usize::from(is_rough)];
    let polynomial = Polynomial::new([least, 2.0 - 1.0 / stiffness], step.largest_skew, reduction);
    polynomial.map(|polynomial| polynomial.sweeps)
}

pub struct VelocityInverse {
    petsc: Petsc,
    extent: Extent,
    least_mass: f64,
    users_choice: bool,
    reduction: f64,
    polynomial: Option<Polynomial>,
    assembled: Option<(Matrix, Preconditioner)>,
    iterates: [Vec<f64>; 3],
    /// The sweeps since the last `prepare`, and the matrix in single precision if the solve before took many.
    sweeps: usize,
    narrow: Vec<[f32; LANES]>,
}

impl VelocityInverse {
    /// Collective.
    pub fn new(petsc: Petsc, mesh: &Mesh) -> Self {
        let [least_mass] =
            mesh.comm.min([mesh.geometry.cells.iter().map(|cell| least_mass(cell.kind())).fold(1.0, f64::min)]);
        Self {
            petsc,
            extent: Extent::new(mesh.dim, mesh.vertices.total() as f64 * mesh.dim as f64),
            least_mass,
            users_choice: petsc.option(&format!("{PREFIX}pc_type")).is_some(),
            reduction: REDUCTIONS[0],
            polynomial: None,
            assembled: None,
            sweeps: 0,
            narrow: Vec::new(),
            // The pages of those that a low degree never uses stay untouched.
            iterates: [0; 3].map(|_| vec![0.0; mesh.dim * mesh.vertices.owned()]),
        }
    }

    /// Frees the PETSc preconditioner, which the next `prepare` that needs it makes again.
    pub fn release(&mut self) {
        self.assembled = None;
    }

    /// Says whether the inverse of the Schur complement is rough, and cheap.
    pub fn set_rough(&mut self, is_rough: bool) {
        self.reduction = REDUCTIONS[usize::from(is_rough)];
    }

    fn polynomial_for(&self, mass: Option<Mass>, bounds: &OperatorBounds) -> Option<Polynomial> {
        let least =
            if mass.filter(|_| !self.users_choice)? == Mass::Lumped { 1.0 } else { self.least_mass } / bounds.stiffness;
        Polynomial::new([least, bounds.symmetric], bounds.skew, self.reduction)
    }

    /// Whether LU takes the polynomial's place, unasked.
    pub fn factorises(&self, mass: Option<Mass>, bounds: &OperatorBounds) -> bool {
        !self.users_choice && self.extent.can_factorise() && self.polynomial_for(mass, bounds).is_none()
    }

    /// The work of the set-up and of one application, where a sweep's is `sweep`.
    pub fn work(&self, mass: Option<Mass>, bounds: &OperatorBounds, sweep: f64) -> [f64; 2] {
        match self.polynomial_for(mass, bounds) {
            Some(polynomial) => [0.0, polynomial.sweeps as f64 * sweep],
            None => {
                let [set_up, solve] = if self.extent.can_factorise() { self.factor_work() } else { [0.0; 2] };
                [set_up.max(3000.0), solve.max(150.0) * self.extent.dim as f64]
            }
        }
    }

    /// The work that fill brings to the scalar matrix's LU and to one solve with it, which matters in 3D. Beside the
    /// whole system's, these fall with the cube and the square of the unknowns per node.
    fn factor_work(&self) -> [f64; 2] {
        let (dim, fields) = (self.extent.dim, (self.extent.dim + 1) as f64);
        let whole = Extent::new(dim, self.extent.unknowns * fields / dim as f64);
        let solve = whole.solve_work() / fields.powi(2);
        [solve * whole.factor_cost() / fields, solve]
    }

    /// Readies `apply` for the operator's present values. `false` means a breakdown. Collective.
    pub fn prepare<const D: usize>(
        &mut self,
        operator: &Operator<D>,
        bounds: &OperatorBounds,
        assembler: &Assembler,
    ) -> Result<bool> {
        self.polynomial = self.polynomial_for(operator.form.mass, bounds);
        match std::mem::take(&mut self.sweeps) >= MANY_SWEEPS && self.polynomial.is_some() {
            true => operator.narrow(&mut self.narrow),
            false => self.narrow.clear(),
        }
        if self.polynomial.is_some() {
            return Ok(true);
        }
        let (matrix, preconditioner) = match &mut self.assembled {
            Some(assembled) => assembled,
            empty => {
                let matrix = assembler.matrix(operator, 1)?;
                let options = match self.extent.can_factorise() {
                    true => lu_options(self.petsc, false),
                    false if bounds.typical_skew < 1.0 && self.petsc.has_package("hypre") => vec![("pc_type", "hypre")],
                    false if bounds.typical_skew < 0.1 => multigrid_options(),
                    false => vec![("pc_type", "asm"), ("sub_pc_factor_levels", "1")],
                };
                let preconditioner = Preconditioner::new(&matrix, PREFIX, options)?;
                empty.insert((matrix, preconditioner))
            }
        };
        assembler.set_velocity(operator, matrix)?;
        preconditioner.update()
    }

    /// Collective.
    pub fn apply<const D: usize>(&mut self, operator: &mut Operator<D>, r: &[f64], z: &mut [f64]) -> Result<()> {
        if let Some(polynomial) = self.polynomial {
            self.iterate(polynomial, operator, r, z);
        } else if let Some((_, preconditioner)) = &mut self.assembled {
            let n = operator.stencil.owned;
            (0..D).try_for_each(|k| preconditioner.apply(&r[k * n..][..n], &mut z[k * n..][..n]))?;
            operator.project(z);
        }
        Ok(())
    }

    /// x_(k+1) = x_(k-1) + w (x_k - x_(k-1) + (r - A x_k) / c), from x_0 = 0 and x_1 = r / c, which are never stored.
    fn iterate<const D: usize>(
        &mut self,
        Polynomial { centre, focus, sweeps }: Polynomial,
        operator: &mut Operator<D>,
        r: &[f64],
        z: &mut [f64],
    ) {
        let mut w = 2.0;
        self.sweeps += sweeps;
        for k in 1..=sweeps {
            w = 1.0 / (1.0 - 0.25 * focus * w);
            let [next, last, before] = &mut self.iterates;
            let (x, x_factor) = if k == 1 { (r, 1.0 / centre) } else { (&last[..], 1.0) };
            let (previous, previous_factor) = if k <= 2 { (r, (k - 1) as f64 / centre) } else { (&before[..], 1.0) };
            let weights = [-w / centre * x_factor, w * x_factor, w / centre, (1.0 - w) * previous_factor];
            operator.relax(weights, [x, r, previous], &self.narrow, if k == sweeps { &mut *z } else { next });
            if k < sweeps {
                self.iterates.rotate_right(1);
            }
        }
    }
}
