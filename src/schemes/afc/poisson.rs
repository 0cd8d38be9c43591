//! Inverts S = tau C M_L^-1 C^T - D, the Schur complement without convection, which stays the same from step to step.

use super::matrices::Assembler;
use super::operator::{Form, Operator};
use super::symbol::FourierSchur;
use crate::Result;
use crate::linear::{Extent, definite_options, laplacian_options, multigrid_options};
use crate::mesh::Mesh;
use crate::parallel::in_chunks;
use crate::petsc::{Petsc, Preconditioner};

const PREFIX: &str = "fieldsplit_p_";
/// An assembled S is kept while tau and the stabilisation stay within this factor of those it was made for.
const DRIFT: f64 = 1.4;
/// In 3D, compact multigrid beats Cholesky from this many vertices on.
const FEW_VERTICES: f64 = 15_000.0;
/// The compact matrix serves while the diagonal of -D is at least this share of that of tau L.
const LEAST_STABILIZATION: f64 = 0.07;

/// A PETSc preconditioner, and the form that it was made for.
struct Assembled {
    inverse: Preconditioner,
    form: Form,
    method: &'static str,
    /// For the compact matrix: what is added to its inverse's diagonal.
    rough: Vec<f64>,
}

pub struct Poisson {
    petsc: Petsc,
    users_choice: bool,
    extent: Extent,
    fourier: Option<FourierSchur>,
    assembled: Option<Assembled>,
    /// 1 / kappa
    pub areas: Vec<f64>,
    unscaled: Vec<f64>,
}

impl Poisson {
    /// Collective.
    pub fn new<const D: usize>(petsc: Petsc, mesh: &Mesh, operator: &Operator<D>, transform: bool) -> Self {
        let (users_choice, n) = (petsc.option(&format!("{PREFIX}pc_type")).is_some(), operator.stencil.owned);
        Self {
            petsc,
            users_choice,
            extent: Extent { dim: D, unknowns: 2.0 * mesh.vertices.total() as f64 },
            fourier: (transform && !users_choice).then(|| FourierSchur::new(mesh, operator)).flatten(),
            assembled: None,
            areas: (0..n).map(|row| 1.0 / operator.continuity_scale(row)).collect(),
            unscaled: vec![0.0; n],
        }
    }

    pub fn is_fourier(&self) -> bool {
        self.fourier.is_some()
    }

    /// Whether `solve` is one multigrid cycle, and so far from exact.
    pub fn is_rough(&self) -> bool {
        self.assembled
            .as_ref()
            .map_or(!self.is_fourier() && !self.extent.can_factorise(), |kept| kept.method == "multigrid")
    }

    /// Readies `solve` for the S whose tau is the form's dt. The transform heeds the form's mass and viscosity too.
    /// Returns the tau in use and the name of the method, or `None` after a breakdown. Collective.
    pub fn prepare<const D: usize>(
        &mut self,
        operator: &Operator<D>,
        assembler: &Assembler,
        form: Form,
    ) -> Result<Option<(f64, &'static str)>> {
        if let Some(fourier) = &mut self.fourier {
            fourier.set_form(form);
            return Ok(Some((form.dt, "fourier")));
        }
        let near = |a: f64, b: f64| a <= DRIFT * b && b <= DRIFT * a;
        let numbers = |form: Form| [form.dt].into_iter().chain(form.stabilization.strengths());
        self.assembled.take_if(|kept| !numbers(kept.form).zip(numbers(form)).all(|(a, b)| near(a, b)));
        if self.assembled.is_none() {
            let mut assembled = self.assemble(operator, assembler, form)?;
            self.assembled = assembled.inverse.update()?.then_some(assembled);
        }
        Ok(self.assembled.as_ref().map(|kept| (kept.form.dt, kept.method)))
    }

    /// The compact Laplacian L equals S's on smooth modes, at a quarter of the cost, but exceeds it on the checkerboards,
    /// where S is about the diagonal of -D. The projected D keeps S within a small factor of tau L there too.
    fn assemble<const D: usize>(&self, operator: &Operator<D>, assembler: &Assembler, form: Form) -> Result<Assembled> {
        let factorise = self.extent.can_factorise();
        let is_large = !factorise || D == 3 && 0.5 * self.extent.unknowns > FEW_VERTICES;
        if is_large
            && !self.users_choice
            && let Some(rough) = self.checkerboard_correction(operator, form)
        {
            let options =
                if operator.projection.is_some() { laplacian_options(self.petsc) } else { multigrid_options() };
            let inverse = Preconditioner::new(&assembler.compact_schur(operator, form.dt)?, PREFIX, options)?;
            return Ok(Assembled { inverse, form, method: "multigrid", rough });
        }
        let inverse = Preconditioner::new(
            &assembler.schur(operator, form.dt)?,
            PREFIX,
            definite_options(self.petsc, self.extent),
        )?;
        let method = if self.users_choice {
            "custom"
        } else if factorise {
            "cholesky"
        } else {
            "multigrid"
        };
        Ok(Assembled { inverse, form, method, rough: Vec::new() })
    }

    /// With Becker-Hansbo, S^-1 is near (tau L - D)^-1 plus this diagonal, or `None` if D is much smaller than tau L.
    /// The projected stabilisation needs none. Collective.
    fn checkerboard_correction<const D: usize>(&self, operator: &Operator<D>, form: Form) -> Option<Vec<f64>> {
        if operator.projection.is_some() {
            return Some(Vec::new());
        }
        let diagonals = (0..operator.stencil.owned).map(|row| {
            let (rows, lane, _) = operator.stencil.row(row);
            let stabilization: f64 = rows.shared(&operator.stabilization).iter().map(|d| d.0[lane]).sum();
            [stabilization, form.dt * rows.stiffness()[0].0[lane]]
        });
        let [shares] = self.petsc.comm.sum([diagonals.clone().map(|[d, l]| (d / l).min(1.0)).sum::<f64>()]);
        (shares >= LEAST_STABILIZATION * 0.5 * self.extent.unknowns)
            .then(|| diagonals.map(|[d, l]| 0.5 * (1.0 / d - 1.0 / (d + l))).collect())
    }

    /// z = S^-1 (r / kappa). Collective.
    pub fn solve(&mut self, r: &[f64], z: &mut [f64]) -> Result<()> {
        let areas = &self.areas;
        in_chunks(&mut self.unscaled, |first, unscaled| {
            unscaled
                .iter_mut()
                .zip(&r[first..])
                .zip(&areas[first..])
                .for_each(|((unscaled, r), area)| *unscaled = r * area);
        });
        if let Some(fourier) = &mut self.fourier {
            fourier.apply(&self.unscaled, z);
        } else if let Some(Assembled { inverse, rough, .. }) = &mut self.assembled {
            inverse.apply(&self.unscaled, z)?;
            z.iter_mut().zip(&*rough).zip(&self.unscaled).for_each(|((z, rough), r)| *z += rough * r);
        }
        Ok(())
    }
}
