//! The HTML around the charts and pictures. All text passes through `escape`.

use super::chart::Chart;
use crate::text::escape;

const STYLE: &str = include_str!("style.css");

/// The name of a column or a field, as a title.
pub fn heading(name: &str) -> String {
    let (first, rest) = name.split_at_checked(1).unwrap_or(("", name));
    first.to_uppercase() + &rest.replace('_', " ").replace("bv", "BV")
}

/// Charts side by side.
pub fn grid(charts: impl IntoIterator<Item = Chart>) -> String {
    let figures: String = charts.into_iter().map(|chart| chart.html()).collect();
    if figures.is_empty() { figures } else { format!("<div class=\"charts\">{figures}</div>\n") }
}

/// A table whose first row is the header.
pub fn table(caption: &str, rows: &[Vec<String>]) -> String {
    let line = |(index, row): (usize, &Vec<String>)| {
        let tag = if index == 0 { "th" } else { "td" };
        format!("<tr>{}</tr>\n", row.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect::<String>())
    };
    let lines: String = rows.iter().enumerate().map(line).collect();
    format!("<figure class=\"card wide\"><figcaption>{}</figcaption><table>{lines}</table></figure>\n", escape(caption))
}

pub fn notice(text: &str) -> String {
    format!("<p class=\"notice\">{}</p>\n", escape(text))
}

/// A text that the reader may unfold.
pub fn listing(title: &str, text: &str) -> String {
    format!("<details class=\"card\"><summary>{}</summary><pre>{}</pre></details>\n", escape(title), escape(text))
}

/// Headline figures, each with its name.
pub fn tiles(figures: &[(&str, String)]) -> String {
    let tile =
        |(name, value): &(&str, String)| format!("<div><dt>{}</dt><dd>{}</dd></div>", escape(name), escape(value));
    format!("<dl class=\"tiles card\">{}</dl>\n", figures.iter().map(tile).collect::<String>())
}

#[derive(Default)]
pub struct Page {
    pub title: String,
    pub subtitle: String,
    /// One of the words that the style sheet has a colour for.
    pub status: &'static str,
    /// HTML above the sections.
    pub lead: String,
    /// Each title, and its HTML. Empty sections are left out.
    pub sections: Vec<(&'static str, String)>,
}

impl Page {
    pub fn html(&self) -> String {
        let (title, subtitle, Self { status, lead, .. }) = (escape(&self.title), escape(&self.subtitle), self);
        let (mut links, mut sections) = (String::new(), String::new());
        for (name, body) in self.sections.iter().filter(|(_, body)| !body.is_empty()) {
            let id = name.to_lowercase().replace(' ', "-");
            links += &format!("<a href=\"#{id}\">{name}</a>");
            sections += &format!("<section id=\"{id}\"><h2>{name}</h2>\n{body}</section>\n");
        }
        let version = env!("CARGO_PKG_VERSION");
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{title} - keelflow</title><style>{STYLE}</style></head>\n\
             <body><header><div><h1>{title} <span class=\"status {status}\">{status}</span></h1><p>{subtitle}</p>\n\
             <nav>{links}</nav></div></header>\n<main>{lead}{sections}</main>\n\
             <footer>Made by keelflow {version}</footer></body></html>\n"
        )
    }
}
