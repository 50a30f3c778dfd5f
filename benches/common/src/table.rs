//! Markdown tables that also line up in a terminal.

use std::fmt;

/// A table whose first column is a label, and whose others are figures.
pub struct Table {
    /// The heading comes first.
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with these column headings.
    pub fn new(headings: impl IntoIterator<Item = impl ToString>) -> Self {
        let headings = headings.into_iter().map(|heading| heading.to_string());
        Self {
            rows: vec![headings.collect()],
        }
    }

    /// Adds a row.
    pub fn row(&mut self, label: impl ToString, figures: impl IntoIterator<Item = String>) {
        let row: Vec<_> = [label.to_string()].into_iter().chain(figures).collect();
        assert_eq!(row.len(), self.rows[0].len(), "a cell for each heading");
        self.rows.push(row);
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            let cells = self.rows.iter().map(|row| row[column].chars().count());
            cells.fold(3, usize::max)
        };
        for (number, row) in self.rows.iter().enumerate() {
            write!(f, "| {:1$} |", row[0], width(0))?;
            for (column, cell) in row.iter().enumerate().skip(1) {
                write!(f, " {cell:>0$} |", width(column))?;
            }
            if number == 0 {
                write!(f, "\n| {:-<1$} |", "", width(0))?;
                (1..row.len())
                    .try_for_each(|column| write!(f, " {:->1$} |", ":", width(column)))?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}

/// A cell for a figure that may be missing.
pub fn or_dash(figure: Option<impl ToString>) -> String {
    figure.map_or("-".into(), |figure| figure.to_string())
}

/// A count with its thousands marked, as in 65,536.
pub fn thousands(count: usize) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", thousands(count / 1000), count % 1000),
    }
}
