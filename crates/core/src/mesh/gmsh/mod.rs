//! Reads Gmsh's MSH 2.2 and 4.1, in text and binary.
//!
//! The reader is our own because no crate reads both: `mshio` has 4.1 without `$Periodic`, and `msh-rw` 2.2 as text.

mod contents;
mod cursor;
mod element;
#[cfg(test)]
mod tests;
mod version2;
mod version4;

use self::contents::Contents;
use self::cursor::{Binary, Cursor};
use super::WholeMesh;
use crate::case::text::{decode, decode_lines, quote};
use crate::case::{Case, SchemeSpec};
use crate::{Error, Result};

const SPLIT: &str =
    "this is one part of a partitioned mesh that was split into files: save the whole mesh, without -part_split";

/// What a case asks of its mesh.
#[derive(Clone, Copy, Default)]
pub struct Wishes {
    /// The axes along which to pair opposite sides.
    pub periodic: [bool; 3],
    /// A mesh with prisms or pyramids is split in any case.
    pub only_simplices: bool,
    /// `None` keeps the curves unless one is tangled.
    pub curved: Option<bool>,
}

impl Wishes {
    pub fn of(case: &Case) -> Self {
        let only_simplices = matches!(case.scheme, SchemeSpec::Hybrid(_) | SchemeSpec::Vorticity(_));
        Self { periodic: case.mesh.periodic, only_simplices, curved: case.mesh.curved }
    }
}

/// Reads and checks a mesh. Messages call it `origin`.
pub fn read(bytes: &[u8], origin: &str, Wishes { periodic, only_simplices, curved }: Wishes) -> Result<WholeMesh> {
    let contents = match read_format(&mut Cursor::new(bytes, origin)) {
        Ok(Format { binary: Some(_), .. }) => read_contents(bytes, origin)?,
        as_it_is => match decode(bytes) {
            Ok(text) => read_contents(text.as_bytes(), origin)?,
            Err(cause) => return Err(as_it_is.err().unwrap_or_else(|| Error::input(origin, cause))),
        },
    };
    let splits = only_simplices || contents.needs_splitting;
    let mesh = contents.into_draft().and_then(|mut draft| {
        draft.must_curve = curved == Some(true);
        if curved == Some(false) {
            draft.bends = Default::default();
        }
        if splits && draft.cells.iter().any(|cell| !cell.kind().is_simplex()) {
            draft.split_into_simplices(periodic)?;
        }
        draft.finish(periodic)
    });
    let mut mesh = mesh.map_err(|cause| Error::input(origin, cause))?;
    mesh.warnings.iter_mut().for_each(|warning| *warning = format!("{origin}: {warning}"));
    Ok(mesh)
}

struct Format {
    is_version4: bool,
    binary: Option<Binary>,
}

fn read_format(cursor: &mut Cursor) -> Result<Format> {
    while cursor.eat(b"$Comments") {
        cursor.section = "Comments".into();
        cursor.skip_section()?;
        cursor.end_section()?;
    }
    match cursor.word() {
        b"$MeshFormat" => cursor.section = "MeshFormat".into(),
        b"" => return Err(cursor.error("the file is empty")),
        start if b"$MeshFormat".starts_with(start) && cursor.is_at_end() => return Err(cursor.truncated()),
        other => {
            let hint = match other {
                b"$NOD" => "; MSH 1 is obsolete: convert it with `gmsh -save -format msh41`",
                [0x1F, 0x8B, ..] => "; unpack it with gunzip first",
                [b'/', b'/' | b'*', ..] => "; make a mesh of a .geo file with `gmsh -2` or `gmsh -3`",
                _ if other.starts_with(b"Point") || other.starts_with(b"SetFactory") => {
                    "; make a mesh of a .geo file with `gmsh -2` or `gmsh -3`"
                }
                _ => "",
            };
            return Err(cursor.error(format!("this is not a Gmsh mesh: it does not start with $MeshFormat{hint}")));
        }
    }
    let is_version4 = match cursor.real()? {
        4.1 => true,
        2.0..3.0 => false,
        _ if cursor.is_at_end() => return Err(cursor.truncated()),
        version => {
            let advice = "convert it to 4.1 or 2.2, with `gmsh -save -format msh41`";
            return Err(cursor.error(format!("MSH version {version:?} is not supported: {advice}")));
        }
    };
    let binary = match (cursor.int()?, cursor.int()?) {
        (0, _) => None,
        // In version 2, the header gives the size of a real, and tags are `int`s.
        (1, size @ (4 | 8)) if is_version4 || size == 8 => {
            let size = if is_version4 { size as usize } else { 4 };
            cursor.switch_to(Some(Binary { big_endian: false, size }));
            match cursor.int()? {
                1 => Some(Binary { big_endian: false, size }),
                0x0100_0000 => Some(Binary { big_endian: true, size }),
                _ => return Err(cursor.error("the binary header is damaged; was the file copied as text?")),
            }
        }
        (kind, size) => return Err(cursor.error(format!("unsupported file type {kind} with data size {size}"))),
    };
    cursor.end_section()?;
    Ok(Format { is_version4, binary })
}

fn read_contents(bytes: &[u8], origin: &str) -> Result<Contents> {
    let cursor = &mut Cursor::new(bytes, origin);
    let format = read_format(cursor)?;
    let (mut contents, mut model) = (Contents::default(), version4::Model::default());
    loop {
        match cursor.word() {
            // A DOS end-of-file mark.
            [] | [0x1A] => return Ok(contents),
            [b'$', name @ ..]
                if name.len() < 100 && name.iter().all(u8::is_ascii_graphic) && !name.starts_with(b"End") =>
            {
                cursor.section = decode_lines(name).into_owned();
            }
            [b'#', ..] | [b'/', b'/', ..] => {
                cursor.rest_of_line();
                continue;
            }
            word => {
                let word = quote(&decode_lines(&word[..word.len().min(100)]));
                return Err(cursor.error(format!("expected the start of a section, such as $Nodes, not {word}")));
            }
        }
        match cursor.section.as_str() {
            "PhysicalNames" => contents.read_names(cursor)?,
            _ if format.is_version4 => model.read_section(cursor, format.binary, &mut contents)?,
            _ => version2::read_section(cursor, format.binary, &mut contents)?,
        }
        cursor.end_section()?;
    }
}
