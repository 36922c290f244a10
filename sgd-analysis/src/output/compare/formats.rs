//! A table as text, Markdown, LaTeX or HTML. No cell can become markup.

use clap::ValueEnum;
use sgd_core::text::{printable, write_columns};

use super::Table;

/// How a table is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
#[expect(missing_docs, reason = "a doc comment would become a paragraph of help")]
pub enum TableFormat {
    #[default]
    Text,
    Markdown,
    Latex,
    Html,
}

impl TableFormat {
    pub(super) fn write(self, table: &Table) -> String {
        match self {
            Self::Text => text(table),
            Self::Markdown => markdown(table),
            Self::Latex => latex(table),
            Self::Html => html(table),
        }
    }
}

/// The cell with its control characters shown, and each character replaced if it has a `substitute`.
fn escaped(cell: &str, substitute: impl Fn(char) -> Option<String>) -> String {
    printable(cell).chars().map(|c| substitute(c).unwrap_or_else(|| c.into())).collect()
}

fn joined(cells: &[String], escape: impl Fn(&str) -> String, between: &str) -> String {
    Vec::from_iter(cells.iter().map(|cell| escape(cell))).join(between)
}

fn text(Table { header, sections, notes }: &Table) -> String {
    let shown = |line: &Vec<String>| Vec::from_iter(line.iter().map(|cell| printable(cell)));
    let mut lines = vec![shown(header)];
    for section in sections {
        lines.push(vec![String::new()]);
        lines.extend(section.iter().map(shown));
    }
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = write_columns(&mut text, &lines);
    text.extend(notes.iter().map(|note| format!("\n{}\n", printable(note))));
    text
}

fn markdown(Table { header, sections, notes }: &Table) -> String {
    let escape = |cell: &str| escaped(cell, |c| r"\`*_[]<>|&~$#".contains(c).then(|| format!(r"\{c}")));
    let line = |cells: &Vec<String>| format!("| {} |\n", joined(cells, escape, " | "));
    let mut text = format!("{}| --- |{}\n", line(header), " ---: |".repeat(header.len() - 1));
    text.extend(sections.iter().flatten().map(line));
    text.extend(notes.iter().map(|note| format!("\nNote: {}\n", escape(note))));
    text
}

/// It needs no package.
fn latex(Table { header, sections, notes }: &Table) -> String {
    let substitute = |c: char| match c {
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => Some(format!(r"\{c}")),
        '\\' => Some(r"\textbackslash{}".into()),
        '~' => Some(r"\textasciitilde{}".into()),
        '^' => Some(r"\textasciicircum{}".into()),
        '<' => Some(r"\textless{}".into()),
        '>' => Some(r"\textgreater{}".into()),
        '|' => Some(r"\textbar{}".into()),
        // The end of the line before would take these as its argument.
        '[' | '*' => Some(format!("{{{c}}}")),
        _ => None,
    };
    let escape = |cell: &str| escaped(cell, substitute);
    let line = |cells: &Vec<String>| format!("{} \\\\\n", joined(cells, escape, " & "));
    let mut text =
        format!("\\begin{{tabular}}{{l{}}}\n\\hline\n{}\\hline\n", "r".repeat(header.len() - 1), line(header));
    text.extend(sections.iter().map(|section| String::from_iter(section.iter().map(line)) + "\\hline\n"));
    text += "\\end{tabular}\n";
    text.extend(notes.iter().map(|note| format!("\n{}\n", escape(note))));
    text
}

fn html(Table { header, sections, notes }: &Table) -> String {
    let substitute = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' => Some(format!("&#{};", u32::from(c))),
        // A notebook would typeset what stands between two of these in one element.
        '$' => Some("<span>$</span>".into()),
        _ => None,
    };
    let escape = |cell: &str| escaped(cell, substitute);
    let line = |cells: &Vec<String>| {
        format!("<tr><th>{}</th><td>{}</td></tr>\n", escape(&cells[0]), joined(&cells[1..], escape, "</td><td>"))
    };
    let mut text = format!("<table>\n<thead>\n<tr><th>{}</th></tr>\n</thead>\n", joined(header, escape, "</th><th>"));
    text.extend(
        sections.iter().map(|section| format!("<tbody>\n{}</tbody>\n", String::from_iter(section.iter().map(line)))),
    );
    text += "</table>\n";
    text.extend(notes.iter().map(|note| format!("<p>{}</p>\n", escape(note))));
    text
}
