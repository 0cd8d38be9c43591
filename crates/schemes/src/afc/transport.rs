//! The momentum operator of one edge in (15a), K_ij = a_ij + nu s_ij - d_ij: convection, the viscous term, and the
//! artificial diffusion that does the upwinding.

use super::field::View;
use super::stencil::Rows;
use crate::case::Diffusion;
use crate::simd::{Lanes, dot, sum};

/// What moves the momentum during one step.
#[derive(Clone, Copy)]
pub struct Transport<'a> {
    /// The advecting velocity w, if there is one.
    pub advecting_velocity: Option<View<'a>>,
    /// Whether the matrix has the convective term. If not, the advecting velocity only decides where an outflow flows back.
    pub implicit: bool,
    pub diffusion: Diffusion,
    /// For `Diffusion::Limited`: 1 - alpha of each vertex.
    pub roughness: View<'a>,
}

/// The viscous term nu s_ij of (15a), for each entry j.
#[inline(always)]
pub fn viscous<'a, const D: usize>(rows: &Rows<'a, D>, nu: f64) -> impl Fn(usize) -> Lanes + use<'a, D> {
    let stiffness = rows.stiffness();
    #[inline(always)]
    move |j| stiffness[j] * nu
}

impl Transport<'_> {
    /// Gives `visit` the convection a_ij of (12) for each entry j beside the diagonal, and returns whether the matrix has
    /// that term. For any advecting velocity, it is skew.
    #[inline(always)]
    pub fn convection<const D: usize>(&self, rows: &Rows<D>, mut visit: impl FnMut(usize, Lanes)) -> bool {
        let Some(velocity) = self.advecting_velocity.filter(|_| self.implicit) else { return false };
        let (derivative, centre) = (rows.skew_derivative(), rows.columns(0).vector(velocity));
        for j in 1..rows.width() {
            visit(j, rows.fma.dot(&sum(rows.columns(j).vector(velocity), &centre), &derivative[j]) * 0.5);
        }
        true
    }

    /// The artificial diffusion d_ij of (33) for the `convection` of entry j, unless `diffusion` is none. It is symmetric.
    #[inline(always)]
    pub fn upwinding<const D: usize>(&self, rows: &Rows<D>, j: usize, convection: Lanes) -> Lanes {
        if self.diffusion != Diffusion::Limited {
            return convection.abs();
        }
        convection.abs() * rows.columns(0).scalar(self.roughness, 0).max(rows.columns(j).scalar(self.roughness, 0))
    }

    /// The diagonal a_ii of the convection: the lumped flux w.n / 2 through the boundary, and -min(w.n, 0), with which an
    /// outflow guards against backflow.
    #[inline(always)]
    pub fn boundary_convection<const D: usize>(&self, rows: &Rows<D>) -> Lanes {
        let Some(velocity) = self.advecting_velocity.filter(|_| rows.on_boundary) else { return Lanes::ZERO };
        let (w, share) = (rows.columns(0).vector(velocity), if self.implicit { 0.5 } else { 0.0 });
        dot(&w, &rows.node.normal) * share - dot(&w, &rows.node.outflow_normal).min(Lanes::ZERO)
    }
}
