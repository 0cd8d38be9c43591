//! The edges and coefficients of the owned rows, in slices of eight rows that kernels handle at once.
//!
//! Slices with equal coefficients share them, and eight consecutive columns are stored as one number. On a grid
//! a kernel then streams little but its vectors; on any other mesh the same kernel gathers.

mod rows;

use std::collections::HashMap;

use bytemuck::Zeroable;
use xxhash_rust::xxh3::Xxh3;

pub use self::rows::Rows;
use super::boundary::BoundaryNode;
use super::coefficients::{Coupling, Integration, Integrator};
use crate::edges::{EdgeShape, Edges};
use crate::mesh::vector::norm;
use crate::mesh::{Grid, Mesh};
use crate::simd::{Index, Indices, LANES, Lanes, each};
use crate::sorting::sort_few;

/// The parts of `Coupling` for one entry in each row of a slice, each in an array of its own, so that a kernel
/// streams only those that it uses. Entry 0 is the diagonal. A row without a neighbour in some entry has zeros there.
#[derive(Default)]
pub struct Coefficients<const D: usize> {
    pub mass: Vec<Lanes>,
    pub narrow_mass: Vec<Lanes>,
    pub offset: Vec<[Lanes; D]>,
    pub stiffness: Vec<Lanes>,
    tensor: Vec<[[Lanes; D]; D]>,
    /// Each slice's divergence, and after it its gradient and their mean if the slice is on the boundary. Elsewhere all
    /// three are equal.
    derivatives: Vec<[Lanes; D]>,
    /// The same in single precision. A grid has none, since its few coefficients stay in the cache.
    narrow_derivatives: Vec<[[f32; LANES]; D]>,
}

/// Where a slice's coefficients are.
#[derive(Clone, Copy, Debug)]
struct Offsets {
    entries: u32,
    divergence: u32,
    gradient: u32,
    node: u32,
}

/// The local vertices around a vertex, and their couplings.
type Row = Vec<(u32, Coupling)>;

/// Stands for the column of an entry that a row lacks.
const MISSING: u32 = u32::MAX;
/// The sizes of cells whose derivatives are well within the range of single precision.
const NARROW_SIZES: std::ops::Range<f64> = 1e-10..1e15;

/// What belongs to the rows themselves.
#[derive(Clone, Copy, Debug)]
pub struct Node<const D: usize> {
    /// 1 in the lanes that hold a row. In the others, all coefficients are 0.
    pub counted: Lanes,
    /// m_i
    pub mass: Lanes,
    pub inverse_mass: Lanes,
    /// The factor that gives the continuity equation the unit of a velocity.
    pub continuity_scale: Lanes,
    /// One over the square of the shortest edge.
    pub fineness: Lanes,
    /// The sum of |s_ij| beside the diagonal.
    pub conductance: Lanes,
    /// The integral of phi_i n over the boundary, and over its `outflow` part.
    pub normal: [Lanes; D],
    pub outflow_normal: [Lanes; D],
}

impl<const D: usize> Node<D> {
    fn new(rows: &[Row], boundary: &[BoundaryNode]) -> Self {
        let by_lane =
            |value: &dyn Fn(&Row) -> f64| Lanes(std::array::from_fn(|lane| rows.get(lane).map_or(0.0, value)));
        let lumped = |row: &Row| row.iter().map(|(_, c)| c.mass).sum::<f64>();
        let mut node = Self {
            counted: by_lane(&|_| 1.0),
            mass: by_lane(&lumped),
            inverse_mass: by_lane(&|row| 1.0 / lumped(row)),
            continuity_scale: by_lane(&|row| 1.0 / row.iter().map(|(_, c)| norm(c.divergence)).sum::<f64>()),
            fineness: by_lane(&|row| {
                row[1..].iter().filter(|(j, _)| *j != MISSING).map(|(_, c)| norm(c.offset).powi(-2)).fold(0.0, f64::max)
            }),
            conductance: by_lane(&|row| row[1..].iter().map(|(_, c)| c.stiffness().abs()).sum()),
            normal: [Lanes::ZERO; D],
            outflow_normal: [Lanes::ZERO; D],
        };
        for (on, k) in boundary.iter().flat_map(|on| (0..D).map(move |k| (on, k))) {
            node.normal[k].0[on.vertex % LANES] = on.normal[k];
            node.outflow_normal[k].0[on.vertex % LANES] = on.outflow_normal[k];
        }
        node
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Slice {
    /// Its first entry among all links.
    start: usize,
    /// The first and the number of its entries among those that the operator has.
    first_value: usize,
    width: u32,
    /// With those that the operator leaves out.
    whole_width: u32,
    offsets: Offsets,
    /// Whether any of its links gathers.
    pub gathers: bool,
    pub has_ghosts: bool,
    pub on_boundary: bool,
}

pub struct Stencil<const D: usize> {
    pub owned: usize,
    pub ghosts: usize,
    pub integration: Integration,
    pub slices: Vec<Slice>,
    pub coefficients: Coefficients<D>,
    nodes: Vec<Node<D>>,
    /// The columns of each entry of each slice.
    links: Vec<Index>,
    gathers: Indices,
    /// m_i of each owned row.
    pub lumped: Vec<f64>,
    /// The rows that break condition (18) without artificial diffusion: some s_ij is positive.
    pub obtuse_rows: u64,
}

impl<const D: usize> Stencil<D> {
    /// Integrates the coefficients. `boundary` is sorted by vertex.
    pub fn new(mesh: &Mesh, boundary: &[BoundaryNode], integration: Integration) -> Self {
        let (owned, ghosts) = (mesh.vertices.owned(), mesh.vertices.ghosts());
        let (slices, coefficients, nodes, links, gathers, lumped) = Default::default();
        let mut stencil =
            Self { owned, ghosts, integration, slices, coefficients, nodes, links, gathers, lumped, obtuse_rows: 0 };
        let (mut integrator, mut rows) = (Integrator::new(mesh, integration), <[Row; LANES]>::default());
        let mut known = HashMap::new();
        let places: Vec<_> = (mesh.grid.iter())
            .flat_map(|grid| (0..owned + ghosts).map(|vertex| grid.index_of(mesh.geometry.vertex(vertex).vertex)))
            .collect();
        for first in (0..owned).step_by(LANES) {
            let rows = &mut rows[..LANES.min(owned - first)];
            rows.iter_mut().enumerate().for_each(|(lane, row)| integrator.row(first + lane, row));
            let [from, to] = [first, first + LANES].map(|limit| boundary.partition_point(|node| node.vertex < limit));
            let boundary = &boundary[from..to];
            mesh.grid.iter().for_each(|grid| align(grid, &places, rows));
            let (node, on_boundary) = (Node::new(rows, boundary), !boundary.is_empty());
            let shared = mesh.grid.as_ref().filter(|grid| grid.uniform[..D].contains(&true));
            let offsets = match shared {
                Some(grid) => {
                    let classes = places[first..][..rows.len()].iter().map(|&place| grid.class_of_vertex(place));
                    let key = fingerprint(rows, on_boundary, classes.filter(|_| grid.is_mapped));
                    *known.entry(key).or_insert_with(|| stencil.push_coefficients(rows, on_boundary))
                }
                None => stencil.push_coefficients(rows, on_boundary),
            };
            // Normals differ by round-off and by condition, so only the slices inside share their nodes.
            let is_new = on_boundary || offsets.node as usize == stencil.nodes.len();
            let offsets = if is_new { Offsets { node: stencil.nodes.len() as u32, ..offsets } } else { offsets };
            stencil.nodes.extend(is_new.then_some(node));
            let (start, width) = (stencil.links.len(), rows.iter().map(Vec::len).max().unwrap_or(0));
            (0..width).for_each(|entry| stencil.push_link(rows, entry));
            let gathers = stencil.links[start..].iter().any(|link| link.start().is_none());
            let has_ghosts = rows.iter().flatten().any(|&(column, _)| column != MISSING && column as usize >= owned);
            let width = width as u32;
            stencil.slices.push(Slice {
                start,
                first_value: start,
                width,
                whole_width: width,
                offsets,
                gathers,
                has_ghosts,
                on_boundary,
            });
            stencil.lumped.extend_from_slice(&stencil.nodes[offsets.node as usize].mass.0[..rows.len()]);
            let is_obtuse =
                |row: &&Row| row[1..].iter().any(|(_, other)| other.stiffness() > 1e-9 * row[0].1.stiffness());
            stencil.obtuse_rows += rows.iter().filter(is_obtuse).count() as u64;
        }
        if mesh.grid.is_none() && NARROW_SIZES.contains(&mesh.h) {
            let all = &mut stencil.coefficients;
            all.narrow_derivatives = all.derivatives.iter().map(|vector| vector.map(Lanes::narrow)).collect();
        }
        stencil
    }

    /// Leaves the last entries of each slice out of the operator while they have no derivative and no stiffness. On
    /// rectangular cells, the nodal rule keeps only the edges: 7 of a hex mesh's 27 entries.
    pub fn skip_empty_entries(&mut self) {
        let mut first_value = 0;
        for index in 0..self.slices.len() {
            let rows = self.rows(index);
            let is_used = |&j: &usize| {
                let derivatives = rows.divergence()[j].iter().chain(&rows.gradient()[j]);
                derivatives.chain([&rows.stiffness()[j]]).any(|lanes| lanes.0 != [0.0; LANES])
            };
            let width = 1 + (0..rows.width()).rfind(is_used).unwrap_or(0);
            self.slices[index] = Slice { first_value, width: width as u32, ..self.slices[index] };
            first_value += width;
        }
    }

    /// Moves the values that a sweep has written to the places that they would have if no entries were left out. Those
    /// entries become zero, and what the sweep did not write stays meaningless.
    pub fn restore_empty_entries(&self, values: &mut [Lanes]) {
        for (index, slice) in self.slices.iter().enumerate().rev() {
            let (from, to, width) = (self.slot(index), slice.start + index, slice.width as usize);
            if from != to || slice.width != slice.whole_width {
                values.copy_within(from..from + width, to);
                values[to + width..=to + slice.whole_width as usize].fill(Lanes::ZERO);
            }
        }
    }

    fn push_link(&mut self, rows: &[Row], entry: usize) {
        let present: [_; LANES] =
            std::array::from_fn(|lane| Some(rows.get(lane)?.get(entry)?.0).filter(|&column| column != MISSING));
        // A missing entry is zero, so any column will do: the one that continues the others, or else the row's own.
        let mut firsts = (0..LANES).filter_map(|lane| Some(present[lane]?.checked_sub(lane as u32)));
        let first = firsts.next().flatten().filter(|&first| firsts.all(|other| other == Some(first)));
        let columns: [u32; LANES] = match first.filter(|&first| first as usize + LANES <= self.owned) {
            Some(first) => std::array::from_fn(|lane| first + lane as u32),
            None => std::array::from_fn(|lane| present[lane].unwrap_or(rows.get(lane).unwrap_or(&rows[0])[0].0)),
        };
        // The ghosts are in an array of their own, so only owned columns can be loaded as a row.
        let is_owned = columns.iter().all(|&column| (column as usize) < self.owned);
        self.links.push(if is_owned { self.gathers.add(columns) } else { self.gathers.add_scattered(columns) });
    }

    fn push_coefficients(&mut self, rows: &[Row], on_boundary: bool) -> Offsets {
        let (all, width) = (&mut self.coefficients, rows.iter().map(Vec::len).max().unwrap_or(0));
        let divergence = all.derivatives.len() as u32;
        let gradient = divergence + if on_boundary { width as u32 } else { 0 };
        let offsets = Offsets { entries: all.mass.len() as u32, divergence, gradient, node: self.nodes.len() as u32 };
        let couplings = |entry: usize| -> [Coupling; LANES] {
            std::array::from_fn(|lane| {
                rows.get(lane).and_then(|row| row.get(entry)).map_or(Coupling::zeroed(), |(_, coupling)| *coupling)
            })
        };
        for couplings in (0..width).map(couplings) {
            all.mass.push(Lanes(couplings.map(|c| c.mass)));
            all.narrow_mass.push(Lanes(couplings.map(|c| c.narrow_mass)));
            all.stiffness.push(Lanes(couplings.map(|c| c.stiffness())));
            all.derivatives.push(std::array::from_fn(|k| Lanes(couplings.map(|c| c.divergence[k]))));
            all.tensor.push(std::array::from_fn(|k| std::array::from_fn(|l| Lanes(couplings.map(|c| c.tensor[k][l])))));
            all.offset.push(std::array::from_fn(|k| Lanes(couplings.map(|c| c.offset[k]))));
        }
        if gradient > divergence {
            for gradient_share in [1.0, 0.5] {
                let blend =
                    |c: Coupling, k: usize| gradient_share * c.gradient[k] + (1.0 - gradient_share) * c.divergence[k];
                all.derivatives
                    .extend((0..width).map(couplings).map(|couplings| each(|k| Lanes(couplings.map(|c| blend(c, k))))));
            }
        }
        offsets
    }

    /// Where a slice's values begin; past the last slice, the number of all values.
    #[inline(always)]
    pub fn slot(&self, slice: usize) -> usize {
        let all = || self.slices.last().map_or(0, |last| last.first_value + last.width as usize);
        self.slices.get(slice).map_or_else(all, |slice| slice.first_value) + slice
    }

    /// The same edges for transported scalars, whose fluxes have the layout of the operator's values after
    /// `restore_empty_entries`.
    pub fn into_edges(self) -> Edges {
        let mut edges = Edges::new(D, [self.owned, self.owned + self.ghosts], self.coefficients.mass.len());
        for rows in (0..self.slices.len()).map(|slice| self.rows(slice)) {
            let shapes = (0..rows.width()).map(|entry| EdgeShape {
                is_edge: rows.mass()[entry].select(Lanes::splat(1.0), Lanes::ZERO),
                conductance: -rows.stiffness()[entry],
                offset: std::array::from_fn(|k| rows.offset()[entry].get(k).copied().unwrap_or_default()),
                gradient: std::array::from_fn(|k| {
                    rows.divergence()[entry].get(k).map_or(Lanes::ZERO, |&c| c * rows.node.inverse_mass)
                }),
            });
            edges.push_slice(rows.node.mass, rows.first_shared(), shapes);
        }
        edges.with_links(self.links, self.gathers)
    }

    /// The operator's entries in all slices.
    pub fn entries(&self) -> usize {
        self.slot(self.slices.len()) - self.slices.len()
    }

    /// Those of them that gather.
    pub fn gathering_entries(&self) -> usize {
        (0..self.slices.len()).flat_map(|slice| self.rows(slice).links).filter(|link| link.start().is_none()).count()
    }
}

/// Gives each direction of a grid one entry in all rows, so that a slice with rows on the boundary gathers no more
/// than any other. The edges stay first. `places` has the index of each local vertex.
fn align(grid: &Grid, places: &[[u64; 3]], rows: &mut [Row]) {
    let mut entries = [[0; LANES]; 27];
    for (lane, row) in rows.iter().enumerate() {
        for (entry, (column, _)) in row.iter().enumerate().skip(1) {
            entries[grid.direction(places[row[0].0 as usize], places[*column as usize])][lane] = entry;
        }
    }
    let is_edge =
        |lanes: &[usize; LANES]| rows.iter().zip(lanes).any(|(row, &entry)| entry > 0 && row[entry].1.along_edge > 0.0);
    sort_few(&mut entries, |lanes| !is_edge(lanes));
    for (lane, row) in rows.iter_mut().enumerate() {
        let count = row.len();
        for entry in entries.iter().filter(|lanes| **lanes != [0; LANES]).map(|lanes| lanes[lane]) {
            row.push(if entry == 0 { (MISSING, Coupling::zeroed()) } else { row[entry] });
        }
        row.drain(1..count);
    }
}

/// A hash of a slice's coefficients, long enough to stand for them. The `classes` of its vertices tell apart slices
/// whose neighbours differ in tau.
fn fingerprint(rows: &[Row], on_boundary: bool, classes: impl Iterator<Item = [u64; 3]>) -> u128 {
    let mut hash = Xxh3::new();
    classes.for_each(|class| hash.update(bytemuck::bytes_of(&class)));
    for row in rows {
        hash.update(&row.len().to_le_bytes());
        row.iter().for_each(|(_, coupling)| hash.update(bytemuck::bytes_of(coupling)));
    }
    hash.update(&[on_boundary.into()]);
    hash.digest128()
}
