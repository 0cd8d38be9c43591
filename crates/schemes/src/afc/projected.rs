//! The projected pressure stabilisation, after Codina and Blasco (1997).
//!
//! ```text
//! -D = L - C^T (tau_i / m_i) C,    L_ij = (tau grad phi_i, grad phi_j)
//! ```
//! where tau is interpolated from the vertices. It acts only on the part of the pressure's gradient that the nodal
//! gradient C p / m misses. So it is zero on a linear pressure, and -D is symmetric and positive semi-definite.

use std::collections::HashSet;

use super::field::{Field, View};
use super::stencil::{Rows, Stencil};
use super::sweep::{Out, Part, Reduction, overlapped};
use crate::fem::{CellMap, CornerBasis, Rules};
use crate::mesh::Mesh;
use crate::mesh::vector::{self, norm};
use crate::parallel::Halo;
use crate::simd::{LANES, Lanes, scaled};

/// The bounds of c in tau = c h^2 / (4 nu + 2 U h). A larger c costs energy, and a smaller one leaves more noise in the
/// pressure.
const LEAST_STRENGTH: f64 = 0.2;
const FULL_STRENGTH: f64 = 1.0;
/// Above this cell Reynolds number c falls, or the stabilisation would take more and more energy beside viscosity.
const RESOLVED_REYNOLDS: f64 = 2.0;
/// h is at most this many times a cell's least height, or viscous flow in a thin gap would leak along the long cells.
const LARGEST_STRETCH: f64 = 4.0;

/// U and nu of tau. They move in jumps, since a new tau takes a pass over the cells and a new preconditioner.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FlowScales {
    pub speed: f64,
    pub viscosity: f64,
}

impl FlowScales {
    /// Doubles U until it is within a factor of sqrt(2) of `speed`. It must be positive.
    pub fn raise_speed(&mut self, speed: f64) {
        while speed > std::f64::consts::SQRT_2 * self.speed && self.speed > 0.0 {
            self.speed *= 2.0;
        }
    }

    /// Halves U while it is more than `margin` times `speed`, which must be positive. Returns whether it did.
    pub fn lower_speed(&mut self, speed: f64, margin: f64) -> bool {
        let before = self.speed;
        while self.speed > margin * speed {
            self.speed *= 0.5;
        }
        self.speed < before
    }

    pub fn follow_viscosity(&mut self, nu: f64) {
        if nu.max(self.viscosity) > std::f64::consts::SQRT_2 * nu.min(self.viscosity) {
            self.viscosity = nu;
        }
    }
}

pub struct Projection<const D: usize> {
    /// h at each vertex.
    sizes: Field,
    scales: Option<FlowScales>,
    pub tau: Field,
    /// The mean of tau over the domain.
    pub mean_tau: f64,
    /// -L_ij for j other than i, in parallel with the stencil's entries.
    pub couplings: Vec<Lanes>,
    /// tau times the nodal gradient.
    pub flux: Field,
}

/// The side of the square or cube that has the cell's volume, or that such simplices would fill.
fn cell_size(map: &CellMap) -> f64 {
    let dim = map.kind.dim();
    let centre = if map.kind.is_simplex() { 1.0 / (dim + 1) as f64 } else { 0.5 };
    let point = map.at(std::array::from_fn(|k| if k < dim { centre } else { 0.0 }));
    let basis = CornerBasis::at(map.kind, &point);
    let slopes = if map.kind.is_simplex() { &basis.gradients[..=dim] } else { &point.inverse[..dim] };
    let least_height = 1.0 / slopes.iter().map(|&slope| norm(slope)).fold(0.0, f64::max);
    point.volume.powf(1.0 / dim as f64).min(LARGEST_STRETCH * least_height)
}

/// The mean size of the cells around each vertex. Collective.
fn vertex_sizes(mesh: &Mesh, halo: &mut Halo) -> Field {
    let (geometry, mut sizes) = (&mesh.geometry, Field::zeros(&mesh.vertices, 1));
    if mesh.plain_grid().is_some() {
        // The vertices of a grid share their coefficients, so they must have the same size to the last bit.
        let first = geometry.cells.first().map_or(0.0, |_| cell_size(&CellMap::new(geometry, 0)));
        sizes.owned.fill(mesh.comm.max([first])[0]);
    } else {
        let mut counts = vec![0.0; sizes.owned.len()];
        for cell in 0..geometry.cells.len() {
            let size = cell_size(&CellMap::new(geometry, cell));
            for vertex in geometry.cell_vertices(cell).map(|v| v as usize).filter(|&v| v < mesh.vertices.owned()) {
                sizes.owned[vertex] += size;
                counts[vertex] += 1.0;
            }
        }
        sizes.owned.iter_mut().zip(counts).for_each(|(size, count)| *size /= count);
    }
    sizes.update_ghosts(halo);
    sizes
}

impl<const D: usize> Projection<D> {
    /// It needs `set_scales` before its first use. Collective.
    pub fn new(mesh: &Mesh, stencil: &Stencil<D>, halo: &mut Halo) -> Self {
        Self {
            sizes: vertex_sizes(mesh, halo),
            scales: None,
            tau: Field::zeros(&mesh.vertices, 1),
            mean_tau: 0.0,
            couplings: vec![Lanes::ZERO; stencil.coefficients.mass.len()],
            flux: Field::zeros(&mesh.vertices, D),
        }
    }

    /// Sets tau and L, and returns whether they have changed. Collective.
    pub fn set_scales(&mut self, mesh: &Mesh, stencil: &Stencil<D>, scales: FlowScales) -> bool {
        if self.scales.replace(scales) == Some(scales) {
            return false;
        }
        // Without either scale nothing moves, so any value will do.
        let speed = if scales == FlowScales::default() { 1.0 } else { scales.speed };
        for (tau, sizes) in [(&mut self.tau.owned, &self.sizes.owned), (&mut self.tau.ghosts, &self.sizes.ghosts)] {
            for (tau, h) in tau.iter_mut().zip(sizes) {
                let strength =
                    (RESOLVED_REYNOLDS * scales.viscosity / (speed * h)).clamp(LEAST_STRENGTH, FULL_STRENGTH);
                *tau = strength * h * h / (4.0 * scales.viscosity + 2.0 * speed * h);
            }
        }
        let weighted = self.tau.owned.iter().zip(&stencil.lumped).map(|(tau, mass)| tau * mass).sum::<f64>();
        let [weighted, volume] = mesh.comm.sum([weighted, stencil.lumped.iter().sum()]);
        self.mean_tau = weighted / volume;
        match self.tau.owned.first().filter(|_| mesh.plain_grid().is_some()) {
            Some(&tau) => {
                self.couplings.iter_mut().zip(&stencil.coefficients.stiffness).for_each(|(l, &s)| *l = s * -tau);
                (0..stencil.slices.len())
                    .for_each(|slice| self.couplings[stencil.rows(slice).first_shared()] = Lanes::ZERO);
            }
            None => self.integrate(mesh, stencil),
        }
        true
    }

    /// Integrates L by the rule that gave C, which keeps -D semi-definite on any cell.
    fn integrate(&mut self, mesh: &Mesh, stencil: &Stencil<D>) {
        let (geometry, rules) = (&mesh.geometry, Rules::low());
        self.couplings.fill(Lanes::ZERO);
        // Of the slices that share their coefficients, the first stands for all.
        let mut seen = HashSet::new();
        let is_first: Vec<bool> =
            (0..stencil.slices.len()).map(|slice| seen.insert(stencil.rows(slice).first_shared())).collect();
        let counts = |row: usize| row < stencil.owned && is_first[row / LANES];
        for cell in (0..geometry.cells.len()).filter(|&cell| geometry.cell_vertices(cell).any(|v| counts(v as usize))) {
            let (map, vertices) = (CellMap::new(geometry, cell), || geometry.cell_vertices(cell).map(|v| v as usize));
            let (mut local, mut corners) = ([[0.0; 8]; 8], [usize::MAX; 8]);
            corners.iter_mut().zip(vertices()).for_each(|(corner, vertex)| *corner = vertex);
            for (xi, weight) in stencil.integration.rule(map.kind, &rules) {
                let point = map.at(xi);
                let basis = CornerBasis::at(map.kind, &point);
                let tau: f64 = vertices().zip(basis.values).map(|(v, value)| value * self.tau.get(0, v)).sum();
                for (a, b) in (0..map.kind.corner_count()).flat_map(|a| (0..a).map(move |b| (a, b))) {
                    local[a][b] += weight * point.volume * tau * vector::dot(basis.gradients[a], basis.gradients[b]);
                }
            }
            for (a, row) in vertices().enumerate().filter(|&(_, row)| counts(row)) {
                let (rows, lane) = (stencil.rows(row / LANES), row % LANES);
                for entry in 1..rows.width() {
                    let column = rows.columns(entry).vertex(lane);
                    if let Some(b) = corners.iter().position(|&vertex| vertex == column) {
                        self.couplings[rows.first_shared() + entry].0[lane] -=
                            local[a.max(b)][a.min(b)] * f64::from(rows.mass()[entry].0[lane] > 0.0);
                    }
                }
            }
        }
    }

    /// Sets `flux` to (tau / m) C p, where p is one plane of `x`.
    fn find_flux(&mut self, stencil: &Stencil<D>, part: Part, x: View, plane: usize) {
        let tau = self.tau.view();
        stencil.sweep(
            part,
            Out::new(&mut self.flux.owned, &mut []),
            #[inline(always)]
            |rows, _, _: &mut ()| {
                let (centre, mut sum) = (rows.columns(0).scalar(x, plane), [Lanes::ZERO; D]);
                for (j, divergence) in rows.divergence().iter().enumerate().skip(1) {
                    sum = rows.fma.add_scaled(sum, rows.columns(j).scalar(x, plane) - centre, divergence);
                }
                (scaled(sum, rows.columns(0).scalar(tau, 0) * rows.node.inverse_mass), Lanes::ZERO)
            },
        );
    }
}

/// The part of the stabilisation that reaches beyond the stencil, for one pressure: its flux, and the share that acts.
#[derive(Clone, Copy, Default)]
pub struct WidePart<'a>(Option<(View<'a>, f64)>);

impl WidePart<'_> {
    /// Adds -C^T (tau / m) C p to the `continuity` rows of a slice.
    #[inline(always)]
    pub fn add_to<const D: usize>(self, rows: &Rows<D>, continuity: Lanes) -> Lanes {
        let Some((flux, share)) = self.0 else { return continuity };
        let (gradient, mut sum) = (rows.gradient(), Lanes::ZERO);
        for j in 0..rows.width() {
            sum = rows.fma.add_dot(sum, &gradient[j], &rows.columns(j).vector(flux));
        }
        continuity + sum * share
    }
}

/// As `overlapped`, for fields of which the pressure is the last. The sweep also gets the wide part, if there is a
/// projection with its share. Collective.
pub fn overlapped_with_wide_part<const D: usize, R: Reduction>(
    projection: Option<(&mut Projection<D>, f64)>,
    (stencil, halo): (&Stencil<D>, &mut Halo),
    (planes, owned, ghosts): (usize, &[f64], &mut [f64]),
    mut sweep: impl FnMut(Part, View, WidePart) -> R,
) -> R {
    let Some((projection, share)) = projection else {
        return overlapped(halo, planes, owned, ghosts, |part, x| sweep(part, x, WidePart::default()));
    };
    overlapped(halo, planes, owned, ghosts, |part, x| projection.find_flux(stencil, part, x, planes - 1));
    overlapped(halo, D, &projection.flux.owned, &mut projection.flux.ghosts, |part, flux| {
        sweep(part, View { owned, ghosts }, WidePart(Some((flux, share))))
    })
}
