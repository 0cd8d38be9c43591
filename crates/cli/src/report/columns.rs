//! Reads a CSV file of numbers that a run may still be writing.

use std::path::Path;

use super::chart::Points;

#[derive(Default)]
pub struct Columns {
    pub names: Vec<String>,
    /// NaN stands for a cell without a number.
    values: Vec<Vec<f64>>,
}

impl Columns {
    /// The whole lines of a file. One that cannot be read has no columns.
    pub fn read(path: &Path) -> Self {
        let bytes = std::fs::read(path).unwrap_or_default();
        let whole = &bytes[..bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1)];
        let mut reader = csv::Reader::from_reader(whole);
        let names: Vec<String> = reader.headers().into_iter().flatten().map(String::from).collect();
        let mut values = vec![Vec::new(); names.len()];
        for row in reader.records().flatten() {
            values.iter_mut().zip(&row).for_each(|(column, cell)| column.push(cell.parse().unwrap_or(f64::NAN)));
        }
        Self { names, values }
    }

    /// Empty if there is no such column.
    pub fn get(&self, name: &str) -> &[f64] {
        self.names.iter().position(|known| known == name).map_or(&[], |column| &self.values[column])
    }

    /// The names of a history's scalars.
    pub fn scalars(&self) -> Vec<&str> {
        self.names.iter().filter_map(|name| name.strip_prefix("scalar.")?.strip_suffix(".total")).collect()
    }

    /// The columns that follow the named one.
    pub fn after(&self, name: &str) -> impl Iterator<Item = &str> {
        self.names.iter().map(String::as_str).skip_while(move |known| *known != name).skip(1)
    }

    /// What a history runs along: its column, and a label for it.
    pub fn clock(&self) -> (&'static str, &'static str) {
        if self.get("dt").get(1) == Some(&0.0) { ("step", "iteration") } else { ("time", "time") }
    }

    /// A column of a history, along its clock.
    pub fn curve(&self, name: &str) -> impl Iterator<Item = (f64, f64)> + use<'_> {
        self.pairs(self.clock().0, name)
    }

    /// One column along another.
    pub fn pairs(&self, x: &str, y: &str) -> impl Iterator<Item = (f64, f64)> + use<'_> {
        self.get(x).iter().copied().zip(self.get(y).iter().copied())
    }

    /// The same for each snapshot, with its time.
    pub fn at_each_time(&self, x: &str, y: &str) -> Vec<(f64, Points)> {
        let rows: Vec<(f64, (f64, f64))> = self.get("time").iter().copied().zip(self.pairs(x, y)).collect();
        rows.chunk_by(|a, b| a.0 == b.0).map(|rows| (rows[0].0, rows.iter().map(|row| row.1).collect())).collect()
    }

    /// Whether a column grows from its first value above zero by so much that only a logarithmic axis can show it.
    pub fn blows_up(&self, name: &str) -> bool {
        let sizes = || self.get(name).iter().map(|value| value.abs());
        sizes().find(|&size| size > 0.0).is_some_and(|first| sizes().any(|size| size > 1e8 * first))
    }

    /// The time and the (wavenumber, energy) of each snapshot in `spectrum.csv`, without shells that hold round-off.
    pub fn spectra(&self) -> Vec<(f64, Points)> {
        let mut spectra = self.at_each_time("wavenumber", "energy");
        for (_, shells) in &mut spectra {
            let floor = 1e-18 * shells.iter().map(|(_, energy)| energy).sum::<f64>();
            shells.retain(|&(k, energy)| k > 0.0 && energy > floor);
        }
        spectra
    }
}
