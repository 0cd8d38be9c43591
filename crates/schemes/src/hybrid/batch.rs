//! The geometry and the state of the cells, in batches that fill the vector lanes.

use super::curved::{Curved, Frame};
use super::element::{CellPoints, Element};
use crate::case::{Case, Hybrid, TimeMethod};
use crate::fem::{CellMap, CornerBasis, Node, Numbering};
use crate::mesh::Mesh;
use crate::mesh::vector::{add_scaled, norm};
use crate::parallel::map_on_threads;
use crate::physics::Blend;
use crate::simd::{LANES, Lanes, keep_lanes};

/// The shapes of a batch's cells. Volumes and areas are ratios to those of the reference cell and facet.
#[derive(Clone, Debug, Default)]
pub struct Shape {
    pub volume: Lanes,
    /// That of the straight cells.
    pub frame: Frame,
    pub curved: Option<Box<Curved>>,
    /// Per facet: the outward normal times the area, the area, beta h and alpha / h.
    pub normal: [[Lanes; 3]; 4],
    pub area: [Lanes; 4],
    pub pressure_penalty: [Lanes; 4],
    pub penalty: [Lanes; 4],
    /// The least height.
    pub height: Lanes,
    /// 1 for an owned cell, and 0 for a ghost or an unused lane.
    pub owned: Lanes,
}

impl Shape {
    /// The true volume.
    #[inline(always)]
    pub fn measure(&self, dim: usize) -> Lanes {
        self.volume * if dim == 2 { 1.0 / 2.0 } else { 1.0 / 6.0 }
    }

    /// The quadrature for measures of the velocity's gradient.
    #[inline(always)]
    pub fn points<'a>(&self, element: &'a Element) -> &'a CellPoints {
        match (&self.curved, &element.curved) {
            (Some(_), Some(curved)) => &curved.points,
            _ => &element.points,
        }
    }

    /// The map at one of those points.
    #[inline(always)]
    pub fn in_cell(&self, q: usize) -> &Frame {
        if let Some(curved) = &self.curved { &curved.in_cell[q] } else { &self.frame }
    }

    /// The map at a point of a facet, and the outward normal times the area there.
    #[inline(always)]
    pub fn on_facet(&self, element: &Element, facet: usize, q: usize) -> (&Frame, &[Lanes; 3]) {
        let at = facet * element.facet_rule.0.len() + q;
        if let Some(curved) = &self.curved {
            (&curved.on_facets[at], &curved.normals[at])
        } else {
            (&self.frame, &self.normal[facet])
        }
    }

    /// The mass matrix times the start of `u`, in a `Table::buffer`.
    #[inline(always)]
    pub fn mass_times<'a>(&self, element: &Element, u: &[Lanes], buffer: &'a mut [Lanes]) -> &'a [Lanes] {
        let n = element.mass.rows;
        if let Some(curved) = &self.curved {
            for i in 0..n {
                buffer[i] = Lanes::dot(&curved.mass[i * n..][..n], u);
            }
        } else {
            element.mass.times(u, buffer);
            for product in &mut buffer[..n] {
                *product = *product * self.volume;
                keep_lanes();
            }
        }
        &buffer[..n]
    }

    /// The integral of one of the cell's velocity functions (0) or pressure functions (1).
    #[inline(always)]
    pub fn moment(&self, element: &Element, field: usize, i: usize) -> Lanes {
        if let Some(curved) = &self.curved {
            curved.moments[field][i]
        } else {
            self.volume * element.moments[field].get(0, i)
        }
    }

    /// The integral of the field with these coefficients.
    #[inline(always)]
    pub fn integral(&self, element: &Element, field: usize, coefficients: &[Lanes]) -> Lanes {
        let mut sum = Lanes::ZERO;
        for (i, &coefficient) in coefficients.iter().enumerate() {
            sum += coefficient * self.moment(element, field, i);
        }
        sum
    }

    /// Makes these the shapes of curved cells. A map that squeezes a cell somewhere needs a larger penalty, unless the user
    /// has given one.
    fn bend(&mut self, element: &Element, curved: Curved, raises_penalty: bool) {
        let least = curved.in_cell.iter().fold(self.volume, |least, frame| least.min(frame.volume));
        let (squeeze, points) = (self.volume / least, element.facet_rule.0.len());
        for (facet, normals) in curved.normals.chunks(points).enumerate().filter(|_| raises_penalty) {
            let widest =
                normals.iter().fold(self.area[facet].square(), |widest, normal| widest.max(Lanes::dot(normal, normal)));
            self.penalty[facet] = self.penalty[facet] * squeeze * widest / self.area[facet].square();
        }
        self.volume = curved.moments[0].iter().fold(Lanes::ZERO, |sum, &moment| sum + moment)
            * if element.dim == 2 { 2.0 } else { 6.0 };
        self.curved = Some(Box::new(curved));
    }
}

/// Consecutive local cells. The lanes beyond the last cell repeat it.
#[derive(Clone, Debug)]
pub struct Batch {
    pub shape: Shape,
    /// All unknowns at the present time, at the time before, and at the midpoint between them.
    pub now: Vec<Lanes>,
    pub before: Vec<Lanes>,
    pub middle: Vec<Lanes>,
    /// Those before `before`. Empty unless the method is BDF3.
    pub older: Vec<Lanes>,
    /// The body force against the cell's velocity functions. Empty without one.
    pub load: Vec<Lanes>,
    /// The right-hand side of the continuity equations in the last solve.
    pub defect: Vec<Lanes>,
    /// What `condense` keeps for `recover`.
    pub lift: Vec<Lanes>,
}

impl Batch {
    /// Sets the start of `loads` to the right-hand side that the force gives, and returns it. It is empty without one.
    #[inline(always)]
    pub fn loads<'a>(&self, element: &Element, loads: &'a mut [Lanes]) -> &'a [Lanes] {
        let loads = &mut loads[..self.load.len()];
        loads.copy_from_slice(&self.load);
        if let Some(curved) = &self.shape.curved {
            for (hydrostatic, own) in curved.hydrostatic.iter().zip(self.load.chunks(element.mass.rows)) {
                let mean = own.iter().fold(Lanes::ZERO, |sum, &load| sum + load) / self.shape.measure(element.dim);
                loads.iter_mut().zip(hydrostatic).for_each(|(load, &unit)| *load += unit * mean);
            }
        }
        loads
    }

    /// An unknown of a blend of the states so far.
    #[inline(always)]
    pub fn blended(&self, blend: Blend, k: usize) -> Lanes {
        blend.of(self.now[k], self.before[k], *self.older.get(k).unwrap_or(&self.before[k]))
    }
}

/// The cell in each lane of a batch.
pub fn cells_of(batch: usize, cells: usize) -> [usize; LANES] {
    std::array::from_fn(|lane| (batch * LANES + lane).min(cells - 1))
}

/// For each facet of each local cell, the mean diameter of the cells beside it. Collective.
fn facet_sizes(mesh: &Mesh) -> Vec<f64> {
    let all = (1u8 << (mesh.dim + 1)) - 1;
    let nodes: Vec<_> = (0..=mesh.dim).map(|facet| Node { support: all ^ 1 << facet, weights: [0; 4] }).collect();
    let facets = Numbering::new(mesh, &nodes);
    let mut sums = vec![[0.0; 2]; facets.map.local()];
    for (slot, &facet) in facets.cell_nodes().iter().enumerate() {
        let [size, count] = sums[facet as usize];
        sums[facet as usize] = [size + mesh.geometry.diameter(slot / nodes.len()), count + 1.0];
    }
    facets.map.halo(2).update(sums.as_flattened_mut(), 2);
    facets.cell_nodes().iter().map(|&facet| sums[facet as usize][0] / sums[facet as usize][1]).collect()
}

/// The default alpha / h: the paper's 6 k^2 / h, raised on flat cells, where the trace inequality scales with surface
/// over volume and not with 1 / h. The two meet on the paper's right isosceles triangles. In 3D a traceless strain
/// puts up to 2/3 of its square on a facet, and not 1/2.
fn default_penalty(element: &Element, h: f64, surface_over_volume: f64) -> f64 {
    let dim = element.dim as f64;
    let flat = surface_over_volume / (4.0 + 4.0 * std::f64::consts::SQRT_2) * 2.0 * (dim - 1.0) / dim;
    6.0 * element.order.pow(2) as f64 * flat.max(1.0 / h)
}

/// The local cells, at rest. Collective.
pub fn batches(mesh: &Mesh, element: &Element, spec: &Hybrid, case: &Case) -> Vec<Batch> {
    let (forced, is_bdf3) = (case.flow.has_load(), case.time.method == Some(TimeMethod::Bdf3));
    let (geometry, dim, sizes) = (&mesh.geometry, mesh.dim, facet_sizes(mesh));
    let batch = |batch: usize| {
        let mut shape = Shape::default();
        for (l, cell) in cells_of(batch, geometry.cells.len()).into_iter().enumerate() {
            let map = CellMap::from_corners(geometry.cells[cell].kind(), geometry.corners(cell)).at([0.0; 3]);
            shape.volume.0[l] = map.volume;
            shape.owned.0[l] = f64::from(batch * LANES + l < geometry.owned_cells);
            let slopes = &CornerBasis::at(geometry.cells[cell].kind(), &map).gradients[..=dim];
            shape.height.0[l] = slopes.iter().map(|&slope| 1.0 / norm(slope)).fold(f64::INFINITY, f64::min);
            let surface_over_volume = dim as f64 * slopes.iter().map(|&slope| norm(slope)).sum::<f64>();
            for (facet, &slope) in slopes.iter().enumerate() {
                let (normal, h) = (add_scaled([0.0; 3], -map.volume, slope), sizes[cell * (dim + 1) + facet]);
                (0..dim).for_each(|c| shape.normal[facet][c].0[l] = normal[c]);
                shape.area[facet].0[l] = norm(normal);
                shape.pressure_penalty[facet].0[l] = spec.beta * h;
                shape.penalty[facet].0[l] =
                    spec.alpha.map_or_else(|| default_penalty(element, h, surface_over_volume), |alpha| alpha / h);
            }
            (0..dim).for_each(|a| (0..dim).for_each(|c| shape.frame.inverse[a][c].0[l] = map.inverse[a][c]));
        }
        shape.frame.volume = shape.volume;
        let cells = cells_of(batch, geometry.cells.len());
        if let Some(points) =
            element.curved.as_ref().filter(|_| cells.iter().any(|&cell| geometry.curve(cell).is_some()))
        {
            let curved = Curved::new(element, points, cells.map(|cell| CellMap::new(geometry, cell)));
            shape.bend(element, curved, spec.alpha.is_none());
        }
        let zeros = |count: usize| vec![Lanes::ZERO; count];
        Batch {
            shape,
            now: zeros(element.size()),
            before: zeros(element.size()),
            middle: zeros(element.size()),
            older: zeros(if is_bdf3 { element.size() } else { 0 }),
            load: zeros(if forced { dim * element.velocity.cell.len() } else { 0 }),
            defect: zeros(element.pressure.len()),
            lift: zeros(element.inner * (element.outer + 1)),
        }
    };
    map_on_threads(geometry.cells.len().div_ceil(LANES), batch)
}
