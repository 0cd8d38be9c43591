//! The momentum operator of one edge, K_ij = a_ij + nu s_ij - d_ij, and the limiter that sets d_ij.

use super::lanes::{Lanes, add_scaled, difference, dot, each};
use super::stencil::{Columns, Entry, Node, Rows, Stencil, View};
use super::sweep::{Out, Part, Tally};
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
    pub fn edge<const D: usize>(&self, centre: &Centre<D>, entry: &Entry<D>, columns: Columns) -> [Lanes; 2] {
        if !self.implicit {
            return [Lanes::ZERO; 2];
        }
        let other = self.at::<D>(columns);
        let mut convection = Lanes::ZERO;
        for k in 0..D {
            // (c_ij - c_ji) / 2 is c_ij away from the boundary.
            convection += (centre.wind[k] + other.wind[k]) * (entry.divergence[k] + entry.gradient[k]);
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

/// The lumped projection of the velocity's gradient, `[i][j]` being component i along axis j. It is exact for a
/// linear field on any mesh.
#[inline(always)]
pub fn nodal_gradient<const D: usize>(rows: &Rows<D>, velocity: View) -> [[Lanes; D]; D] {
    let (centre, weight) = (rows.columns(0).vector::<D>(velocity), rows.node.inverse_mass);
    let mut gradient = [[Lanes::ZERO; D]; D];
    for j in 1..rows.width() {
        let rise = difference(rows.columns(j).vector(velocity), &centre);
        for k in 0..D {
            gradient[k] = add_scaled(gradient[k], rise[k] * weight, &rows.entries[j].divergence);
        }
    }
    gradient
}

/// Sets each owned vertex's roughness: the share of the squared velocity differences along its edges that its nodal
/// gradient does not explain. It is O(h^2) where the flow is smooth, and 1 at a wiggle.
pub fn measure_roughness<const D: usize>(stencil: &Stencil<D>, velocity: View, roughness: &mut [f64]) {
    stencil.sweep(
        Part::All,
        Out::new(&mut [], roughness),
        #[inline(always)]
        |rows, _, _: &mut Tally<0, 0>| {
            let (centre, gradient) = (rows.columns(0).vector::<D>(velocity), nodal_gradient(&rows, velocity));
            // Differences at round-off are no wiggle.
            let (mut unexplained, mut all) = (Lanes::ZERO, dot(&centre, &centre) * 1e-20);
            for j in 1..rows.width() {
                let rise = difference(rows.columns(j).vector(velocity), &centre);
                let miss = each::<D>(
                    #[inline(always)]
                    |k| rise[k] - dot(&gradient[k], &rows.entries[j].offset),
                );
                unexplained += dot(&miss, &miss);
                all += dot(&rise, &rise);
            }
            ([Lanes::ZERO; D], (unexplained * all.reciprocal()).min(Lanes::splat(1.0)))
        },
    );
}
