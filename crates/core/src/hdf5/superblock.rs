//! The length that an HDF5 file records for itself, in the superblock of version 2 that our files start with.
//!
//! HDF5 refuses a file that is shorter than this length, and has no call to change it in a file that it refuses.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::SIGNATURE;
use super::disk::cannot_write;
use crate::Result;

/// The version, and the widths of addresses and lengths.
const LAYOUT: [u8; 3] = [2, 8, 8];
const LENGTH_AT: usize = 28;
const CHECKSUM_AT: usize = 44;

pub struct Superblock([u8; CHECKSUM_AT + 4]);

impl Superblock {
    /// `None` unless the file starts with an intact superblock of this layout.
    pub fn read(path: &Path) -> Option<Self> {
        let mut start = [0; CHECKSUM_AT + 4];
        File::open(path).and_then(|file| file.read_exact_at(&mut start, 0)).ok()?;
        Self::parse(&start)
    }

    fn parse(file: &[u8]) -> Option<Self> {
        let block = Self(*file.first_chunk()?);
        let is_ours = block.0.strip_prefix(SIGNATURE).is_some_and(|rest| rest.starts_with(&LAYOUT));
        (is_ours && block.0[CHECKSUM_AT..] == block.checksum().to_le_bytes()).then_some(block)
    }

    pub fn length(&self) -> u64 {
        u64::from_le_bytes(std::array::from_fn(|k| self.0[LENGTH_AT + k]))
    }

    /// Records another length, and first lengthens a shorter file. HDF5 reports any read beyond it as an error.
    pub fn set_length(mut self, path: &Path, length: u64) -> Result<()> {
        self.0[LENGTH_AT..][..8].copy_from_slice(&length.to_le_bytes());
        let checksum = self.checksum();
        self.0[CHECKSUM_AT..].copy_from_slice(&checksum.to_le_bytes());
        let write = || -> io::Result<()> {
            let file = File::options().write(true).open(path)?;
            if file.metadata()?.len() < length {
                file.set_len(length)?;
            }
            file.write_all_at(&self.0, 0)
        };
        write().map_err(|cause| cannot_write(path, cause))
    }

    /// Jenkins's lookup3 hash, which the format prescribes. It stirs three words, and adds three more in each round.
    fn checksum(&self) -> u32 {
        let mut state = [0xdead_beef + CHECKSUM_AT as u32; 3];
        let rounds = self.0[..CHECKSUM_AT].chunks(12);
        let last = rounds.len() - 1;
        for (round, bytes) in rounds.enumerate() {
            for (word, bytes) in state.iter_mut().zip(bytes.as_chunks().0) {
                *word = word.wrapping_add(u32::from_le_bytes(*bytes));
            }
            if round < last {
                for (k, turn) in [4, 6, 8, 16, 19, 4].into_iter().enumerate() {
                    let [this, next, before] = [k, k + 1, k + 2].map(|k| k % 3);
                    state[this] = state[this].wrapping_sub(state[before]) ^ state[before].rotate_left(turn);
                    state[before] = state[before].wrapping_add(state[next]);
                }
            }
        }
        for (k, turn) in [14, 11, 25, 16, 4, 14, 24].into_iter().enumerate() {
            let [this, before] = [k + 2, k + 1].map(|k| k % 3);
            state[this] = (state[this] ^ state[before]).wrapping_sub(state[before].rotate_left(turn));
        }
        state[2]
    }
}

#[cfg(test)]
mod tests {
    use super::Superblock;

    #[test]
    fn fuzz_superblocks() {
        let file = std::fs::read("../../tests/stored/study/mesh.n=4/fields.vtkhdf").unwrap();
        keelflow_fuzz::fuzz(&[&file[..96]], &["\0", "\x02"], |bytes| {
            Superblock::parse(bytes).inspect(|block| assert_eq!(block.length(), file.len() as u64)).is_some()
        });
    }
}
