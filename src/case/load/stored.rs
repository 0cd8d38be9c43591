//! The `case.toml` of an output folder, whose mesh must be found after the project has moved.

use std::path::{Component, Path, PathBuf};

use crate::case::document::{Entry, Value};
use crate::case::{Case, MeshSource};

/// Tells the `case.toml` of an output folder from one that the user wrote.
const STORED_HEADING: &str = "# The case as keelflow ran it";
/// Precedes the folder in which a stored case was written.
const STORED_IN: &str = "# If this file has moved without its mesh, the mesh's path starts from ";

impl Case {
    /// The text of an output folder's `case.toml`. It names the mesh from that folder, so the two can move together.
    pub(crate) fn to_stored(&self, folder: &Path) -> String {
        let (mut case, mut text) = (self.clone(), format!("{STORED_HEADING}, with every default filled in.\n"));
        if let MeshSource::File(mesh) = &self.mesh.source
            && let Some(relative) = path_from(&plain(folder), &plain(mesh))
            && is_same_file(&plain(&folder.join(&relative)), mesh)
            && let Some(folder) = plain(folder).to_str().filter(|name| !name.contains(char::is_control))
        {
            case.record_mesh_path(&relative);
            text += &format!("{STORED_IN}{folder}\n");
        }
        text + "\n" + &case.to_toml()
    }

    /// Whether a file's text comes from [`Self::to_stored`].
    pub(crate) fn is_stored(text: &[u8]) -> bool {
        text.starts_with(STORED_HEADING.as_bytes())
    }

    fn record_mesh_path(&mut self, path: &Path) {
        for [_, _, value] in self.record.iter_mut().filter(|[table, key, _]| table == "mesh" && key == "file") {
            *value = Value::Text(path.to_string_lossy().into_owned()).to_string();
        }
    }

    /// Settings are compared as text, so a mesh needs the same path from whichever folder it is named.
    pub(super) fn record_plain_mesh_path(&mut self) {
        if let MeshSource::File(mesh) = &self.mesh.source
            && is_same_file(&plain(mesh), mesh)
        {
            self.record_mesh_path(&plain(mesh));
        }
    }
}

/// The absolute path without `..`. Links are not followed, since `results` is often one on a cluster.
fn plain(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for part in std::path::absolute(Path::new(".").join(path)).unwrap_or(path.to_owned()).components() {
        if part == Component::ParentDir {
            plain.pop();
        } else {
            plain.push(part);
        }
    }
    plain
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

/// The way from a folder to a file, if they share more than the root. Both paths are plain.
fn path_from(folder: &Path, file: &Path) -> Option<PathBuf> {
    let (levels, shared) = folder.ancestors().enumerate().find(|(_, ancestor)| file.starts_with(ancestor))?;
    // The leading dot keeps a name such as `~` or `builtin:a` from being read as something else.
    let up: PathBuf = if levels == 0 { ".".into() } else { std::iter::repeat_n("..", levels).collect() };
    shared.parent().and(file.strip_prefix(shared).ok()).map(|down| up.join(down))
}

/// Looks for a stored case's mesh from where the case is now, and then from where it was written.
pub(super) fn find_mesh(entries: &mut [Entry], text: &str, base_dir: &Path) {
    fn value<'a>(entries: &'a mut [Entry], name: &str) -> Option<&'a mut Value> {
        entries.iter_mut().find(|entry| entry.name == name).map(|entry| &mut entry.value)
    }
    if let Some(written_in) = text.lines().find_map(|line| line.strip_prefix(STORED_IN))
        && let Some(Value::Table(mesh)) = value(entries, "mesh")
        && let Some(Value::Text(file)) = value(mesh, "file")
        && file.starts_with('.')
    {
        let [here, there] = [base_dir, Path::new(written_in)].map(|folder| plain(&folder.join(&*file)));
        let found = [&here, &base_dir.join(&*file), &there].into_iter().find(|path| path.exists()).cloned();
        *file = std::path::absolute(found.unwrap_or(here)).unwrap_or_default().to_string_lossy().into_owned();
    }
}
