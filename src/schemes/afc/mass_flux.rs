//! The continuity equation (15b) as fluxes along the edges:
//!
//! ```text
//! F_ij = c_ij . u_j - c_ji . u_i - d^p_ij (q_j - q_i) + c_ij . g_i - c_ji . g_j
//! ```
//! where q is the pressure that the stabilisation acts on, and g is tau times its nodal gradient if that is the projected one.

use super::EdgeScheme;
use super::coefficients::Integration;
use super::field::{Field, View};
use super::stencil::Stencil;
use super::sweep::{Out, Part};
use crate::case::BoundaryKind;
use crate::mesh::{Mesh, vector};
use crate::schemes::MassFlux;
use crate::schemes::edges::Edges;
use crate::simd::{Lanes, dot};

/// The edges of a mesh, for the scalars of any scheme.
pub fn edges(mesh: &Mesh) -> Edges {
    match mesh.dim {
        2 => Stencil::<2>::new(mesh, &[], Integration::NodalStiffness).into_edges(),
        _ => Stencil::<3>::new(mesh, &[], Integration::NodalStiffness).into_edges(),
    }
}

impl<const D: usize> EdgeScheme<'_, D> {
    /// Collective.
    pub(super) fn find_mass_flux(&mut self, flux: &mut MassFlux) {
        let (operator, state, n) = (&mut self.system.operator, &self.current.state, self.mesh.vertices.owned());
        let stencil = &operator.stencil;
        let mut pressure = View { owned: &state.owned[D * n..], ghosts: &state.ghosts[D * stencil.ghosts..] };
        if let Some(relaxation) = &self.relaxation {
            // The state of the next step is free until that step begins.
            let Field { ghosts, .. } = &mut self.next;
            operator.halo.update_planes(1, relaxation.pressure(), ghosts, || ());
            pressure = View { owned: relaxation.pressure(), ghosts };
        }
        let (couplings, projected) = match &mut operator.projection {
            Some(projection) => {
                projection.set_gradient(stencil, (pressure, 0));
                projection.flux.update_ghosts(&mut operator.halo);
                (&projection.couplings, Some(projection.flux.view()))
            }
            None => (&operator.stabilization, None),
        };
        let velocity = state.view();
        stencil.sweep(
            Part::All,
            Out::new(&mut [], &mut []).with_values(&mut flux.along),
            #[inline(always)]
            |rows, along, _: &mut ()| {
                let (here, couplings) = (rows.columns(0), rows.shared(couplings));
                let (u, q) = (here.vector::<D>(velocity), here.scalar(pressure, 0));
                let g = if let Some(projected) = projected { here.vector(projected) } else { [Lanes::ZERO; D] };
                for j in 1..rows.width() {
                    let (there, divergence, gradient) = (rows.columns(j), &rows.divergence()[j], &rows.gradient()[j]);
                    let mut sum = dot(divergence, &there.vector(velocity)) + dot(gradient, &u)
                        - couplings[j] * (there.scalar(pressure, 0) - q);
                    if let Some(projected) = projected {
                        sum += dot(divergence, &g) + dot(gradient, &there.vector(projected));
                    }
                    along[j] = sum;
                }
                ([Lanes::ZERO; D], Lanes::ZERO)
            },
        );
        self.find_outflows(flux);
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
