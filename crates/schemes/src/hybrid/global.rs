//! The condensed system: its facet unknowns, and its assembly on threads.

use std::sync::Arc;

use super::balance::Totals;
use super::batch::{Batch, cells_of};
use super::element::Element;
use super::local::{Scratch, Terms, condense_batch};
use crate::fem::Numbering;
use crate::linear::{BlockSparse, SaddleMatrix};
use crate::mesh::{Adjacency, Mesh};
use crate::parallel::join;
use crate::simd::{LANES, Lanes, Places};

/// The place of an entry that belongs to a ghost row or to an unused lane.
const NOWHERE: u32 = u32::MAX;

type Indices = [u32; LANES];

/// Where the outer unknowns of the cells lie in the global system. Field 0 is the velocity, and 1 the pressure.
pub struct Layout {
    pub cells: usize,
    /// The nodes of each field on a cell's facets.
    counts: [usize; 2],
    /// By batch and facet node: the local node.
    nodes: [Vec<Places>; 2],
    /// By batch and pair of facet nodes: the entry of the pattern.
    places: [[Arc<[Indices]>; 2]; 2],
    /// By batch: one more than the last owned node of each field that it or an earlier one touches.
    reach: Vec<[usize; 2]>,
}

/// A thread's share of the cells, and of the rows.
pub struct Worker {
    pub scratch: Scratch,
    pub totals: Totals,
    /// Its first batch, and the node of each field from which on no earlier batch touches any.
    pub first_batch: usize,
    first_nodes: [usize; 2],
    /// The (array, index, value) that its cells add to the rows of others.
    spill: Vec<(u8, usize, f64)>,
}

/// A range of rows of the four blocks and of the two right-hand sides.
struct Rows<'a> {
    arrays: [&'a mut [f64]; 6],
    starts: [usize; 6],
    /// How much of each has been set to zero.
    cleared: [usize; 6],
}

impl Layout {
    /// Numbers the facet unknowns, and makes their zero matrix. Collective.
    pub fn new(mesh: &Mesh, element: &Element) -> (Self, SaddleMatrix) {
        let (cells, spaces) = (mesh.geometry.cells.len(), [&element.velocity, &element.pressure]);
        let counts = spaces.map(|space| space.facets.len());
        let numberings = spaces.map(|space| Numbering::new(mesh, &space.facets));
        let batches = || (0..cells.div_ceil(LANES)).map(|batch| (batch, cells_of(batch, cells)));
        let couple = |row: usize, column: usize| {
            let (rows, columns, around) = (&numberings[row], &numberings[column], numberings[row].cells_around_nodes());
            let pattern = Adjacency::from_rows(rows.map.owned(), |node, list| {
                around.row(node).iter().for_each(|&cell| list.extend(columns.of_cell(cell as usize)));
            });
            let place = |cell: usize, pair: usize| {
                let node = rows.of_cell(cell)[pair / counts[column]] as usize;
                (node < pattern.rows()).then(|| pattern.position(node, columns.of_cell(cell)[pair % counts[column]]))
            };
            let places = batches().flat_map(|(batch, _)| {
                (0..counts[row] * counts[column]).map(move |pair| {
                    let cell = |l: usize| Some(batch * LANES + l).filter(|&cell| cell < cells);
                    std::array::from_fn(|l| cell(l).and_then(|cell| place(cell, pair)).map_or(NOWHERE, |at| at as u32))
                })
            });
            let places: Arc<[Indices]> = places.collect();
            (Arc::new(pattern), places)
        };
        let first = couple(0, 0);
        let shared = |row, column| counts[row] == counts[0] && counts[column] == counts[0];
        let parts = [0, 1]
            .map(|row| [0, 1].map(|column| if shared(row, column) { first.clone() } else { couple(row, column) }));
        let widths = [element.dim, 1];
        let block =
            |row: usize, column: usize| BlockSparse::new(parts[row][column].0.clone(), [widths[row], widths[column]]);
        let blocks = [0, 1].map(|row| [0, 1].map(|column| block(row, column)));
        let nodes = [0, 1].map(|field| {
            let numbering = &numberings[field];
            batches()
                .flat_map(|(_, cells)| {
                    (0..counts[field]).map(move |i| Places::new(cells.map(|c| numbering.of_cell(c)[i])))
                })
                .collect()
        });
        let reach = batches().scan([0; 2], |reach, (_, cells)| {
            for (reach, numbering) in reach.iter_mut().zip(&numberings) {
                let nodes = cells.iter().flat_map(|&cell| numbering.of_cell(cell)).map(|&node| node as usize + 1);
                *reach = nodes.filter(|&end| end <= numbering.map.owned()).fold(*reach, usize::max);
            }
            Some(*reach)
        });
        let layout = Self {
            cells,
            counts,
            nodes,
            reach: reach.collect(),
            places: parts.map(|row| row.map(|(_, places)| places)),
        };
        (layout, SaddleMatrix::new(numberings.map(|numbering| numbering.map), blocks))
    }

    /// The local node of one of a cell's facet functions.
    #[inline]
    pub fn node(&self, field: usize, cell: usize, i: usize) -> usize {
        self.nodes[field][cell / LANES * self.counts[field] + i][cell % LANES] as usize
    }

    /// Copies a batch's outer unknowns from fields with ghosts.
    #[inline(always)]
    pub fn gather(&self, dim: usize, batch: usize, fields: &[Vec<f64>; 2], outer: &mut [Lanes]) {
        for (field, first, width) in [(0, 0, dim), (1, dim * self.counts[0], 1)] {
            let count = self.counts[field];
            for (i, nodes) in self.nodes[field][batch * count..][..count].iter().enumerate() {
                for c in 0..width {
                    outer[first + c * count + i] = nodes.gather_strided(&fields[field][c..], width);
                }
            }
        }
    }

    /// One worker per thread, each with the same number of batches.
    pub fn workers(&self, element: &Element) -> Vec<Worker> {
        let batches = self.cells.div_ceil(LANES);
        let worker = |first_batch: usize| Worker {
            scratch: Scratch::new(element),
            totals: Totals::default(),
            first_batch,
            first_nodes: first_batch.checked_sub(1).map_or([0; 2], |earlier| self.reach[earlier]),
            spill: Vec::new(),
        };
        (0..batches).step_by(share(batches)).map(worker).collect()
    }

    /// Sets the matrix and the right-hand side to the sums over the cells.
    pub fn assemble(
        &self,
        (element, terms): (&Element, &Terms),
        (batches, workers): (&mut [Batch], &mut [Worker]),
        system: &mut SaddleMatrix,
        rhs: &mut [f64],
    ) {
        let (momentum, continuity) = rhs.split_at_mut(system.span(0).end);
        let [[uu, up], [pu, pp]] = &mut system.blocks;
        let patterns = [&*uu, up, pu, pp].map(|block| (block.pattern.clone(), block.shape[0] * block.shape[1]));
        let starts = |nodes: [usize; 2]| {
            std::array::from_fn(|k| match patterns.get(k) {
                Some((pattern, size)) if nodes[k / 2] < pattern.rows() => pattern.span(nodes[k / 2]).start * size,
                Some((pattern, size)) => pattern.entries() * size,
                None => [nodes[0] * element.dim, nodes[1]][k - 4],
            })
        };
        let work = |worker: &mut Worker, batches: &mut [Batch], mut rows: Rows| {
            for (index, batch) in (worker.first_batch..).zip(batches) {
                condense_batch(element, batch, terms, &mut worker.scratch);
                rows.clear_up_to(starts(self.reach[index]));
                match element.dim {
                    2 => self.scatter::<2>(element, index, worker, &mut rows),
                    _ => self.scatter::<3>(element, index, worker, &mut rows),
                }
            }
            rows.clear_up_to([usize::MAX; 6]);
        };
        let mut arrays = [&mut uu.values[..], &mut up.values, &mut pu.values, &mut pp.values, momentum, continuity];
        let rows = Rows { arrays: arrays.each_mut().map(|array| &mut **array), starts: [0; 6], cleared: [0; 6] };
        divide(workers, batches, rows, &starts, &work);
        for (array, index, value) in workers.iter_mut().flat_map(|worker| worker.spill.drain(..)) {
            arrays[array as usize][index] += value;
        }
    }

    fn scatter<const D: usize>(&self, element: &Element, batch: usize, worker: &mut Worker, rows: &mut Rows) {
        self.scatter_block::<D, D>(element, batch, [0, 0], worker, rows);
        self.scatter_block::<D, 1>(element, batch, [0, 1], worker, rows);
        self.scatter_block::<1, D>(element, batch, [1, 0], worker, rows);
        self.scatter_block::<1, 1>(element, batch, [1, 1], worker, rows);
        let (size, Worker { scratch, spill, .. }) = (element.size(), worker);
        for (field, width) in [(0, D), (1, 1)] {
            let (count, first) = (self.counts[field], element.span(1, field * D).start);
            for (i, nodes) in self.nodes[field][batch * count..][..count].iter().enumerate() {
                let places = &self.places[field][field][(batch * count + i) * count];
                for c in 0..width {
                    let values = &scratch.matrix[(first + c * count + i) * (size + 1) + size];
                    for l in (0..LANES).filter(|&l| places[l] != NOWHERE) {
                        rows.add(4 + field, nodes[l] as usize * width + c, &[values.0[l]], spill);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn scatter_block<const R: usize, const C: usize>(
        &self,
        element: &Element,
        batch: usize,
        fields: [usize; 2],
        Worker { scratch, spill, .. }: &mut Worker,
        rows: &mut Rows,
    ) {
        let ([height, width], stride) = (fields.map(|field| self.counts[field]), element.size() + 1);
        let [top, left] = fields.map(|field| element.span(1, field * element.dim).start);
        let places = &self.places[fields[0]][fields[1]][batch * height * width..][..height * width];
        for (i, places) in places.chunks_exact(width).enumerate() {
            for (j, places) in places.iter().enumerate() {
                let entry =
                    |r: usize, c: usize| &scratch.matrix[(top + r * height + i) * stride + left + c * width + j];
                let block: [[&Lanes; C]; R] = std::array::from_fn(|r| std::array::from_fn(|c| entry(r, c)));
                for l in (0..LANES).filter(|&l| places[l] != NOWHERE) {
                    let values: [[f64; C]; R] = std::array::from_fn(|r| std::array::from_fn(|c| block[r][c].0[l]));
                    rows.add(2 * fields[0] + fields[1], places[l] as usize * R * C, values.as_flattened(), spill);
                }
            }
        }
    }
}

impl Rows<'_> {
    /// Rows are set to zero just before the first cell adds to them, which then finds them in the cache.
    fn clear_up_to(&mut self, ends: [usize; 6]) {
        for (k, array) in self.arrays.iter_mut().enumerate() {
            let end = ends[k].saturating_sub(self.starts[k]).clamp(self.cleared[k], array.len());
            array[std::mem::replace(&mut self.cleared[k], end)..end].fill(0.0);
        }
    }

    #[inline(always)]
    fn add(&mut self, array: usize, index: usize, values: &[f64], spill: &mut Vec<(u8, usize, f64)>) {
        let place = index.wrapping_sub(self.starts[array]);
        if place < self.arrays[array].len() {
            self.arrays[array][place..][..values.len()].iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        } else {
            values.iter().enumerate().for_each(|(k, &value)| spill.push((array as u8, index + k, value)));
        }
    }
}

/// The batches of each worker but the last.
pub fn share(batches: usize) -> usize {
    batches.div_ceil(rayon::current_num_threads()).max(1)
}

/// Runs `work` on each worker with its batches and its rows, in parallel.
fn divide(
    workers: &mut [Worker],
    batches: &mut [Batch],
    rows: Rows,
    starts: &(impl Fn([usize; 2]) -> [usize; 6] + Sync),
    work: &(impl Fn(&mut Worker, &mut [Batch], Rows) + Sync),
) {
    match workers {
        [] => (),
        [worker] => work(worker, batches, rows),
        _ => {
            let (left, right) = workers.split_at_mut(workers.len() / 2);
            let (left_batches, right_batches) = batches.split_at_mut(right[0].first_batch - left[0].first_batch);
            let (cuts, Rows { mut arrays, starts: firsts, cleared }) = (starts(right[0].first_nodes), rows);
            let tails = std::array::from_fn(|k| arrays[k].split_off_mut(cuts[k] - firsts[k]..).unwrap_or_default());
            join(
                || divide(left, left_batches, Rows { arrays, starts: firsts, cleared }, starts, work),
                || divide(right, right_batches, Rows { arrays: tails, starts: cuts, cleared }, starts, work),
            );
        }
    }
}
