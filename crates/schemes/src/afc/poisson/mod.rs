//! Inverts S = tau C M_L^-1 C^T - D, the Schur complement without convection, which stays the same from step to step.

mod product;

use self::product::SchurProduct;
use super::matrices::Assembler;
use super::operator::{Form, Operator, Stabilization};
use super::symbol::FourierSchur;
use crate::Result;
use crate::linear::{Coarsening, Extent, Layered, Multigrid, Smoother, definite_options, multigrid_options};
use crate::mesh::Mesh;
use crate::petsc::{Petsc, Preconditioner};
use crate::simd::vectors::update;

const PREFIX: &str = "fieldsplit_p_";
/// An assembled S is kept while tau and the stabilisation stay within this factor of those it was made for.
const DRIFT: f64 = 1.4;
/// The same for the banded factors and the smoother, which are cheap to renew.
const SLIGHT_DRIFT: f64 = 1.1;
/// In 3D, multigrid beats Cholesky at any step from this many vertices on.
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

/// How S is inverted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inversion {
    /// By transforms along all axes.
    Fourier,
    /// By transforms, and banded solves along one axis.
    Layered,
    /// By a cycle that smooths with S, and corrects with the compact Laplacian. The projected D keeps the two close.
    Multigrid,
    /// By PETSc: Cholesky, a multigrid cycle, or the user's choice.
    Assembled,
}

/// Whether S changes by at most a factor of `drift` between two forms.
fn is_near(a: Form, b: Form, drift: f64) -> bool {
    let numbers = |form: Form| [form.dt].into_iter().chain(form.stabilization.strengths());
    numbers(a).zip(numbers(b)).all(|(a, b)| a <= drift * b && b <= drift * a)
}

pub struct Poisson<'a, const D: usize> {
    petsc: Petsc,
    mesh: &'a Mesh,
    users_choice: bool,
    extent: Extent,
    fourier: Option<FourierSchur>,
    /// Each with the form that it was last readied for.
    layered: Option<(Layered, Form)>,
    multigrid: Option<(Multigrid, Option<(Smoother, Form)>)>,
    can_coarsen: bool,
    product: Option<(SchurProduct<D>, Form)>,
    assembled: Option<Assembled>,
    in_use: Inversion,
    tau: f64,
    /// 1 / kappa
    pub areas: Vec<f64>,
    unscaled: Vec<f64>,
}

impl<'a, const D: usize> Poisson<'a, D> {
    /// Collective.
    pub fn new(petsc: Petsc, mesh: &'a Mesh, operator: &Operator<D>, transform: bool) -> Self {
        let (users_choice, n) = (petsc.option(&format!("{PREFIX}pc_type")).is_some(), operator.stencil.owned);
        let (transform, vertices) = (transform && !users_choice, mesh.vertices.total() as f64);
        let fourier = transform.then(|| FourierSchur::new(mesh, operator)).flatten();
        let layered = (transform && fourier.is_none()).then(|| Layered::new(mesh)).flatten();
        Self {
            petsc,
            mesh,
            users_choice,
            extent: Extent::new(D, 2.0 * vertices),
            fourier,
            layered: layered.map(|layered| (layered, Form::default())),
            multigrid: None,
            can_coarsen: !users_choice && vertices > Multigrid::LEAST_UNKNOWNS,
            product: None,
            assembled: None,
            in_use: Inversion::Assembled,
            tau: 0.0,
            areas: (0..n).map(|row| 1.0 / operator.continuity_scale(row)).collect(),
            unscaled: vec![0.0; n],
        }
    }

    /// Frees the PETSc preconditioner, which the next `prepare` that needs it makes again.
    pub fn release(&mut self) {
        self.assembled = None;
    }

    fn is_large(&self) -> bool {
        !self.extent.can_factorise() || D == 3 && 0.5 * self.extent.unknowns > FEW_VERTICES
    }

    /// The way that is cheapest at moderate steps, or with `exact` the most exact one that is affordable.
    pub fn inversion(&self, operator: &Operator<D>, exact: bool) -> Inversion {
        if self.fourier.is_some() {
            Inversion::Fourier
        } else if self.layered.is_some() && operator.form.stabilization != Stabilization::NONE {
            Inversion::Layered
        } else if self.can_coarsen && operator.projection.is_some() && (!exact || self.is_large()) {
            Inversion::Multigrid
        } else {
            Inversion::Assembled
        }
    }

    /// The work of a solve, in nanoseconds per vertex where a sweep over the velocity takes `sweep`.
    pub fn work(&self, inversion: Inversion, sweep: f64) -> f64 {
        match inversion {
            Inversion::Fourier | Inversion::Layered => 12.0,
            Inversion::Multigrid => 2.0 * sweep + 15.0,
            Inversion::Assembled => 250.0 * D as f64,
        }
    }

    /// Whether that is by Cholesky, unasked.
    pub fn factorises(&self, inversion: Inversion) -> bool {
        inversion == Inversion::Assembled && !self.users_choice && self.extent.can_factorise()
    }

    /// Whether an assembled S gets one multigrid cycle, and so is far from inverted.
    pub fn is_rough(&self) -> bool {
        self.assembled.as_ref().map_or(!self.extent.can_factorise(), |kept| kept.method == "multigrid")
    }

    /// Readies `solve` for the S whose tau is the form's dt. The transform along all axes heeds the form's mass and
    /// viscosity too. Returns the tau in use and the name of the method, or `None` after a breakdown. Collective.
    pub fn prepare(
        &mut self,
        inversion: Inversion,
        operator: &mut Operator<D>,
        assembler: &Assembler,
        form: Form,
    ) -> Result<Option<(f64, &'static str)>> {
        (self.in_use, self.tau) = (inversion, form.dt);
        if let Some(fourier) = &mut self.fourier {
            fourier.set_form(form);
            return Ok(Some((form.dt, "fourier")));
        }
        if inversion == Inversion::Assembled {
            self.assembled.take_if(|kept| !is_near(kept.form, form, DRIFT));
            if self.assembled.is_none() {
                let mut assembled = self.assemble(operator, assembler, form)?;
                self.assembled = assembled.inverse.update()?.then_some(assembled);
            }
            return Ok(self.assembled.as_ref().map(|kept| (kept.form.dt, kept.method)));
        }
        let (product, made_for) =
            self.product.get_or_insert_with(|| (SchurProduct::new(self.mesh, operator), Form::default()));
        if std::mem::replace(made_for, form) != form {
            product.set(operator, form.dt);
        }
        if let Some((layered, kept)) = &mut self.layered {
            if !is_near(*kept, form, SLIGHT_DRIFT) {
                layered.factorise(&mut |p, y| product.apply(operator, p, y));
                *kept = form;
            }
            return Ok(Some((form.dt, "fourier-banded")));
        }
        if self.multigrid.is_none() {
            let (laplacian, coarsening) = (assembler.laplacian(operator)?, Coarsening::geometric(self.mesh));
            let multigrid = Multigrid::new(self.petsc, &laplacian, coarsening, self.mesh.grid.is_some())?;
            (self.can_coarsen, self.multigrid) = (multigrid.is_some(), multigrid.map(|multigrid| (multigrid, None)));
        }
        let Some((_, smoother)) = &mut self.multigrid else {
            return self.prepare(Inversion::Assembled, operator, assembler, form);
        };
        if !smoother.as_ref().is_some_and(|(_, kept)| is_near(*kept, form, SLIGHT_DRIFT)) {
            let diagonal = product.diagonal(operator);
            *smoother =
                Some((Smoother::new(self.mesh.comm, diagonal, &mut |p, y| product.apply(operator, p, y)), form));
        }
        Ok(Some((form.dt, "multigrid")))
    }

    /// The compact Laplacian L equals S's on smooth modes, at a quarter of the cost, but exceeds it on the checkerboards,
    /// where S is about the diagonal of -D.
    fn assemble(&self, operator: &Operator<D>, assembler: &Assembler, form: Form) -> Result<Assembled> {
        if self.is_large()
            && !self.users_choice
            && let Some(rough) = self.checkerboard_correction(operator, form)
        {
            let inverse =
                Preconditioner::new(&assembler.compact_schur(operator, form.dt)?, PREFIX, multigrid_options())?;
            return Ok(Assembled { inverse, form, method: "multigrid", rough });
        }
        let inverse = Preconditioner::new(
            &assembler.schur(operator, form.dt)?,
            PREFIX,
            definite_options(self.petsc, self.extent),
        )?;
        let method = if self.users_choice {
            "custom"
        } else if self.extent.can_factorise() {
            "cholesky"
        } else {
            "multigrid"
        };
        Ok(Assembled { inverse, form, method, rough: Vec::new() })
    }

    /// With Becker-Hansbo, S^-1 is near (tau L - D)^-1 plus this diagonal, or `None` if D is much smaller than tau L.
    /// Collective.
    fn checkerboard_correction(&self, operator: &Operator<D>, form: Form) -> Option<Vec<f64>> {
        if operator.projection.is_some() {
            return None;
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
    pub fn solve(&mut self, operator: &mut Operator<D>, r: &[f64], z: &mut [f64]) -> Result<()> {
        // The banded factors may be those of a slightly different tau, to which S is nearly in proportion.
        let factor = self
            .layered
            .as_ref()
            .filter(|_| self.in_use == Inversion::Layered)
            .map_or(1.0, |(_, kept)| kept.dt / self.tau);
        update(&mut self.unscaled, [r, &self.areas], |_, [r, area]| factor * r * area);
        let r = &self.unscaled[..];
        match self.in_use {
            Inversion::Fourier => self.fourier.iter_mut().for_each(|fourier| fourier.apply(r, z)),
            Inversion::Layered => self.layered.iter_mut().for_each(|(layered, _)| layered.solve(r, z)),
            Inversion::Multigrid => {
                if let (Some((multigrid, Some((smoother, _)))), Some((product, _))) =
                    (&mut self.multigrid, &mut self.product)
                {
                    multigrid.cycle(&mut |p, y| product.apply(operator, p, y), self.tau, smoother, r, z);
                }
            }
            Inversion::Assembled => {
                if let Some(Assembled { inverse, rough, .. }) = &mut self.assembled {
                    inverse.apply(r, z)?;
                    z.iter_mut().zip(&*rough).zip(r).for_each(|((z, rough), r)| *z += rough * r);
                }
            }
        }
        Ok(())
    }
}
