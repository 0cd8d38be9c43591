//! The continuity equation (15b) as fluxes along the edges:
//!
//! ```text
//! F_ij = c_ij . u_j - c_ji . u_i - d^p_ij r_ij + c_ij . w_i - c_ji . w_j
//! ```
//! r_ij is the rise of the pressure that the stabilisation acts on, less that of any buoyancy. If the stabilisation is the
//! projected one, w is tau times the nodal gradient that those rises give.

use super::EdgeScheme;
use super::buoyancy::{edge_load, rise};
use super::coefficients::Integration;
use super::field::{Field, View};
use super::limiter::nodal_gradient;
use super::projected::Projection;
use super::stencil::Stencil;
use super::sweep::{Out, Part};
use crate::MassFlux;
use crate::case::BoundaryKind;
use crate::edges::Edges;
use crate::mesh::{Mesh, vector};
use crate::simd::vectors::update;
use crate::simd::{Lanes, dot, inner};

/// The edges of a mesh, for the scalars of any scheme.
pub fn edges(mesh: &Mesh) -> Edges {
    match mesh.dim {
        2 => Stencil::<2>::new(mesh, &[], Integration::NodalStiffness).into_edges(),
        _ => Stencil::<3>::new(mesh, &[], Integration::NodalStiffness).into_edges(),
    }
}

impl<const D: usize> EdgeScheme<'_, D> {
    /// Under buoyancy, it returns the stabilisation's dissipation, the sum of its fluxes times -r_ij. Collective.
    pub(super) fn find_mass_flux(&mut self, flux: &mut MassFlux) -> f64 {
        let (operator, state, n) = (&mut self.system.operator, &self.current.state, self.mesh.vertices.owned());
        let stencil = &operator.stencil;
        let mut pressure = View { owned: &state.owned[D * n..], ghosts: &state.ghosts[D * stencil.ghosts..] };
        if let Some(relaxation) = &self.relaxation {
            // The state of the next step is free until that step begins.
            let Field { ghosts, .. } = &mut self.next;
            operator.halo.update_planes(1, relaxation.pressure(), ghosts, || ());
            pressure = View { owned: relaxation.pressure(), ghosts };
        }
        let force =
            self.data.buoyancy.as_ref().map(|buoyancy| buoyancy.relaxed.first().unwrap_or(&buoyancy.force).view());
        let (mut couplings, mut projected, mut mean) = (&operator.stabilization, None, [0.0; 3]);
        if let Some(Projection { flux: gradient, tau, couplings: own, .. }) = &mut operator.projection {
            nodal_gradient(stencil, pressure, 0, &mut gradient.owned);
            if let Some(force) = force {
                edge_load(stencil, force, &mut self.residual[..D * n]);
                for k in 0..D {
                    let load = &self.residual[k * n..];
                    update(&mut gradient.owned[k * n..][..n], [load, &stencil.lumped], |slope, [load, mass]| {
                        slope - load / mass
                    });
                }
            }
            // The fluxes of a linear pressure sum to zero at each vertex, but only go round in circles, and under gravity they
            // would stir a fluid at rest. So the mean gradient is left out.
            let total = |k: usize| if k < D { inner(&gradient.owned[k * n..][..n], &stencil.lumped) } else { 0.0 };
            mean = self.mesh.comm.sum([0, 1, 2].map(|k| total(k) / self.volume));
            (0..D).for_each(|k| {
                update(&mut gradient.owned[k * n..][..n], [&tau.owned], |slope, [tau]| tau * (slope - mean[k]))
            });
            gradient.update_ghosts(&mut operator.halo);
            (couplings, projected) = (own, Some(gradient.view()));
        }
        let velocity = state.view();
        stencil.sweep(
            Part::All,
            Out::new(&mut [], &mut self.residual[D * n..]).with_values(&mut flux.along),
            #[inline(always)]
            |rows, along, _: &mut ()| {
                let (here, couplings) = (rows.columns(0), rows.shared(couplings));
                let (u, q) = (here.vector::<D>(velocity), here.scalar(pressure, 0));
                let w = if let Some(projected) = projected { here.vector(projected) } else { [Lanes::ZERO; D] };
                let f = if let Some(force) = force { here.vector(force) } else { [Lanes::ZERO; D] };
                let mut work = Lanes::ZERO;
                for j in 1..rows.width() {
                    let (there, divergence, gradient) = (rows.columns(j), &rows.divergence()[j], &rows.gradient()[j]);
                    let mut unexplained = there.scalar(pressure, 0) - q;
                    for k in 0..D {
                        unexplained -= rows.offset()[j][k] * mean[k];
                    }
                    if let Some(force) = force {
                        unexplained -= rise(&rows, j, &f, force);
                    }
                    let mut sum = -couplings[j] * unexplained;
                    if let Some(projected) = projected {
                        sum += dot(divergence, &w) + dot(gradient, &there.vector(projected));
                    }
                    work += sum * unexplained;
                    along[j] = sum + dot(divergence, &there.vector(velocity)) + dot(gradient, &u);
                }
                ([Lanes::ZERO; D], work)
            },
        );
        stencil.restore_empty_entries(&mut flux.along);
        self.find_outflows(flux);
        // Both ends have counted each edge.
        if self.data.buoyancy.is_some() {
            (-0.5 * self.mesh.comm.sum([self.residual[D * n..].iter().sum::<f64>()])[0]).max(0.0)
        } else {
            0.0
        }
    }

    fn find_outflows(&self, flux: &mut MassFlux) {
        let (data, boundary) = (&self.data.problem, &self.data.boundary);
        flux.openings.iter_mut().for_each(|opening| opening.outflow = 0.0);
        for (node, dirichlet) in boundary.nodes.iter().zip(&boundary.dirichlet) {
            let velocity = self.current.state.vector::<D>(node.vertex);
            let inlet = node.facets.iter().find(|facet| Some(data.table(facet.patch)) == dirichlet.table);
            for facet in node.facets.iter().filter(|_| velocity != [0.0; 3]) {
                // What a vertex of an inlet sends through the slip wall beside it belongs to the inlet.
                let through = if data.condition(facet.patch).kind == BoundaryKind::Slip { inlet } else { Some(facet) };
                through
                    .inspect(|through| flux.add_outflow(node.vertex, through.patch, vector::dot(velocity, facet.flux)));
            }
        }
    }
}
