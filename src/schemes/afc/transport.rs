//! The momentum operator of one edge in (15a), K_ij = a_ij + nu s_ij - d_ij: convection, the viscous term, and the
//! artificial diffusion that does the upwinding.

use super::field::View;
use super::stencil::{Columns, Node, Rows};
use crate::case::Diffusion;
use crate::simd::{Lanes, dot};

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

/// The advecting velocity and the roughness of a slice's own rows.
#[derive(Clone, Copy)]
pub struct Centre<const D: usize> {
    advecting_velocity: [Lanes; D],
    roughness: Lanes,
}

/// The coefficients of an edge that follow the flow. For any advecting velocity, a is skew and d is symmetric.
#[derive(Clone, Copy)]
pub struct EdgeTransport {
    /// a_ij of (12).
    pub convection: Lanes,
    /// The artificial diffusion d_ij of (33).
    pub upwinding: Lanes,
}

/// The coefficient nu s_ij of the viscous term in (15a).
#[inline(always)]
pub fn viscous<const D: usize>(rows: &Rows<D>, j: usize, nu: f64) -> Lanes {
    rows.stiffness()[j] * nu
}

impl Transport<'_> {
    #[inline(always)]
    pub fn at<const D: usize>(&self, columns: Columns) -> Centre<D> {
        let mut centre = Centre { advecting_velocity: [Lanes::ZERO; D], roughness: Lanes::splat(1.0) };
        if let Some(advecting_velocity) = self.advecting_velocity {
            centre.advecting_velocity = columns.vector(advecting_velocity);
        }
        if self.diffusion == Diffusion::Limited {
            centre.roughness = columns.scalar(self.roughness, 0);
        }
        centre
    }

    /// The convection and the upwinding of entry j, which is not the diagonal.
    #[inline(always)]
    pub fn edge<const D: usize>(&self, centre: &Centre<D>, rows: &Rows<D>, j: usize) -> EdgeTransport {
        if !self.implicit {
            return EdgeTransport { convection: Lanes::ZERO, upwinding: Lanes::ZERO };
        }
        let other = self.at::<D>(rows.columns(j));
        let mut convection = Lanes::ZERO;
        for k in 0..D {
            // (c_ij - c_ji) / 2 is c_ij away from the boundary.
            convection += (centre.advecting_velocity[k] + other.advecting_velocity[k])
                * (rows.divergence()[j][k] + rows.gradient()[j][k]);
        }
        convection = convection * 0.25;
        let damped = self.diffusion != Diffusion::None;
        let upwinding = if damped { convection.abs() * centre.roughness.max(other.roughness) } else { Lanes::ZERO };
        EdgeTransport { convection, upwinding }
    }

    /// The diagonal a_ii of the convection: the lumped flux w.n / 2 through the boundary, and -min(w.n, 0), with which an
    /// outflow guards against backflow.
    #[inline(always)]
    pub fn boundary_convection<const D: usize>(&self, centre: &Centre<D>, node: &Node<D>) -> Lanes {
        let share = if self.implicit { 0.5 } else { 0.0 };
        dot(&centre.advecting_velocity, &node.normal) * share
            - dot(&centre.advecting_velocity, &node.outflow_normal).min(Lanes::ZERO)
    }
}
