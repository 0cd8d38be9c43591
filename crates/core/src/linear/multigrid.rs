//! Multigrid for a pressure's Laplacian. PETSc makes the coarse levels, and the cycle runs on sliced matrices, whose
//! products use vector instructions.

use super::Coarsening;
use crate::Result;
use crate::parallel::{Comm, Halo, IndexMap, in_chunks};
use crate::petsc::{Matrix, Petsc};
use crate::simd::vectors::update;
use crate::simd::{LANES, Sliced, inner};
use crate::sorting::sort_by_key;

/// A level of at most this many unknowns is the last, and every rank holds its rows of the inverse.
const COARSEST: u64 = 250;
/// The eigenvalues, over the largest, that the two smoothing steps remove.
const ROOTS: [f64; 2] = [0.42, 0.92];
/// An entry below this share of the largest in its row is round-off.
const NEGLIGIBLE: f64 = 1e-12;
/// A pivot below this share of its diagonal entry stands for a null mode, such as the level of the pressure.
const NULL: f64 = 1e-9;

/// Rows are sorted within groups of this many, so that neighbours stay close in memory.
const SORTED_ROWS: usize = 256;

/// y = A x. Collective.
pub type Product<'a> = dyn FnMut(&[f64], &mut [f64]) + 'a;

/// A rank's rows of a matrix.
pub struct Distributed {
    rows: Sliced,
    halo: Halo,
    /// The factor with its ghosts, if this rank has any or is asked for any.
    local: Option<Vec<f64>>,
    /// If `rows` are sorted by length: the place of each among them, and their product.
    sorted: Option<(Vec<u32>, Vec<f64>)>,
}

/// The rows in an order that makes those of a slice about equally long, if that spares much padding.
fn order_by_length(lengths: &[usize]) -> Option<Vec<u32>> {
    let mut order: Vec<u32> = (0..lengths.len() as u32).collect();
    let slots = |order: &[u32]| -> usize {
        order.chunks(LANES).filter_map(|slice| slice.iter().map(|&row| lengths[row as usize]).max()).sum()
    };
    let unsorted = slots(&order);
    order.chunks_mut(SORTED_ROWS).for_each(|rows| sort_by_key(rows, |&row| (0, lengths[row as usize] as u64)));
    // Putting the product back in order costs about one more entry in each row.
    (1.1 * ((slots(&order) + lengths.len() / LANES) as f64) < unsorted as f64).then_some(order)
}

impl Distributed {
    /// A box `repeats` its coefficients. Collective.
    pub fn new(comm: Comm, matrix: &Matrix, repeats: bool) -> Result<Self> {
        let (own, mut entries, mut largest) = (matrix.own_columns(), Vec::new(), vec![0.0; matrix.rows()]);
        matrix.for_each_entry(|row, column, value| {
            largest[row] = value.abs().max(largest[row]);
            entries.push((row, column, value));
        })?;
        // A huge diagonal fixes its unknown, so the rest of that row may go too.
        entries.retain(|&(row, _, value)| value.abs() > NEGLIGIBLE * largest[row]);
        let (map, local) = IndexMap::of_rows(comm, own.count(), &mut entries.iter().map(|entry| entry.1));
        let starts: Vec<_> = (0..=matrix.rows()).map(|row| entries.partition_point(|entry| entry.0 < row)).collect();
        let order = order_by_length(&starts.windows(2).map(|row| row[1] - row[0]).collect::<Vec<_>>());
        let rows = Sliced::new(matrix.rows(), repeats, &mut |place, terms| {
            let row = order.as_ref().map_or(place, |order| order[place] as usize);
            terms.extend(entries[starts[row]..starts[row + 1]].iter().map(|entry| (local(entry.1), [entry.2])));
        });
        let sorted = order.map(|order| {
            let mut places = vec![0; order.len()];
            (0..).zip(&order).for_each(|(place, &row)| places[row as usize] = place);
            (places, vec![0.0; order.len()])
        });
        Ok(Self { rows, halo: map.halo(1), local: (comm.size() > 1).then(|| vec![0.0; map.local()]), sorted })
    }

    /// Collective.
    pub fn multiply(&mut self, x: &[f64], y: &mut [f64]) {
        let x = self.local.as_mut().map_or(x, |local| {
            local[..x.len()].copy_from_slice(x);
            self.halo.update(local, 1);
            local
        });
        let Some((places, product)) = &mut self.sorted else { return self.rows.multiply(x, y) };
        self.rows.multiply(x, product);
        in_chunks(&mut y[..places.len()], |first, y| {
            y.iter_mut().zip(&places[first..]).for_each(|(y, &place)| *y = product[place as usize]);
        });
    }

    /// A smoother for a square matrix. Collective.
    pub fn smoother(&mut self, comm: Comm) -> Smoother {
        let place = |row: usize| self.sorted.as_ref().map_or(row, |(places, _)| places[row] as usize);
        let sum = |row: usize| self.rows.row(place(row)).map(|(_, value)| value.abs()).sum();
        let sums = (0..self.rows.rows()).map(sum).collect();
        Smoother::new(comm, sums, &mut |x, y| self.multiply(x, y))
    }
}

/// A Jacobi step before the coarse correction and one after it, which together make a Chebyshev polynomial.
pub struct Smoother {
    /// The inverse of the diagonal, over the largest eigenvalue that it leaves.
    weights: Vec<f64>,
    work: [Vec<f64>; 2],
}

impl Smoother {
    /// `diagonal` need only be in proportion to that of the operator. Collective.
    pub fn new(comm: Comm, diagonal: Vec<f64>, operator: &mut Product) -> Self {
        let mut weights: Vec<f64> = diagonal.iter().map(|&d| if d > 0.0 { 1.0 / d } else { 0.0 }).collect();
        let noise = |i: usize| xxhash_rust::xxh3::xxh3_64_with_seed(&i.to_le_bytes(), comm.rank() as u64) as i64 as f64;
        let mut x: Vec<f64> = weights.iter().enumerate().map(|(i, weight)| noise(i) * weight.sqrt()).collect();
        let (mut y, mut largest) = (vec![0.0; x.len()], 1.0);
        // The power method, with the quotient (A x . W A x) / (x . A x).
        for _ in 0..12 {
            operator(&x, &mut y);
            let energy = inner(&x, &y);
            update(&mut x, [&y, &weights], |_, [y, weight]| y * weight);
            let [energy, next] = comm.sum([energy, inner(&x, &y)]);
            largest = next / energy;
            update(&mut x, [], |x, []| x / next.sqrt());
        }
        weights.iter_mut().for_each(|weight| *weight /= largest);
        Self { weights, work: [x, y] }
    }

    /// One cycle for A z = r, in which `coarse` turns a residual into a correction.
    fn cycle(&mut self, operator: &mut Product, coarse: &mut Product, r: &[f64], z: &mut [f64]) {
        let ([residual, correction], weights, [before, after]) =
            (&mut self.work, &self.weights[..], ROOTS.map(f64::recip));
        update(z, [r, weights], |_, [r, weight]| before * weight * r);
        operator(z, residual);
        update(residual, [r], |product, [r]| r - product);
        coarse(residual, correction);
        update(z, [correction], |z, [correction]| z + correction);
        operator(z, residual);
        update(z, [r, residual, weights], |z, [r, product, weight]| z + after * weight * (r - product));
    }
}

/// The inverse of a small, symmetric and positive semi-definite matrix.
struct Dense {
    comm: Comm,
    first: usize,
    /// This rank's rows.
    inverse: Vec<f64>,
    /// This rank's part of a vector among zeros, and all of it.
    vectors: [Vec<f64>; 2],
}

impl Dense {
    /// Collective.
    fn new(comm: Comm, matrix: &Matrix) -> Result<Self> {
        let (first, n) = comm.offset(matrix.rows() as u64);
        let (first, n) = (first as usize, n as usize);
        let [mut mine, mut all] = [0; 2].map(|_| vec![0.0; n * n]);
        matrix.for_each_entry(|row, column, value| mine[(first + row) * n + column as usize] = value)?;
        comm.sum_into(&mine, &mut all);
        let diagonal: Vec<f64> = (0..n).map(|k| all[k * n + k]).collect();
        // Gauss-Jordan elimination. A null pivot holds its unknown at zero.
        for k in 0..n {
            let pivot = std::mem::replace(&mut all[k * n + k], 1.0);
            let reciprocal = if pivot > NULL * diagonal[k] { 1.0 / pivot } else { 0.0 };
            all[k * n..][..n].iter_mut().for_each(|entry| *entry *= reciprocal);
            let pivot_row = all[k * n..][..n].to_vec();
            for (_, row) in all.chunks_exact_mut(n).enumerate().filter(|&(i, _)| i != k) {
                let factor = std::mem::replace(&mut row[k], 0.0);
                row.iter_mut().zip(&pivot_row).for_each(|(entry, pivot)| *entry -= factor * pivot);
            }
        }
        let inverse = all[first * n..][..matrix.rows() * n].to_vec();
        Ok(Self { comm, first, inverse, vectors: [0; 2].map(|_| vec![0.0; n]) })
    }

    fn solve(&mut self, r: &[f64], z: &mut [f64]) {
        let [mine, all] = &mut self.vectors;
        mine[self.first..][..r.len()].copy_from_slice(r);
        self.comm.sum_into(mine, all);
        z.iter_mut().zip(self.inverse.chunks_exact(all.len())).for_each(|(z, row)| *z = inner(row, all));
    }
}

/// A coarse level, and the way to it from the next finer one.
struct Level {
    restriction: Distributed,
    interpolation: Distributed,
    solver: Solver,
    r: Vec<f64>,
    z: Vec<f64>,
}

enum Solver {
    Cycle(Box<Distributed>, Smoother),
    Exact(Dense),
}

/// The levels below a matrix. Its own is the caller's, who may smooth with a better operator than that matrix.
pub struct Multigrid {
    levels: Vec<Level>,
}

impl Multigrid {
    /// Up to this size there is too little to coarsen, and a factorisation is better.
    pub const LEAST_UNKNOWNS: f64 = 1000.0;

    /// For a symmetric, positive semi-definite matrix. `None` means that it could not be coarsened. Collective.
    /// Without a `coarsening`, it is algebraic.
    pub fn new(petsc: Petsc, matrix: &Matrix, coarsening: Option<Coarsening>, repeats: bool) -> Result<Option<Self>> {
        let mut coarsening = coarsening.map_or_else(|| Coarsening::algebraic(petsc, matrix), Ok)?;
        let (comm, mut levels, mut coarse) = (petsc.comm, Vec::new(), None);
        while let Some(interpolation) = coarsening.next(petsc, coarse.as_ref().unwrap_or(matrix))? {
            let restriction = interpolation.transposed()?;
            let product = restriction.times(&coarse.as_ref().unwrap_or(matrix).times(&interpolation)?)?;
            let (n, is_last) = (product.rows(), comm.sum([product.rows() as u64])[0] <= COARSEST);
            let solver = if is_last {
                Solver::Exact(Dense::new(comm, &product)?)
            } else {
                let mut operator = Distributed::new(comm, &product, repeats)?;
                let smoother = operator.smoother(comm);
                Solver::Cycle(Box::new(operator), smoother)
            };
            levels.push(Level {
                restriction: Distributed::new(comm, &restriction, repeats)?,
                interpolation: Distributed::new(comm, &interpolation, repeats)?,
                solver,
                r: vec![0.0; n],
                z: vec![0.0; n],
            });
            if is_last {
                break;
            }
            coarse = Some(product);
        }
        Ok((!levels.is_empty()).then_some(Self { levels }))
    }

    /// One V-cycle for an `operator` that is `scale` times the matrix on smooth vectors. Collective.
    pub fn cycle(&mut self, operator: &mut Product, scale: f64, smoother: &mut Smoother, r: &[f64], z: &mut [f64]) {
        smoother.cycle(operator, &mut |r, z| correct(&mut self.levels, 1.0 / scale, r, z), r, z);
    }
}

/// `factor` times the correction that the `levels` give for a residual on the one above them.
fn correct(levels: &mut [Level], factor: f64, residual: &[f64], correction: &mut [f64]) {
    let [Level { restriction, interpolation, solver, r, z }, coarser @ ..] = levels else {
        return correction.fill(0.0);
    };
    restriction.multiply(residual, r);
    match solver {
        Solver::Exact(dense) => dense.solve(r, z),
        Solver::Cycle(operator, smoother) => {
            smoother.cycle(&mut |x, y| operator.multiply(x, y), &mut |r, z| correct(coarser, 1.0, r, z), r, z);
        }
    }
    if factor != 1.0 {
        update(z, [], |z, []| factor * z);
    }
    interpolation.multiply(z, correction);
}
