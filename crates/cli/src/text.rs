//! Numbers and tables for people to read.

/// A number with `digits` significant digits, in the exponent form only if it is very large or small.
pub fn number(value: f64, digits: usize) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size @ 0.01..1e6 => format!("{value:.*}", (digits as f64 - 1.0 - size.log10().floor()).max(0.0) as usize),
        _ => format!("{value:.*e}", digits - 1),
    }
}

/// A number with at most `digits` significant digits.
pub fn short(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
        (rounded + 0.0).to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// A Markdown table whose columns line up on a terminal. The first row is the header.
pub fn markdown(rows: &[Vec<String>]) -> String {
    let plain = |cell: &String| cell.replace('|', "\\|").replace(char::is_control, " ");
    let mut rows: Vec<Vec<String>> = rows.iter().map(|row| row.iter().map(plain).collect()).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).fold(3, usize::max);
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    rows.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());
    let line = |row: &Vec<String>| {
        row.iter().zip(&widths).map(|(cell, &width)| format!("| {cell:width$} ")).collect::<String>() + "|\n"
    };
    rows.iter().map(line).collect()
}

/// Text as it may stand in HTML.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_their_digits() {
        assert_eq!([0.93, 72.74, 1234.0, 3.02e-4].map(|x| number(x, 3)), ["0.930", "72.7", "1234", "3.02e-4"]);
        assert_eq!([0.1 + 0.2, -0.0, 1e300, 2.5e-7].map(|x| short(x, 6)), ["0.3", "0", "1e300", "2.5e-7"]);
    }

    #[test]
    fn a_cell_cannot_break_its_table() {
        assert_eq!(markdown(&[vec!["a".into()], vec!["x|\ny".into()]]), "| a     |\n| ----- |\n| x\\| y |\n");
    }
}
