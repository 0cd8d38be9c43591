//! Distributed sparse matrices with a fixed pattern, whose values are written in place.

use std::ops::Range;
use std::ptr::{null, null_mut};

use super::error::{call, handle};
use super::{MAX_INDEX, Petsc, sys};
use crate::{Error, Result};

handle!(MatHandle, Mat, MatDestroy);

/// A matrix in PETSc's AIJ format. A rank holds consecutive rows.
pub struct Matrix {
    pub(super) petsc: Petsc,
    pub(super) handle: MatHandle,
    /// The local rows and columns.
    pub(super) shape: [usize; 2],
    /// The unknowns of a node.
    pub block: usize,
    /// In this rank's rows, none of the first so many of them ever depends on another of those, at any node.
    pub uncoupled: usize,
    /// Per row, its entries in this rank's columns and in the others'.
    counts: Vec<[u32; 2]>,
    /// For each entry in another rank's columns, its place among those of its row.
    far_places: Vec<u32>,
}

impl Matrix {
    /// A zero matrix of `shape` local rows and columns, in nodes of `block` consecutive unknowns.
    ///
    /// `columns` pushes the distinct global columns of a local row: this rank's in rising order, then any others.
    pub fn new(
        petsc: Petsc,
        shape: [usize; 2],
        block: usize,
        columns: &mut dyn FnMut(usize, &mut Vec<u64>),
    ) -> Result<Self> {
        let comm = petsc.comm;
        let (first, total) = comm.offset(shape[1] as u64);
        let is_near = |column: &u64| (first..first + shape[1] as u64).contains(column);
        let (mut starts, mut indices) = (vec![0], Vec::new());
        let (mut counts, mut far_places, mut row, mut far) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for i in 0..shape[0] {
            row.clear();
            columns(i, &mut row);
            let near = row.partition_point(is_near);
            far.clear();
            far.extend_from_slice(&row[near..]);
            far.sort_unstable();
            assert!(
                row[..near].is_sorted_by(|a, b| a < b) && far.is_sorted_by(|a, b| a < b) && !far.iter().any(is_near)
            );
            far_places.extend(row[near..].iter().map(|column| far.partition_point(|other| other < column) as u32));
            counts.push([near as u32, far.len() as u32]);
            row.sort_unstable();
            indices.extend(row.iter().map(|&column| column as sys::PetscInt));
            starts.push(indices.len() as sys::PetscInt);
        }
        if comm.any(total.max(indices.len() as u64) > MAX_INDEX) {
            let cause = "a matrix is too large for PetscInt; use more ranks, or a PETSc with 64-bit indices";
            return Err(Error::input("mesh", cause));
        }
        let mut handle = MatHandle(null_mut());
        let [rows, cols, node] = [shape[0], shape[1], block].map(|n| n as sys::PetscInt);
        // SAFETY: `starts` and `indices` form a sorted CSR pattern of `rows` rows, which PETSc copies. Each
        // preallocation call does nothing on the other's matrix type.
        unsafe {
            let any = sys::PETSC_DETERMINE as sys::PetscInt;
            call!(comm, MatCreate(sys::PETSC_COMM_WORLD, &mut handle.0))?;
            call!(comm, MatSetSizes(handle.0, rows, cols, any, any))?;
            call!(comm, MatSetBlockSizes(handle.0, node, node))?;
            call!(comm, MatSetType(handle.0, c"aij".as_ptr()))?;
            call!(comm, MatSeqAIJSetPreallocationCSR(handle.0, starts.as_ptr(), indices.as_ptr(), null()))?;
            call!(comm, MatMPIAIJSetPreallocationCSR(handle.0, starts.as_ptr(), indices.as_ptr(), null()))?;
            call!(comm, MatSetOption(handle.0, sys::MAT_NO_OFF_PROC_ENTRIES, true.into()))?;
        }
        Ok(Self { petsc, handle, shape, block, uncoupled: 0, counts, far_places })
    }

    /// Takes over a matrix that PETSc has made. Its values cannot be set again.
    pub(super) fn adopt(petsc: Petsc, handle: MatHandle) -> Result<Self> {
        let (mut rows, mut columns) = (0, 0);
        // SAFETY: the matrix is valid.
        unsafe { call!(petsc.comm, MatGetLocalSize(handle.0, &mut rows, &mut columns))? };
        let shape = [rows as usize, columns as usize];
        Ok(Self { petsc, handle, shape, block: 1, uncoupled: 0, counts: Vec::new(), far_places: Vec::new() })
    }

    /// The product A B.
    pub fn times(&self, other: &Self) -> Result<Self> {
        let (comm, mut handle) = (self.petsc.comm, MatHandle(null_mut()));
        // SAFETY: both matrices are assembled, and the product is a new one that drops what it kept of them.
        unsafe {
            call!(comm, MatMatMult(self.handle.0, other.handle.0, sys::MAT_INITIAL_MATRIX, 3.0, &mut handle.0))?;
            call!(comm, MatProductClear(handle.0))?;
        }
        Self::adopt(self.petsc, handle)
    }

    pub fn transposed(&self) -> Result<Self> {
        let mut handle = MatHandle(null_mut());
        // SAFETY: the matrix is assembled, and the transpose is a new one.
        unsafe { call!(self.petsc.comm, MatTranspose(self.handle.0, sys::MAT_INITIAL_MATRIX, &mut handle.0))? };
        Self::adopt(self.petsc, handle)
    }

    /// Promises that the matrix is, and stays, symmetric and positive definite.
    pub fn declare_positive_definite(&mut self) -> Result<()> {
        let options = [sys::MAT_SPD, sys::MAT_SYMMETRY_ETERNAL, sys::MAT_SPD_ETERNAL];
        // SAFETY: the matrix is valid.
        options
            .into_iter()
            .try_for_each(|option| unsafe { call!(self.petsc.comm, MatSetOption(self.handle.0, option, true.into())) })
    }

    /// The rows of this rank.
    pub fn rows(&self) -> usize {
        self.shape[0]
    }

    /// The global columns that belong to this rank.
    pub fn own_columns(&self) -> Range<u64> {
        let (first, _) = self.petsc.comm.offset(self.shape[1] as u64);
        first..first + self.shape[1] as u64
    }

    /// Visits this rank's entries in order, as the local row, the global column and the value.
    pub fn for_each_entry(&self, mut visit: impl FnMut(usize, u64, f64)) -> Result<()> {
        let (comm, matrix) = (self.petsc.comm, self.handle.0);
        let (first, _) = comm.offset(self.shape[0] as u64);
        for local in 0..self.shape[0] {
            let (row, mut count, mut columns, mut values) =
                ((first + local as u64) as sys::PetscInt, 0, null(), null());
            // SAFETY: the row is this rank's, and PETSc lends its `count` sorted entries until it is restored.
            unsafe {
                call!(comm, MatGetRow(matrix, row, &mut count, &mut columns, &mut values))?;
                (0..count as usize).for_each(|k| visit(local, *columns.add(k) as u64, *values.add(k)));
                call!(comm, MatRestoreRow(matrix, row, &mut count, &mut columns, &mut values))?;
            }
        }
        Ok(())
    }

    /// The global rows and columns of this rank's entries: those in its own columns, and then the others. The zeros between
    /// `uncoupled` unknowns are left out.
    pub fn pattern(&self) -> Result<[Vec<u32>; 2]> {
        let ((first, _), own) = (self.petsc.comm.offset(self.shape[0] as u64), self.own_columns());
        let mut parts: [[Vec<u32>; 2]; 2] = Default::default();
        let (block, uncoupled) = (self.block as u32, self.uncoupled as u32);
        self.for_each_entry(|row, column, _| {
            let [k, l] = [row as u32 % block, column as u32 % block];
            if k == l || k.max(l) >= uncoupled {
                let [rows, columns] = &mut parts[usize::from(!own.contains(&column))];
                rows.push(first as u32 + row as u32);
                columns.push(column as u32);
            }
        })?;
        let [mut near, far] = parts;
        near.iter_mut().zip(far).for_each(|(near, far)| near.extend(far));
        Ok(near)
    }

    /// Copies this rank's entries in single precision, in the order of `pattern`.
    pub fn round_values(&self, rounded: &mut [f32]) -> Result<()> {
        self.with_values(|near, far| {
            let mut rounded = rounded.iter_mut();
            let mut copy = |values: &[f64]| values.iter().zip(&mut rounded).for_each(|(&value, to)| *to = value as f32);
            for (part, mut rest) in [&*near, &*far].into_iter().enumerate() {
                for (count, k) in self.counts.iter().zip((0..self.block).cycle()) {
                    let row = rest.split_off(..count[part] as usize).unwrap_or_default();
                    if k >= self.uncoupled {
                        copy(row);
                        continue;
                    }
                    for node in row.chunks_exact(self.block) {
                        copy(&node[k..=k]);
                        copy(&node[self.uncoupled..]);
                    }
                }
            }
        })
    }

    /// Replaces the values row by row. `fill` gets zeros in the order of that row's `columns`.
    pub fn set_rows(&mut self, fill: &mut dyn FnMut(usize, &mut [f64])) -> Result<()> {
        self.with_values(|near, far| self.distribute(near, far, fill))?;
        // SAFETY: the matrix is valid.
        unsafe {
            call!(self.petsc.comm, MatAssemblyBegin(self.handle.0, sys::MAT_FINAL_ASSEMBLY))?;
            call!(self.petsc.comm, MatAssemblyEnd(self.handle.0, sys::MAT_FINAL_ASSEMBLY))
        }
    }

    /// Lends the entries in this rank's columns, and those in the others'.
    fn with_values(&self, work: impl FnOnce(&mut [f64], &mut [f64])) -> Result<()> {
        let comm = self.petsc.comm;
        let totals = self.counts.iter().fold([0; 2], |sum, count| [0, 1].map(|k| sum[k] + count[k] as usize));
        let (mut parts, mut arrays) = ([self.handle.0, null_mut()], [null_mut(); 2]);
        let stored = comm.size().min(2);
        // SAFETY: a parallel matrix lends its near and far parts as two serial ones, whose arrays hold the entries
        // of `new` in sorted order and live until they are restored.
        unsafe {
            if stored == 2 {
                let [near, far] = &mut parts;
                call!(comm, MatMPIAIJGetSeqAIJ(self.handle.0, near, far, null_mut()))?;
            }
            (0..stored).try_for_each(|k| call!(comm, MatSeqAIJGetArray(parts[k], &mut arrays[k])))?;
            let [near, far] = [0, 1].map(|k| {
                if totals[k] == 0 { &mut [][..] } else { std::slice::from_raw_parts_mut(arrays[k], totals[k]) }
            });
            work(near, far);
            (0..stored).try_for_each(|k| call!(comm, MatSeqAIJRestoreArray(parts[k], &mut arrays[k])))
        }
    }

    fn distribute(&self, near: &mut [f64], far: &mut [f64], fill: &mut dyn FnMut(usize, &mut [f64])) {
        let (mut near_start, mut far_start, mut row) = (0, 0, Vec::new());
        for (i, [near_count, far_count]) in self.counts.iter().map(|count| count.map(|n| n as usize)).enumerate() {
            row.clear();
            row.resize(near_count + far_count, 0.0);
            fill(i, &mut row);
            near[near_start..][..near_count].copy_from_slice(&row[..near_count]);
            for (&place, &value) in self.far_places[far_start..].iter().zip(&row[near_count..]) {
                far[far_start + place as usize] = value;
            }
            (near_start, far_start) = (near_start + near_count, far_start + far_count);
        }
    }
}
