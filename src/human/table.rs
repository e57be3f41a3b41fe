use std::fmt::Display;

use comfy_table::{Table, presets};

/// Borderless columns, as kubectl prints them.
pub fn table<Heading: Display>(header: impl IntoIterator<Item = Heading>) -> Table {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header.into_iter().map(|it| it.to_string()));
    for column in table.column_iter_mut() {
        column.set_padding((0, 3));
    }
    table
}
