//! The `case.toml` of an output folder, whose mesh and other files must be found after the project has moved.

use std::path::{Component, Path, PathBuf};

use crate::Case;
use crate::document::{Entry, Value};

/// Tells the `case.toml` of an output folder from one that the user wrote.
const STORED_HEADING: &str = "# The case as keelflow ran it";
/// Precedes the folder in which a stored case was written.
const STORED_IN: &str = "# If this file has moved without the files that it names, their paths start from ";

fn is_path(table: &str, key: &str) -> bool {
    matches!((table, key), ("mesh", "file") | ("flow", "initial_from") | ("tables", _))
}

/// The text of an output folder's `case.toml`. It names its files from that folder, so they can move together.
pub fn to_stored(case: &Case, folder: &Path) -> String {
    let (mut case, mut text) = (case.clone(), format!("{STORED_HEADING}, with every default filled in.\n"));
    let leads_to = |relative: &Path, file: &Path| is_same_file(&plain(&folder.join(relative)), file);
    if let Some(name) = plain(folder).to_str().filter(|name| !name.contains(char::is_control))
        && record_paths(&mut case, |file| path_from(&plain(folder), &plain(file)).filter(|path| leads_to(path, file)))
    {
        text += &format!("{STORED_IN}{name}\n");
    }
    text + "\n" + &case.to_toml()
}

/// Whether a file's text comes from [`to_stored`].
pub fn is_stored(text: &[u8]) -> bool {
    text.starts_with(STORED_HEADING.as_bytes())
}

/// Records each file under the name that `rename` gives it, and returns whether it gave any.
fn record_paths(case: &mut Case, rename: impl Fn(&Path) -> Option<PathBuf>) -> bool {
    let mut has_renamed = false;
    for [_, _, value] in case.record.iter_mut().filter(|[table, key, _]| is_path(table, key)) {
        let file = value.parse::<toml_edit::Value>().ok().and_then(|text| text.as_str().map(PathBuf::from));
        if let Some(path) = file.filter(|file| file.is_absolute()).and_then(|file| rename(&file)) {
            (*value, has_renamed) = (Value::Text(path.to_string_lossy().into_owned()).to_string(), true);
        }
    }
    has_renamed
}

/// Settings are compared as text, so a file needs the same path from whichever folder it is named.
pub(super) fn record_plain_paths(case: &mut Case) {
    record_paths(case, |file| {
        Some(plain(file)).filter(|path| is_same_file(path, file) || !file.exists() && !path.exists())
    });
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

/// Looks for a stored case's files from where the case is now, and then from where it was written.
pub(super) fn find_files(entries: &mut [Entry], text: &str, base_dir: &Path) {
    let Some(written_in) = text.lines().find_map(|line| line.strip_prefix(STORED_IN)) else { return };
    for table in entries {
        let Value::Table(keys) = &mut table.value else { continue };
        for key in keys.iter_mut().filter(|key| is_path(&table.name, &key.name)) {
            if let Value::Text(file) = &mut key.value
                && file.starts_with('.')
            {
                let [here, there] = [base_dir, Path::new(written_in)].map(|folder| plain(&folder.join(&*file)));
                let found = [&here, &base_dir.join(&*file), &there].into_iter().find(|path| path.exists()).cloned();
                *file = std::path::absolute(found.unwrap_or(here)).unwrap_or_default().to_string_lossy().into_owned();
            }
        }
    }
}
