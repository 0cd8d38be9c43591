//! The momentum operator of one edge, K_ij = a_ij + nu s_ij - d_ij.

use super::lanes::{Lanes, dot};
use super::stencil::{Columns, Node, Rows, View};
use crate::case::Diffusion;

/// What moves the momentum during one step.
#[derive(Clone, Copy)]
pub struct Transport<'a> {
    /// The advecting velocity w, if there is one.
    pub wind: Option<View<'a>>,
    /// Whether the matrix has the convective term. If not, the wind only decides where an outflow flows back.
    pub implicit: bool,
    pub diffusion: Diffusion,
    /// For `Diffusion::Limited`: 1 - alpha of each vertex.
    pub roughness: View<'a>,
}

/// The wind and the roughness of a slice's own rows.
#[derive(Clone, Copy)]
pub struct Centre<const D: usize> {
    wind: [Lanes; D],
    roughness: Lanes,
}

impl Transport<'_> {
    #[inline(always)]
    pub fn at<const D: usize>(&self, columns: Columns) -> Centre<D> {
        let mut centre = Centre { wind: [Lanes::ZERO; D], roughness: Lanes::splat(1.0) };
        if let Some(wind) = self.wind {
            centre.wind = columns.vector(wind);
        }
        if self.diffusion == Diffusion::Limited {
            centre.roughness = columns.scalar(self.roughness, 0);
        }
        centre
    }

    /// a_ij of (12) and d_ij of (33) for j other than i. Both hold for any wind: a is skew, and d is symmetric.
    #[inline(always)]
    pub fn edge<const D: usize>(&self, centre: &Centre<D>, rows: &Rows<D>, j: usize) -> [Lanes; 2] {
        if !self.implicit {
            return [Lanes::ZERO; 2];
        }
        let other = self.at::<D>(rows.columns(j));
        let mut convection = Lanes::ZERO;
        for k in 0..D {
            // (c_ij - c_ji) / 2 is c_ij away from the boundary.
            convection += (centre.wind[k] + other.wind[k]) * (rows.divergence()[j][k] + rows.gradient()[j][k]);
        }
        convection = convection * 0.25;
        let damped = self.diffusion != Diffusion::None;
        [convection, if damped { convection.abs() * centre.roughness.max(other.roughness) } else { Lanes::ZERO }]
    }

    /// a_ii: the lumped flux w.n / 2 through the boundary, and the outflow condition's -min(w.n, 0).
    #[inline(always)]
    pub fn through_boundary<const D: usize>(&self, centre: &Centre<D>, node: &Node<D>) -> Lanes {
        let share = if self.implicit { 0.5 } else { 0.0 };
        dot(&centre.wind, &node.normal) * share - dot(&centre.wind, &node.outflow_normal).min(Lanes::ZERO)
    }
}
