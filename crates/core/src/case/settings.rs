//! A case as the keys and values that a user would write.

use super::Case;

impl Case {
    /// The case as it was loaded, with every default filled in and expressions as they were written.
    pub fn to_toml(&self) -> String {
        let table = |rows: &[[String; 3]]| {
            let lines: String = rows.iter().map(|[_, key, value]| format!("{key} = {value}\n")).collect();
            format!("[{}]\n{lines}", rows[0][0])
        };
        self.record.chunk_by(|a, b| a[0] == b[0]).map(table).collect::<Vec<_>>().join("\n")
    }

    /// The dotted keys of [`Self::to_toml`], and their values in TOML.
    pub fn settings(&self) -> impl Iterator<Item = (String, &str)> {
        self.record.iter().map(|[table, key, value]| (format!("{table}.{key}"), value.as_str()))
    }
}
